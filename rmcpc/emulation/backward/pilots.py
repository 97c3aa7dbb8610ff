"""What every backward pass is given and yields, and its trial on pilot paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.control_search import Choice
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import Repeats
from rmcpc.emulation.continuation import Continuation, choose
from rmcpc.emulation.expected_values import Expectation, OfStates
from rmcpc.evaluation.report import Paths, Report, standard_error
from rmcpc.evaluation.simulation import run_paths
from rmcpc.model.policy import Decision
from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import discount_of
from rmcpc.numerics.quadrature import weighted_normals
from rmcpc.runtime.checks import Array

PILOT_PATHS = 256
# A poor policy's costs may spread so widely that no gain over it is significant. This share is enough anyway.
PLAIN_GAIN = 0.3

Search = Literal["table", "post-decision", "direct"]


class Pass(NamedTuple):
    """The result of one backward pass."""

    continuations: list[Any]
    onward: Sequence[
        OfStates | None
    ]  # by step: the value of the state reached, or None for the terminal cost
    spread: float  # of the values
    any_stuck: bool  # some state, visited or not, had no admissible control
    simulations: int
    choices: dict[str, str]
    search: Search = "table"


@dataclass(frozen=True, eq=False)
class Trial:
    """A pass, and its policy on the pilot paths. `costs` counts the penalty on dead ends."""

    result: Pass
    report: Report
    costs: Array

    @property
    def paths(self) -> Paths:
        assert self.report.paths is not None
        return self.report.paths

    def beats(self, other: "Trial") -> bool:
        """Whether it is cheaper by two standard errors of the paired difference, or by so much that it is plain."""
        gains = other.costs - self.costs
        return bool(gains.mean() > min(2 * standard_error(gains), PLAIN_GAIN * abs(self.costs.mean())))


@dataclass
class Task:
    """One solve's problem and settings. `simulations` counts all that its passes and pilots spend."""

    layout: Layout
    repeats: Repeats
    admissible: AdmissibleSet | None
    seed: int
    effort: float
    progress: bool
    simulations: int = field(default=0, init=False)

    @property
    def problem(self) -> Problem:
        return self.layout.problem

    @property
    def discount(self) -> float:
        return discount_of(self.problem)

    def choose(self, n: int, x: Array, continuation: Continuation) -> Choice:
        return choose(self.layout, n, x, continuation, self.admissible, confirm=False)

    def expectation(
        self, n: int, points: int, onward: OfStates | None, rng: np.random.Generator
    ) -> Expectation:
        noise = weighted_normals(points, self.problem.noise_dim, rng)
        return Expectation(self.layout, n, *noise, self.discount, onward)

    def trial(self, result: Pass, penalty: float) -> Trial:
        """Every trial of a solve runs on the same paths."""
        policy, steps = _PilotPolicy(self, result.continuations), self.problem.n_steps
        report = run_paths(self.problem, policy, PILOT_PATHS, self.seed, purpose="pilot", record=True)
        assert report.paths is not None
        self.simulations += result.simulations + PILOT_PATHS * steps
        stuck = report.paths.infeasible[:, 1:] @ self.discount ** np.arange(1, steps)
        return Trial(result, report, report.costs + penalty * stuck)


class _PilotPolicy(NamedTuple):
    task: Task
    continuations: list[Continuation]

    def __call__(self, n: int, x: Array) -> Array:
        return self.decide(n, x).controls

    def decide(self, n: int, x: Array) -> Decision:
        choice = self.task.choose(n, x, self.continuations[n])
        return Decision(choice.controls, choice.risks > 0)
