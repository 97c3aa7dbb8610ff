"""Solve an endless problem by relative value iteration (Puterman 1994, Section 8.5.5).

Each round runs backward induction over a few periods, with the last round's values as its terminal
cost. When the values at the start of a period agree with those some periods later, up to a
constant, the first period is the policy.
"""

import math
import warnings
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.repeating import repeated_for
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import Repeats
from rmcpc.emulation.induction import Induction
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.emulation.whole_run.endings import SplineEnding, TableEnding, fit_ending, mixing_weights
from rmcpc.emulation.whole_run.settling import Residual, Settling, Visits, visit
from rmcpc.evaluation.horizon import Horizon
from rmcpc.model.wrappers import Endless, Unrolled, first_states, posed
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import FitWarning
from rmcpc.runtime.held_warnings import held_warnings, release
from rmcpc.runtime.random_streams import stream

# Half the steps of each round, at least. Short rounds serve most problems, and cost little where they do not.
REACHES = (16, 32, 48, 128, 256, 256, 256, 256, 256, 256)
MOST_PERIODS = 6  # A long period gets fewer rounds: about this many periods' work.
MOST_VALUES = 200_000  # read from one round, to make the next one's terminal cost


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EndlessPolicy(SolvedPolicy):
    """The policy that `solve` returns for an `Endless` problem. It takes any step n from 0 on.

    `settling` says how well its values settled.
    """

    settling: Settling
    offsets: Array  # by step of the period: what the steps after the last round's end add to a value

    def value(self, n: int, states: Any) -> Array:
        """The solver's estimate of the discounted cost from step n on, with that step's cost counted in full.

        With no discount it is the relative value: how much more the run costs from here than from its start.
        """
        return np.asarray(super().value(n, states) + self.offsets[int(n) % len(self.offsets)])


class _Round(NamedTuple):
    policy: SolvedPolicy  # of the unrolled problem
    visits: Visits
    lag: int  # the whole periods, in steps, over which its values are compared


class PeriodicInduction:
    """Serves as `Induction` does, for an endless problem. A later run starts from the values of the one before."""

    def __init__(self, induction: Induction) -> None:
        self.induction, self.seed = induction, induction.seed
        self._last: _Round | None = None
        self._residual: Residual | None = None

    def run(self, layout: Layout, repeats: Repeats, admissible: AdmissibleSet | None) -> EndlessPolicy:
        endless = posed(layout.problem)
        assert isinstance(endless, Endless)
        admissible = repeated_for(endless, admissible)
        period, spent, steps = endless.cycle, [], 0
        for level in range(len(REACHES)):
            with held_warnings() as caught:
                last = self._round(layout, repeats, admissible, period, level)
            before, residual = self._residual, Residual.of(last.policy, last.visits, period, last.lag)
            self._last, self._residual = last, residual
            spent.append(last.policy.simulations)
            steps += last.policy.layout.problem.n_steps
            if residual.is_final(before) or steps >= max(2 * sum(REACHES), MOST_PERIODS * period):
                break
        release(caught)
        cost, offsets = _levels(endless, last, residual.growth)
        settling = Settling(residual.drift, residual.ripple, cost, len(spent), steps)
        if not settling.settled:
            warnings.warn(
                f"the values have {settling}. The policy may be far from the best: use a smaller discount or "
                "longer steps, and check that no state grows for ever or stays where chance first put it",
                FitWarning,
                stacklevel=3,
            )
        kept = {field.name: getattr(last.policy, field.name) for field in fields(SolvedPolicy)}
        kept["continuations"] = last.policy.continuations[:period]
        # The engine's own check is of the unrolled problem, whose cost would only mislead.
        choices = {name: text for name, text in last.policy.choices.items() if name != "check"}
        kept["choices"] = choices | {"values": str(settling)}
        kept["simulations"] = total_simulations(spent)
        return EndlessPolicy(**kept, settling=settling, offsets=offsets)

    def _round(
        self, layout: Layout, repeats: Repeats, admissible: AdmissibleSet | None, period: int, level: int
    ) -> _Round:
        lag, last = math.ceil(REACHES[level] / period) * period, self._last
        length, rng = lag + max(REACHES[level], period // 4), stream(self.seed, "endless", level)
        if last is None:
            unrolled = Unrolled(layout.problem, length, first_states(layout.problem, 1))
            # The first paths run as long as an evaluation, since what lies beyond a short round leaves no trace in it.
            steps, ends = math.ceil(Horizon.of(posed(layout.problem)).warm_up * 2 / period) * period, None
        else:
            ending = _ending(layout, last, period, length % period, rng)
            unrolled = Unrolled(layout.problem, length, last.visits.followed, ending)
            steps, ends = lag, last.visits.ends
        phases = np.arange(length) % period
        by_step: dict[str, Any] = {
            name: part[phases] for name, part in vars(repeats).items() if np.ndim(part)
        }
        policy = self.induction.run(Layout(unrolled), replace(repeats, **by_step), admissible)
        return _Round(policy, visit(policy, period, steps, ends, rng), lag)


def _ending(
    layout: Layout, last: _Round, period: int, phase: int, rng: np.random.Generator
) -> TableEnding | SplineEnding:
    """The best mixture of the last round's values at this place in the period."""
    policy, visits, lag = last
    probes = np.unique(np.vstack([visits.followed[::2], visits.explored[::8]]), axis=0)

    def value(x: Array) -> Array:
        terms = min(lag // period, max(MOST_VALUES // (len(x) + 2 * len(probes)), 1))
        starts = (period * np.linspace(0, lag // period - 1, terms).round().astype(int)).tolist()
        at_probes = {n: policy.value(n, probes) for n in {*starts, *(n + period for n in starts)}}
        weights = mixing_weights(np.array([at_probes[n] - at_probes[n + period] for n in starts]))
        return np.asarray(weights @ [policy.value(n + phase, x) for n in starts])

    near = visit(policy, phase, phase, visits.ends, rng).ends if phase else visits.followed
    return fit_ending(layout, value, near, rng)


def _levels(endless: Endless, last: _Round, growth: float) -> tuple[float, Array]:
    """The estimated cost, and what to add to each step's values, which a round knows only up to a constant."""
    discount, steps = endless.discount, np.arange(endless.cycle)
    start = float(last.policy.value(0, first_states(endless, 1))[0])
    if discount == 1:
        return growth / last.lag, steps * growth / last.lag - start
    offsets = growth * discount ** (last.lag - steps) / (1 - discount**last.lag)
    return start + float(offsets[0]), offsets


def total_simulations(spent: list[dict[str, int]]) -> dict[str, int]:
    """What several solves spent together. They share one admissible set."""
    totals = {part: sum(each.get(part, 0) for each in spent) for part in spent[-1]}
    return totals | {part: size for part, size in spent[-1].items() if part == "admissible"}
