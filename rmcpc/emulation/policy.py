"""The policy that `solve` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.control_search import Choice
from rmcpc.discretisation.partition import Layout
from rmcpc.emulation.continuation import Continuation, choose
from rmcpc.emulation.marginal_values import REACH, slopes
from rmcpc.emulation.whole_run.failures import Failures
from rmcpc.evaluation.certificate import Certificate
from rmcpc.model.policy import Decision, checked_states
from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import posed
from rmcpc.runtime.checks import Array
from rmcpc.runtime.markup import Summarised


@dataclass(frozen=True, eq=False, repr=False)
class SolvedPolicy(Summarised):
    """At each step it takes the admissible control of least continuation value, or else the least risky one.

    `choices` says how it was solved, and `simulations` what each part spent. `certificate` is the check of
    its risk; it is None without a constraint, with `verify=False`, and in a file from an earlier release.
    """

    layout: Layout
    continuations: list[Continuation]
    admissible: AdmissibleSet | None
    seed: int
    choices: dict[str, str]
    simulations: dict[str, int]
    failures: Failures | None = None  # measured where `solve` was given a failure_cost or max_failures
    certificate: Certificate | None = None

    @property
    def problem(self) -> Problem:
        return posed(self.layout.problem)

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        choice = self._choose(n, states, self.admissible)
        return Decision(choice.controls, choice.risks > 0)

    def value(self, n: int, states: Any) -> Array:
        """The solver's own estimate of the cost from here on. It is in sample: `evaluate` gives the real one."""
        return self._choose(n, states, self.admissible).values

    def marginal_value(self, n: int, states: Any, *, reach: float = REACH) -> Array:
        """The slope of `value` along each continuous state, as (M, continuous states): the water value.

        It is negative where one more unit lowers the cost to come. It is a central difference, to
        `reach` times the state's interval on either side.
        """
        return slopes(self.problem, self.value, n, states, reach)

    def binds(self, n: int, states: Any) -> Array:
        """Whether the constraint changes the decision: the control of least value is not admissible."""
        free = self._choose(n, states, None).controls
        return (
            np.zeros(len(free), dtype=bool)
            if self.admissible is None
            else ~self.admissible.admits(n, states, free)
        )

    def _choose(self, n: int, states: Any, admissible: AdmissibleSet | None) -> Choice:
        x = checked_states(self.problem, n, states)
        n = int(n) % len(self.continuations)  # An endless problem's policy holds one period.
        return choose(self.layout, n, x, self.continuations[n], admissible)

    def __repr__(self) -> str:
        spent = ", ".join(f"{part} {number:,}" for part, number in self.simulations.items())
        checked = {} if self.certificate is None else {"certificate": repr(self.certificate)}
        lines = [
            f"  {name}: {text}" for name, text in {**self.choices, "simulations": spent, **checked}.items()
        ]
        return "\n".join([f"Policy for {type(self.problem).__name__} (seed {self.seed})", *lines])
