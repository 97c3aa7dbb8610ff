"""The true risk of a policy's decisions, by nested simulation. It needs no reference set.

A good policy often sits just under p, so a fixed number of inner paths would either cost too much
or mistake its own noise for a breach. Instead every sampled decision gets a few paths, and each
round doubles the paths of those not yet placed on one side of every level.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rmcpc.evaluation.harm_tally import Tally
from rmcpc.evaluation.report import Paths
from rmcpc.model.problem import Problem, constraint_names, risk_levels
from rmcpc.numerics.confidence import lower_bound, upper_bound
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import stream

ROUNDS = 12  # About as many as settle a decision.
# The chance that one round clears a breach. Over all rounds, at most `MISSED` of the breaches are lost.
CLEARED, MISSED = 0.002, 0.02
FLAGGED = 0.01  # The chance that any safe decision at all is flagged.
PRECISION = 0.03  # A decision is left once its upper bound is within this share of p of its estimate.
FEWEST = 200  # A short budget thins the sample no further than about this.
PILOT = 2**20  # independent draws that look for the largest harm of a severity
WORST = 10
TAIL = 0.025


class Share(NamedTuple):
    """A share of all steps. Its 95% interval allows for the sampling, and for undecided decisions."""

    estimate: float
    low: float
    high: float


class RiskyDecision(NamedTuple):
    """One decision, with its risk and 95% interval from fresh inner paths."""

    step: int
    state: dict[str, float]
    control: dict[str, float]
    constraint: str
    risk: float
    low: float
    high: float

    def __str__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in (self.state | self.control).items())
        return f"{self.risk:.4g} ({self.low:.4g} to {self.high:.4g}) at step {self.step}: {values}"


@dataclass(frozen=True, eq=False)
class TrueRisk(Summarised):
    """`above[level]` is the share of steps where some constraint's risk is above level × p."""

    above: dict[float, Share]
    worst: tuple[RiskyDecision, ...]  # the riskiest first, relative to p
    decisions: int  # fewer than were asked for, if the budget could not settle them all
    simulations: int
    unfinished: float  # share of the decisions still in doubt when the budget ran out
    estimates: Array = field(repr=False)  # (decisions, constraints); rough where far from every level

    def __repr__(self) -> str:
        lines = [f"true risk of {self.decisions:,} decisions, by {self.simulations:,} inner simulations:"]
        for level, share in self.above.items():
            estimate, low, high = (f"{100 * value:.3g}%" for value in share)
            lines.append(f"  above {level:g} p in {estimate} of steps ({low} to {high})")
        if self.unfinished:
            lines.append(f"  {100 * self.unfinished:.3g}% could not be settled: raise the budget")
        return "\n".join([*lines, f"  worst: {self.worst[0]}"])


def screening_paths(problem: Problem, decisions: int, budget: int) -> int:
    """Inner paths for the first round: enough to clear a decision that never fails."""
    paths = 256 if problem.severity is not None else math.ceil(-math.log(CLEARED) / min(risk_levels(problem)))
    if (needed := paths * min(decisions, FEWEST)) > budget:
        raise InputError(
            f"screening even {min(decisions, FEWEST):,} decisions takes {needed:,} inner simulations, past "
            f"the budget of {budget:,}: raise budget, or lower decisions"
        )
    return paths


def true_risk(
    problem: Problem,
    paths: Paths,
    decisions: int,
    levels: tuple[float, ...],
    budget: int,
    seed: int,
    n_jobs: int,
    progress: bool,
) -> TrueRisk:
    """Sample decisions evenly from the recorded paths, and place each against every level × p."""
    first = screening_paths(problem, decisions, budget)
    n_paths, n_steps = paths.costs.shape
    path, step = _sample(n_paths, n_steps, decisions, stream(seed, "audit sample"))
    sampled = np.column_stack([step, paths.states[path, step], paths.controls[path, step]])
    distinct, index = np.unique(sampled, axis=0, return_inverse=True)
    tally, index = Tally(problem, distinct), index.ravel()
    if problem.severity is not None and (each := min(PILOT, budget // 10) // len(distinct)):
        tally.extend(np.arange(len(distinct)), each, (seed, "audit pilot", 0), n_jobs, shared=False)
    limits, chances = np.multiply.outer(levels, tally.p)[:, None], (FLAGGED / ROUNDS / len(distinct), CLEARED)
    low, high, mean = np.zeros((3, len(distinct), len(tally.p)))
    doubtful = np.ones(len(distinct), dtype=bool)
    for number in track(itertools.count(), "Auditing", ROUNDS, progress):
        # Short of budget, a smaller sample that is settled says more than a large one left in doubt.
        inner, left = first * 2 ** max(number - 1, 0), budget - tally.paths.sum()
        while inner * len(rows := np.unique(index[doubtful[index]])) > left / 3 and len(index) > FEWEST:
            index = index[: max(len(index) * 3 // 4, FEWEST)]
        if not len(rows) or (number and inner * len(rows) > left / 2):
            break
        ends = tally.ends
        tally.extend(rows, inner, (seed, "audit", number), n_jobs)
        rows = rows if (ends == tally.ends).all() else np.unique(index)  # A larger harm reopens them all.
        low[rows], high[rows] = tally.bounds(rows, *chances)
        mean[rows] = tally.sums[0, rows] / tally.paths[rows]
        precise = high - mean <= PRECISION * tally.p
        surely, possibly = (low > limits).any(axis=2), (high > limits).any(axis=2)
        likely = surely | ((mean > limits) & precise).any(axis=2)
        doubtful = (((high > limits) & ~precise).any(axis=2) & ~surely).any(axis=0)
    above = {
        level: _share(surely[i, index], likely[i, index], possibly[i, index], path[: len(index)])
        for i, level in enumerate(levels)
    }
    # Fresh paths, since the highest of many estimates owes part of its height to luck.
    seen = np.flatnonzero(high.any(axis=1))
    suspects = seen[np.argsort(-((low + mean)[seen] / tally.p).max(axis=1))[:WORST]]
    inner = min(1_000 * first, int(budget - tally.paths.sum()) // len(suspects))
    again = Tally(problem, distinct[suspects], tally.ends)
    again.extend(np.arange(len(suspects)), max(inner, first), (seed, "audit worst", 0), n_jobs)
    return TrueRisk(
        above=above,
        worst=_described(again),
        decisions=len(index),
        simulations=int(tally.paths.sum() + again.paths.sum()),
        unfinished=float(doubtful[index].mean()),
        estimates=mean[index],
    )


def _sample(n_paths: int, n_steps: int, decisions: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Paths and steps. Each path has its turn before any has another, so any first part is spread evenly."""
    steps = rng.permuted(np.tile(np.arange(n_steps), (min(n_paths, decisions), 1)), axis=1)
    turn, path = np.divmod(np.arange(decisions), len(steps))
    return path, steps[path, turn]


def _share(surely: Array, likely: Array, possibly: Array, path: Array) -> Share:
    """Only paths are independent: one that was never drawn may be unsafe at every step."""
    least, most = (np.bincount(path, flags) / np.bincount(path) for flags in (surely, possibly))
    low = float(lower_bound(least.sum(), len(least), TAIL, least @ least))
    high = float(upper_bound(most.sum(), len(most), TAIL, most @ most)) / (1 - MISSED)
    estimate = float(likely.mean())
    return Share(estimate, min(low, estimate), min(max(high, estimate), 1.0))


def _described(tally: Tally) -> tuple[RiskyDecision, ...]:
    problem, mean = tally.problem, tally.mean
    bounds, described = tally.bounds(np.arange(len(mean)), TAIL, TAIL), []
    for row in np.argsort(-(mean / tally.p).max(axis=1)):
        constraint = int(np.argmax(mean[row] / tally.p))
        step, *values = tally.decisions[row].tolist()
        state = dict(zip(problem.states, values, strict=False))
        control = dict(zip(problem.controls, values[len(state) :], strict=True))
        name, risk = constraint_names(problem)[constraint], float(mean[row, constraint])
        described.append(
            RiskyDecision(int(step), state, control, name, risk, *bounds[:, row, constraint].tolist())
        )
    return tuple(described)
