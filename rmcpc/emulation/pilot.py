"""What a rough first solution teaches the final one: where paths go, and how hard to steer from dead ends."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.learned import AdmissibleSet
from rmcpc.core.checks import Array
from rmcpc.core.layout import Layout
from rmcpc.core.policy import Decision
from rmcpc.core.problem import Problem, risk_levels
from rmcpc.emulation.continuation import Continuation, choose
from rmcpc.evaluation.simulation import Report

PILOT_PATHS = 500
# Penalties to try on a state with no admissible control, as multiples of the spread of the values.
LADDER = (0.1, 1.0, 10.0, 100.0)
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


def steering_penalty(problem: Problem, attempt: Callable[[float], Trial], spare: bool) -> tuple[float, Trial]:
    """The least penalty on dead ends that keeps paths out of them, as far as any can.

    Where under p / 2 of the paths are stuck at any one step, the problem is left as it was posed,
    unless a penalty costs nothing and the method has accuracy to `spare` for the cliff that it makes:
    then it stays, to guard the states that no pilot path reached.
    """
    free = attempt(0.0)
    if not free.any_stuck:
        return 0.0, free
    p, scale = min(risk_levels(problem)), free.spread or 1.0
    if free.report.infeasible_by_step.max() <= p / 2:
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
    rates = {penalty: trial.report.infeasible_rate for penalty, trial in trials.items()}
    least = min(rates.values())
    enough = max(least + 0.02 * (rates[0.0] - least), 1.05 * least)
    penalty = min(penalty for penalty, rate in rates.items() if rate <= enough)
    # A finer solution can find a cheaper way in, so the penalty gets some slack.
    return 2 * penalty, trials[penalty]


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
