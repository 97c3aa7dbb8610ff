"""The true risk of a policy's decisions, by nested simulation. It needs no reference set.

A good policy often sits just under p, so a fixed number of inner paths would either cost too much
or mistake its own noise for a breach. Instead every sampled decision gets a few paths, and each
round doubles the paths of those not yet placed on one side of every level.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.partition import groups
from rmcpc.evaluation.simulation import Paths
from rmcpc.model.problem import Problem, constraint_names, harm, risk_levels, simulate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import stream

# Standard errors that settle a decision. Clearing one wrongly loses a small part of the breaches, but
# flagging one wrongly draws on the far larger number of safe decisions, so flagging takes more.
CLEAR, FLAG = 2.33, 4.0
PRECISION = 0.01  # A decision is left once its standard error is this share of p.
GROUP = 64  # Up to this many decisions of one step share their inner noise, the dearest part.
BATCH = 8_192
FEWEST = 200  # A short budget thins the sample no further than about this.
USUAL_ROUNDS = 12
WORST = 10
CONFIDENCE = 0.95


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
            lines.append(f"  {100 * self.unfinished:.3g}% were left in doubt: raise the budget")
        return "\n".join([*lines, f"  worst: {self.worst[0]}"])


class _Tally:
    """Running sums of the harm at each distinct decision, a row of (step, states, controls)."""

    def __init__(self, problem: Problem, decisions: Array) -> None:
        self.problem, self.decisions, self.p = problem, decisions, np.array(risk_levels(problem))
        self.paths = np.zeros((len(decisions), 1))
        self.sums = np.zeros((3, len(decisions), len(self.p)))  # of h, |h| and h²

    def extend(self, rows: Array, paths: int, key: tuple[int, str, int], n_jobs: int) -> None:
        parts = [
            rows[same[start : start + GROUP]]
            for _, same in groups(self.decisions[rows, 0])
            for start in range(0, len(same), GROUP)
        ]
        tasks = [((*key, index), self.decisions[part]) for index, part in enumerate(parts)]
        work = parallel_map(partial(_harm_sums, self.problem, paths), tasks, n_jobs)
        for part, sums in zip(parts, work, strict=True):
            self.sums[:, part] += sums
        self.paths[rows] += paths

    @property
    def mean(self) -> Array:
        return np.asarray(self.sums[0] / self.paths)

    def error(self, level: float) -> Array:
        """The mean's standard error, or what it would be with the risk at level × p if that is more.

        So a decision is not cleared merely because its few paths happened to show no harm.
        """
        observed = np.maximum(self.sums[2] / self.paths - self.mean**2, 0)
        supposed = level * self.p * (self._harm_size() - level * self.p)
        return np.asarray(np.sqrt(np.maximum(observed, supposed) / self.paths))

    def verdicts(self, level: float) -> tuple[Array, Array, Array]:
        """Which decisions are surely above the level, likely above it, and possibly above it."""
        gap, error = self.mean - level * self.p, self.error(level)
        surely, possibly = gap > FLAG * error, gap > -CLEAR * error
        likely = surely | ((gap > 0) & (error <= PRECISION * self.p))
        return surely.any(axis=1), likely.any(axis=1), possibly.any(axis=1)

    def doubtful(self, level: float) -> Array:
        gap, error = self.mean - level * self.p, self.error(level)
        unsettled = (gap > -CLEAR * error) & (error > PRECISION * self.p)
        return np.asarray(unsettled.any(axis=1) & (gap <= FLAG * error).all(axis=1))

    def _harm_size(self) -> Array | float:
        """How large harm is when it comes, with the other decisions' as one more observation."""
        if self.problem.severity is None:
            return 1.0
        _, absolute, squares = self.sums
        tiny = np.finfo(float).tiny
        sizes = squares / np.maximum(absolute, tiny)
        usual = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in sizes.T])
        return np.asarray((squares + usual**2) / np.maximum(absolute + usual, tiny))


def screening_paths(problem: Problem, decisions: int, budget: int) -> int:
    """Inner paths for the first round: enough to clear a decision that never fails."""
    paths = 256 if problem.severity is not None else math.ceil(CLEAR**2 / min(risk_levels(problem)))
    if paths * decisions > budget:
        raise InputError(
            f"screening {decisions:,} decisions takes {paths * decisions:,} inner simulations, past the "
            f"budget of {budget:,}: raise budget, or lower decisions"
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
    chosen = stream(seed, "audit sample").choice(paths.costs.size, decisions, replace=False)
    path, step = np.divmod(chosen, problem.n_steps)
    sampled = np.column_stack([step, paths.states[path, step], paths.controls[path, step]])
    distinct, index = np.unique(sampled, axis=0, return_inverse=True)
    tally, index = _Tally(problem, distinct), index.ravel()
    first = screening_paths(problem, decisions, budget)
    doubtful = np.ones(len(distinct), dtype=bool)
    for number, inner in track(enumerate(_doubling(first)), "Auditing", USUAL_ROUNDS, progress):
        # Short of budget, a smaller sample that is settled says more than a large one left in doubt.
        allowance = (budget - tally.paths.sum()) / 3 if number else budget
        while inner * len(rows := np.unique(index[doubtful[index]])) > allowance and len(index) > FEWEST:
            index, path = index[: len(index) * 3 // 4], path[: len(index) * 3 // 4]
        if not 0 < inner * len(rows) <= allowance:
            break
        tally.extend(rows, inner, (seed, "audit", number), n_jobs)
        doubtful &= np.any([tally.doubtful(level) for level in levels], axis=0)
    above = {}
    for level in levels:
        surely, likely, possibly = (verdict[index] for verdict in tally.verdicts(level))
        above[level] = Share(float(likely.mean()), _interval(surely, path)[0], _interval(possibly, path)[1])
    # Fresh paths, since the highest of many estimates owes part of its height to luck.
    suspects = np.argsort(-((tally.mean - CLEAR * tally.error(0)) / tally.p).max(axis=1))[:WORST]
    inner = min(1_000 * first, int(budget - tally.paths.sum()) // len(suspects))
    again = _Tally(problem, distinct[suspects])
    again.extend(np.arange(len(suspects)), max(inner, first), (seed, "audit worst", 0), n_jobs)
    return TrueRisk(
        above=above,
        worst=_described(again),
        decisions=len(index),
        simulations=int(tally.paths.sum() + again.paths.sum()),
        unfinished=float(doubtful[index].mean()),
        estimates=tally.mean[index],
    )


def _doubling(first: int) -> Iterator[int]:
    """Paths to add in each round, so that the total doubles."""
    yield first
    while True:
        yield first
        first *= 2


def _harm_sums(problem: Problem, paths: int, task: tuple[tuple[int, str, int, int], Array]) -> Array:
    key, decisions = task
    rng, n = stream(*key), int(decisions[0, 0])
    x, u = np.split(decisions[:, 1:], [len(problem.states)], axis=1)
    sums = np.zeros((3, len(x), len(risk_levels(problem))))
    for done in range(0, paths, BATCH):
        size = min(BATCH, paths - done)
        together = min(BATCH // size, len(x))
        z = np.tile(rng.standard_normal((size, problem.noise_dim)), (together, 1))
        for start in range(0, len(x), together):
            part = slice(start, start + together)
            states, controls = x[part].repeat(size, axis=0), u[part].repeat(size, axis=0)
            excess = simulate(problem, n, states, controls, z[: len(states)].copy()).excess
            h = harm(problem, excess).reshape(-1, size, excess.shape[1])
            if problem.severity is None:
                sums[:, part] += np.count_nonzero(h, axis=1)
            else:
                sums[:, part] += h.sum(axis=1), np.abs(h).sum(axis=1), (h * h).sum(axis=1)
    return sums


def _exact_interval(share: float, size: float) -> tuple[float, float]:
    """Clopper and Pearson's interval for a binomial share."""
    from scipy.special import betaincinv

    hits, tail = share * size, (1 - CONFIDENCE) / 2
    low = betaincinv(hits, size - hits + 1, tail) if share > 0 else 0.0
    high = betaincinv(hits + 1, size - hits, 1 - tail) if share < 1 else 1.0
    return float(low), float(high)


def _interval(hits: Array, path: Array) -> tuple[float, float]:
    """For the share of hits, with the sample size cut where they cluster on paths (Korn and Graubard)."""
    share = float(hits.mean())
    variance = np.sum(np.bincount(path, hits - share) ** 2) / len(hits) ** 2
    return _exact_interval(share, min(len(hits), share * (1 - share) / variance) if variance else len(hits))


def _described(tally: _Tally) -> tuple[RiskyDecision, ...]:
    problem, mean, error = tally.problem, tally.mean, tally.error(0)
    described = []
    for row in np.argsort(-(mean / tally.p).max(axis=1)):
        constraint = int(np.argmax(mean[row] / tally.p))
        risk, reach = float(mean[row, constraint]), 1.96 * float(error[row, constraint])
        exact = problem.severity is None
        low, high = _exact_interval(risk, tally.paths[row, 0]) if exact else (risk - reach, risk + reach)
        step, *values = tally.decisions[row].tolist()
        state = dict(zip(problem.states, values, strict=False))
        control = dict(zip(problem.controls, values[len(state) :], strict=True))
        name = constraint_names(problem)[constraint]
        described.append(RiskyDecision(int(step), state, control, name, risk, low, high))
    return tuple(described)
