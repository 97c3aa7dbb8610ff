"""Tests of the risk of given decisions, on independent draws of the noise. They use nothing that was learned.

Risks are multiples of p. Importance sampling only saves time here: a test is valid whatever law it is given.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw
from rmcpc.admissible.tails.failure_search import Coverage, batches, improved_law, plain_paths, tail_chance
from rmcpc.model.problem import Problem, harm, risk_levels, simulate
from rmcpc.numerics.confidence import lower_bound
from rmcpc.runtime.checks import Array

# The chance, at most, that `clear` passes a decision whose risk is above the level.
MISTAKE = 0.5
BOLDEST = 0.9  # A bet never stakes more than this share of the wealth.
FAILURES = 300  # sought by plain simulation, to fit a law
LOOKS, ERROR = 3, 0.025  # of a measurement
LEAST_PATHS = 256


class Measured(NamedTuple):
    """By decision, for its worst constraint: the estimated risk, and a lower confidence bound."""

    risks: Array
    lows: Array


class Plan(NamedTuple):
    """The law that tests draw from, with the largest weighted harm under it, and the size of a typical one."""

    law: TailLaw
    largest: float
    typical: float

    @property
    def usual_paths(self) -> float:
        """About how many paths a test takes at a risk of p."""
        return max(4 * self.largest + 25 * self.typical, LEAST_PATHS)


@dataclass(eq=False)
class Decisions:
    """Steps in rising order, with their states and controls."""

    problem: Problem
    steps: Array
    x: Array
    u: Array
    simulations: int = 0

    def __post_init__(self) -> None:
        self.p = np.array(risk_levels(self.problem))

    def harm_at(self, cases: Array, z: Array) -> Array:
        """The harm (rows, constraints) over p, of the numbered decisions, each on its row of z."""
        problem, steps = self.problem, self.steps[cases]
        x, u, z = self.x.take(cases, 0), self.u.take(cases, 0), z[:, : problem.noise_dim]
        cuts = [0, *(np.flatnonzero(steps[1:] != steps[:-1]) + 1).tolist(), len(cases)]
        parts = (
            simulate(problem, int(steps[first]), x[first:end], u[first:end], z[first:end]).excess
            for first, end in zip(cuts, cuts[1:], strict=False)
        )
        self.simulations += len(cases)
        return np.asarray(harm(problem, np.concatenate(list(parts))) / self.p)

    def coverage(self, cases: Array, rng: np.random.Generator, start: TailLaw | None = None) -> Coverage:
        """A law of the noise that covers the failures of these decisions."""
        problem, p = self.problem, float(self.p.min())
        chance, plain = tail_chance(problem, p), plain_paths(problem, p, FAILURES)
        law = start or TailLaw.wide(max(problem.noise_dim, 1), chance)
        for _ in range(3):
            found = improved_law(self.harm_at, cases, law, chance, plain, rng)
            if found.law is law:
                break
            law = found.law
        return found

    def harms(self, cases: Array, paths: int, law: TailLaw, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulate so many paths of each case. Where there is harm, return the case's place and the weighted harm."""
        found = []
        for rows, _ in batches(cases, paths):
            z = law.random(len(rows), rng)
            harms = self.harm_at(rows, z)
            some = np.flatnonzero(harms.any(axis=1) if harms.shape[1] > 1 else harms[:, 0])
            found.append((np.searchsorted(cases, rows[some]), harms[some] * law.weights(z[some])[:, None]))
        places, values = map(np.concatenate, zip(*found, strict=True))
        return places, values

    def plan(self, cases: Array, coverage: Coverage, rng: np.random.Generator) -> Plan:
        """A test's length grows with the largest weight as well as the variance, so most of its noise is plain."""
        problem, p = self.problem, float(self.p.min())
        tilted = float(min(np.sqrt(3 * coverage.moment * p), 0.3)) if problem.severity is None else 0.3
        law = coverage.law.diluted(tilted)
        if problem.severity is None:
            largest = 1 / p / law.shares[0]
        else:  # No finite sample bounds the mean of an unbounded harm, so this bound on it is an assumption.
            paths = plain_paths(problem, p, 1_000) // len(cases) + 1
            largest = max(2 * float(self.harms(cases, paths, law, rng)[1].max(initial=0)), 100)
        return Plan(law, largest, min(coverage.moment / tilted, largest))

    def measure(
        self, cases: Array, level: float, alpha: float, coverage: Coverage, rng: np.random.Generator
    ) -> Measured:
        """Estimate each risk. One that seems above `level` gets more paths, to prove it.

        The chance that any of the lower bounds is too high is `alpha`.
        """
        measured, rows = Measured(*np.zeros((2, len(cases)))), np.arange(len(cases))
        paths = int(np.clip(coverage.moment / ERROR**2, 4_096, 2**18))
        for _ in range(LOOKS):
            places, values = self.harms(cases[rows], paths, coverage.law, rng)
            least = values.min(initial=0)
            scale = values.max(initial=0) - least + 1e-300
            means, squares = (_sums(places, values**power, len(rows)) / paths for power in (1, 2))
            shifted = (means - least) / scale, (squares - 2 * least * means + least**2) / scale / scale
            each = alpha / (LOOKS * len(cases) * len(self.p))
            lows = least + scale * lower_bound(paths * shifted[0], paths, each, paths * shifted[1])
            measured.risks[rows], measured.lows[rows] = means.max(axis=1), lows.max(axis=1)
            rows, paths = rows[(measured.risks[rows] > level) & (measured.lows[rows] <= level)], 6 * paths
            if not len(rows):
                break
        return measured

    def clear(
        self, cases: Array, level: float, plan: Plan, budget: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Which decisions were shown to be within `level`, and each one's estimated risk.

        This is testing by betting (Waudby-Smith and Ramdas 2024). A path with weighted harm h multiplies a
        decision's wealth by 1 + stake × (level − h), which stays positive while h is at most the largest. Above
        the level that is a losing game, so by Ville's inequality the wealth ever reaches 1 / MISTAKE with a
        chance of at most MISTAKE, however often it is looked at. Each decision has its own noise.
        """
        law, largest, typical = plan
        wealth, sums, squares = np.zeros((3, len(cases), len(self.p)))
        seen, cleared = np.zeros((len(cases), 1)), np.zeros(wealth.shape, dtype=bool)
        rows, paths, end = (
            np.arange(len(cases)),
            max(int(0.7 * largest), LEAST_PATHS),
            self.simulations + budget,
        )
        while (
            len(rows)
            and self.simulations + len(rows) * paths <= end
            and paths < 500 * max(largest, LEAST_PATHS)
        ):
            # Kelly's stake for a rare harm, at a risk of at most p. Until harms are seen, they are taken as typical.
            risks = np.clip((sums[rows] + typical) / (seen[rows] + typical), 0, min(level / 1.2, 1))
            sizes = (squares[rows] + typical**2) / (np.abs(sums[rows]) + typical)
            stakes = np.minimum(BOLDEST / largest, (1 - risks / level) / sizes)
            places, values = self.harms(cases[rows], paths, law, rng)
            losses = np.log(np.maximum(1 - stakes[places] * values / (1 + stakes[places] * level), 1e-300))
            wealth[rows] += paths * np.log1p(stakes * level) + _sums(places, losses, len(rows))
            sums[rows] += _sums(places, values, len(rows))
            squares[rows] += _sums(places, values**2, len(rows))
            seen[rows] += paths
            cleared |= wealth >= -np.log(MISTAKE)
            hopeless = (sums - 3 * np.sqrt(squares) > level * seen).any(axis=1)
            rows, paths = np.flatnonzero(~cleared.all(axis=1) & ~hopeless), max(paths, int(seen.max() / 3))
        return np.asarray(cleared.all(axis=1)), (sums / np.maximum(seen, 1)).max(axis=1)


def _sums(places: Array, values: Array, size: int) -> Array:
    return np.column_stack([np.bincount(places, column, size) for column in values.T])
