"""How hard to steer from dead ends: the states where no control is admissible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.emulation.backward.pilots import Trial
from rmcpc.evaluation.report import Report, standard_error
from rmcpc.model.problem import risk_levels

# Penalties to try on a state with no admissible control, as multiples of the spread of the values.
LADDER = (0.1, 0.3, 1.0, 10.0, 100.0)
# The share of p that dead ends may add to a step's risk, and the share of the cost that counts as cheap.
HARMLESS_SHARE, CHEAP_SHARE = 0.5, 0.02
JUDGED_STEPS, JUDGED_PATHS = 16, 64


class Steering(NamedTuple):
    """The penalty, and rough policies without it and with it."""

    penalty: float
    free: Trial
    steered: Trial

    @property
    def is_dear(self) -> bool:
        extra = self.steered.report.costs - self.free.report.costs
        return bool(extra.mean() > max(CHEAP_SHARE * abs(self.free.report.cost), 2 * standard_error(extra)))

    def __str__(self) -> str:
        free, steered = self.free.report, self.steered.report
        share = f" ({(steered.cost - free.cost) / abs(free.cost):+.1%})" if free.cost else ""
        return (
            f"on pilot paths it takes the cost from {free.cost:.4g} to {steered.cost:.4g}{share}, the steps in a dead "
            f"end from {free.infeasible_rate:.2%} to {steered.infeasible_rate:.2%}, and the steps that fail from "
            f"{free.violation_rate:.2%} to {steered.violation_rate:.2%}"
        )


def steer(
    admissible: AdmissibleSet | None, free: Trial, attempt: Callable[[float], Trial], spare: bool
) -> Steering:
    """About the least penalty on dead ends that keeps paths out of them, as far as any can.

    Where dead ends add little to any step's chance of failure, the problem is left as it was posed,
    unless a penalty costs nothing and the method has accuracy to `spare` for the cliff that it makes:
    then it stays, to guard the states that no pilot path reached.
    """
    if admissible is None or not free.result.any_stuck:
        return Steering(0.0, free, free)
    p, scale = min(risk_levels(admissible.problem)), free.result.spread or abs(free.report.cost) or 1.0
    if (at_first := added_risk(admissible, free.report)) <= HARMLESS_SHARE:
        if not spare:
            return Steering(0.0, free, free)
        guarded = attempt(scale)
        harmless = guarded.report.cost - free.report.cost <= 5e-4 * min(abs(free.report.cost), scale)
        return Steering(scale, free, guarded) if harmless else Steering(0.0, free, free)
    trials, added = {0.0: free}, {0.0: at_first}
    for multiple in LADDER:
        trial = trials[multiple * scale] = attempt(multiple * scale)
        added[multiple * scale] = added_risk(admissible, trial.report)
        needed = min(each for each in trials if added[each] <= 1.05 * min(added.values()) + HARMLESS_SHARE)
        # The last few dead ends can be very dear to shun, so they are shunned only where that is cheap.
        most = trials[needed].report.cost + CHEAP_SHARE * abs(trials[needed].report.cost)
        too_dear = added[needed] <= HARMLESS_SHARE and trial.report.cost > most
        if too_dear or trial.report.infeasible_rate <= p / 100:
            break
    rates = {
        each: trial.report.infeasible_rate
        for each, trial in trials.items()
        if each >= needed and trial.report.cost <= most
    }
    enough = 1.05 * min(rates.values()) + p / 100
    penalty = min(each for each, rate in rates.items() if rate <= enough)
    # A finer solution can find a cheaper way in, so the penalty gets some slack.
    return Steering(2 * penalty, free, trials[penalty])


def added_risk(admissible: AdmissibleSet | None, report: Report) -> float:
    """The most that the stuck paths add to one step's chance of failure, as a multiple of p."""
    assert report.paths is not None
    most = 0.0
    for n in np.argsort(-report.infeasible_by_step, kind="stable")[:JUDGED_STEPS].tolist():
        rows = np.flatnonzero(report.paths.infeasible[:, n])[:JUDGED_PATHS]
        if admissible is not None and len(rows):
            risks = admissible.simulated_risk(n, report.paths.states[rows, n], report.paths.controls[rows, n])
            most = max(most, report.infeasible_by_step[n] * (risks.mean() - 1))
    return most
