"""What a rough first solution teaches the final one: where paths go, and how hard to steer from dead ends."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.partition import Layout
from rmcpc.emulation.continuation import Continuation, choose
from rmcpc.evaluation.simulation import Report, standard_error
from rmcpc.model.policy import Decision
from rmcpc.model.problem import risk_levels
from rmcpc.runtime.checks import Array

PILOT_PATHS = 500
# Penalties to try on a state with no admissible control, as multiples of the spread of the values.
LADDER = (0.1, 0.3, 1.0, 10.0, 100.0)
# The share of p that dead ends may add to a step's risk, and the share of the cost that counts as cheap.
HARMLESS_SHARE, CHEAP_SHARE = 0.5, 0.02
JUDGED_STEPS, JUDGED_PATHS = 16, 64
EVEN_SHARE = 0.4


class RoughPolicy(NamedTuple):
    layout: Layout
    continuations: list[Continuation]
    admissible: AdmissibleSet | None

    def __call__(self, n: int, x: Array) -> Array:
        return self.decide(n, x).controls

    def decide(self, n: int, x: Array) -> Decision:
        choice = choose(self.layout, n, x, self.continuations[n], self.admissible, confirm=False)
        return Decision(choice.controls, choice.risks > 0)


class Trial(NamedTuple):
    """A rough policy on pilot paths."""

    report: Report
    spread: float  # of its values
    any_stuck: bool  # some state, visited or not, had no admissible control


class Tried(NamedTuple):
    """A policy's own estimate of its cost, beside what it cost on pilot paths; both count any penalty."""

    continuations: list[Continuation]
    estimate: float
    costs: Array

    @classmethod
    def of(cls, policy: RoughPolicy, report: Report, penalty: float) -> "Tried":
        assert report.paths is not None
        start = report.paths.states[:1, 0].copy()
        first = choose(policy.layout, 0, start, policy.continuations[0], policy.admissible, confirm=False)
        costs = report.costs + penalty * report.paths.infeasible[:, 1:].sum(axis=1)
        return cls(policy.continuations, float(first.values[0]), costs)

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    def misses_by(self, share: float) -> bool:
        scale = max(abs(self.cost), float(self.costs.std()))
        return abs(self.estimate - self.cost) > share * scale + 3 * standard_error(self.costs)

    def __str__(self) -> str:
        return f"estimated cost {self.estimate:.5g}; {self.cost:.5g} ± {standard_error(self.costs):.2g} on pilot paths"


def steering_penalty(
    admissible: AdmissibleSet | None, attempt: Callable[[float], Trial], spare: bool
) -> tuple[float, Trial]:
    """About the least penalty on dead ends that keeps paths out of them, as far as any can.

    Where dead ends add little to any step's chance of failure, the problem is left as it was posed,
    unless a penalty costs nothing and the method has accuracy to `spare` for the cliff that it makes:
    then it stays, to guard the states that no pilot path reached.
    """
    free = attempt(0.0)
    if admissible is None or not free.any_stuck:
        return 0.0, free
    p, scale = min(risk_levels(admissible.problem)), free.spread or 1.0
    if _added_risk(admissible, free.report) <= HARMLESS_SHARE:
        if not spare:
            return 0.0, free
        guarded = attempt(scale)
        harmless = guarded.report.cost - free.report.cost <= 5e-4 * min(abs(free.report.cost), scale)
        return (scale, guarded) if harmless else (0.0, free)
    trials = {0.0: free}
    for multiple in LADDER:
        trial = trials[multiple * scale] = attempt(multiple * scale)
        if trial.report.infeasible_rate <= p / 100:
            break
    added = {penalty: _added_risk(admissible, trial.report) for penalty, trial in trials.items()}
    needed = min(each for each in trials if added[each] <= 1.05 * min(added.values()) + HARMLESS_SHARE)
    # The last few dead ends can be very dear to shun, so they are shunned only where that is cheap.
    most = trials[needed].report.cost + CHEAP_SHARE * abs(trials[needed].report.cost)
    rates = {
        each: trial.report.infeasible_rate
        for each, trial in trials.items()
        if each >= needed and trial.report.cost <= most
    }
    enough = 1.05 * min(rates.values()) + p / 100
    penalty = min(each for each, rate in rates.items() if rate <= enough)
    # A finer solution can find a cheaper way in, so the penalty gets some slack.
    return 2 * penalty, trials[penalty]


def _added_risk(admissible: AdmissibleSet, report: Report) -> float:
    """The most that the stuck paths add to one step's chance of failure, as a multiple of p."""
    assert report.paths is not None
    most = 0.0
    for n in np.argsort(-report.infeasible_by_step, kind="stable")[:JUDGED_STEPS].tolist():
        rows = np.flatnonzero(report.paths.infeasible[:, n])[:JUDGED_PATHS]
        if len(rows):
            risks = admissible.simulated_risk(n, report.paths.states[rows, n], report.paths.controls[rows, n])
            most = max(most, report.infeasible_by_step[n] * (risks.mean() - 1))
    return most


def fitted_axis(low: float, high: float, nodes: int, visited: Array) -> Array:
    """Nodes that crowd where paths go, and that sit exactly on values where paths pile up."""
    edges = np.linspace(low, high, 257)
    counts = np.histogram(np.clip(visited, low, high), edges)[0]
    kernel = np.exp(-0.5 * np.linspace(-3, 3, 2 * max(2, 768 // nodes // 2) + 1) ** 2)
    density = np.sqrt(np.convolve(counts, kernel, mode="same"))
    mass = np.append(0, np.cumsum(EVEN_SHARE / len(density) + (1 - EVEN_SHARE) * density / density.sum()))
    axis = np.interp(np.linspace(0, mass[-1], nodes), mass, edges)
    values, repeats = np.unique(visited, return_counts=True)
    atoms = (repeats > 0.002 * len(visited)) & (values > low) & (values < high)
    for value in values[atoms][np.argsort(repeats[atoms], kind="stable")]:
        nearest = 1 + np.abs(axis[1:-1] - value).argmin()
        if np.abs(axis - value).min() > 1e-9 * (high - low):
            axis[nearest] = value
    return axis
