"""Hold any policy to the probability constraint, by a learned admissible set or by simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.protocol import Estimator
from rmcpc.admissible.repeating import repeated_for
from rmcpc.admissible.training import learn_with
from rmcpc.discretisation.control_search import Candidates
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import find_repeats
from rmcpc.emulation.continuation import choose
from rmcpc.emulation.simulated_guard import DEFAULT_BUDGET, SimulatedGuard
from rmcpc.model.policy import Decision, Policy, ask, checked_states
from rmcpc.model.problem import Problem, calm_step, validate
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import resolve_seed


@dataclass(frozen=True, eq=False, repr=False)
class Guarded(Summarised):
    """`policy`, with each control that is not admissible replaced by the nearest one that is."""

    policy: Policy
    admissible: AdmissibleSet

    @property
    def problem(self) -> Problem:
        return self.admissible.problem

    @property
    def seed(self) -> int:
        return self.admissible.seed

    def __repr__(self) -> str:
        return f"Guarded policy for {type(self.problem).__name__} (seed {self.seed})\n  held to: {self.admissible!r}"

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        x = checked_states(self.problem, n, states)
        return nearest_admissible(self.admissible, n, x, ask(self.problem, self.policy, n, x).controls)

    def binds(self, n: int, states: Any) -> Array:
        """Whether the guard overrules the policy."""
        x = checked_states(self.problem, n, states)
        return ~self.admissible.admits(n, x, ask(self.problem, self.policy, n, x).controls)


def nearest_admissible(
    admissible: AdmissibleSet, n: int, x: Array, u: Array, confirm: bool = True
) -> Decision:
    """Distance is measured in shares of each control's range."""
    u, infeasible = u.copy(), np.zeros(len(x), dtype=bool)
    rows = np.flatnonzero(admissible.worst_scores(n, x, u, confirm) > 0)
    if len(rows):
        wanted = u[rows]
        widths = np.array([space.high - space.low or 1.0 for space in admissible.problem.controls.values()])

        def distance(given: Candidates) -> Array:
            gaps = (given.u - wanted.take(given.rows, axis=0)) / widths
            return np.einsum("kc,kc->k", gaps, gaps)

        choice = choose(admissible.layout, n, x[rows], distance, admissible, confirm)
        u[rows], infeasible[rows] = choice.controls, choice.risks > 0
    return Decision(u, infeasible)


def guard(
    problem: Problem,
    policy: Policy,
    admissible: Estimator | AdmissibleSet | None = None,
    seed: int | None = None,
    *,
    confidence: float | None = None,
    budget: int | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> Guarded | SimulatedGuard:
    """Give any policy the promise of `solve`: at every step, a chance of failure below p.

    A control that is too risky is replaced by the nearest one that is not. By default a learned set
    judges it: `admissible` is an estimator or a set learned before, and `Adaptive()` if left out.

    With a `confidence`, such as 0.999, nothing is learned. Each control is tested on up to `budget`
    (4,000,000) fresh simulations by an exact binomial bound. The chance that a decision is too risky
    and not flagged `infeasible` is then at most 1 − `confidence`. A decision may take a second.
    """
    if not callable(policy):
        raise InputError(f"the policy must be a callable (n, states) -> controls; got {policy!r}")
    validate(problem)
    if confidence is not None:
        if admissible is not None:
            raise InputError(
                "a guard with a confidence uses no learned set: pass admissible or confidence, not both"
            )
        budget = DEFAULT_BUDGET if budget is None else count("budget", budget)
        _try_first_step(problem)
        return SimulatedGuard(problem, policy, confidence, budget, resolve_seed(seed))
    if budget is not None:
        raise InputError(
            "budget bounds the simulations of a guard with a confidence: pass confidence=0.999 too"
        )
    seed = admissible.seed if isinstance(admissible, AdmissibleSet) else resolve_seed(seed)
    small = problem.stand_in(seed)
    if isinstance(admissible, AdmissibleSet):
        admissible.require_for(small or problem)
        admissible = repeated_for(problem, admissible)
    else:
        layout = Layout(small or problem)
        admissible = learn_with(layout, find_repeats(layout), admissible, seed, n_jobs, progress)
    return Guarded(policy, admissible) if small is None else small.hold(policy, admissible)


def _try_first_step(problem: Problem) -> None:
    """So that a faulty step is refused now, and not at the plant's first decision."""
    x = np.tile(np.asarray(problem.initial_state, dtype=float), (256, 1))
    calm_step(
        problem, 0, x, Layout(problem).some_controls(0, x, np.full((len(x), 1 + len(problem.controls)), 0.5))
    )
