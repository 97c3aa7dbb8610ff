"""Tests of the risk of given decisions, on independent draws of the noise. They use nothing that was learned.

Risks are multiples of p. Importance sampling only saves time here: a test is valid whatever law it is given.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw
from rmcpc.admissible.tails.failure_search import batches, improved_law, plain_paths, tail_chance
from rmcpc.model.problem import Problem, harm, risk_levels, simulate
from rmcpc.numerics.confidence import lower_bound
from rmcpc.runtime.checks import Array

# The chance, at most, that `clear` passes a decision whose risk is above the level.
MISTAKE = 0.5
BOLDEST = 0.9  # A bet never stakes more than this share of the wealth.
FAILURES = 300  # sought by plain simulation, to fit a law
LOOKS = 3
LEAST_PATHS = 256


class Measured(NamedTuple):
    """By decision, for its worst constraint: the estimated risk, and a lower confidence bound."""

    risks: Array
    lows: Array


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

    def law(self, cases: Array, rng: np.random.Generator, start: TailLaw | None = None) -> TailLaw:
        """A law of the noise that covers the failures of these decisions."""
        problem, p = self.problem, float(self.p.min())
        chance, plain = tail_chance(problem, p), plain_paths(problem, p, FAILURES)
        law = start or TailLaw.wide(max(problem.noise_dim, 1), chance)
        for _ in range(3):
            before, law = law, improved_law(self.harm_at, cases, law, chance, plain, rng).law
            if law is before:
                break
        return law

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

    def measure(
        self, cases: Array, level: float, alpha: float, law: TailLaw, rng: np.random.Generator
    ) -> Measured:
        """Estimate each risk. One that seems above `level` gets more paths, to prove it.

        The chance that any of the lower bounds is too high is `alpha`.
        """
        measured, rows, paths = Measured(*np.zeros((2, len(cases)))), np.arange(len(cases)), law.paths(8_192)
        for _ in range(LOOKS):
            places, values = self.harms(cases[rows], paths, law, rng)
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
        self,
        cases: Array,
        level: float,
        law: TailLaw,
        largest: float,
        budget: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Which decisions were shown to be within `level`, and each one's estimated risk.

        This is testing by betting (Waudby-Smith and Ramdas 2024). A path with weighted harm h multiplies a
        decision's wealth by 1 + stake × (level − h), which stays positive while h is at most `largest`. Above
        the level that is a losing game, so by Ville's inequality the wealth ever reaches 1 / MISTAKE with a
        chance of at most MISTAKE, however often it is looked at. Each decision has its own noise.
        """
        wealth, sums, squares = np.zeros((3, len(cases), len(self.p)))
        seen, cleared = np.zeros((len(cases), 1)), np.zeros(wealth.shape, dtype=bool)
        rows, paths, end = np.arange(len(cases)), max(int(0.7 * largest), LEAST_PATHS), self.simulations + budget
        while len(rows) and self.simulations + len(rows) * paths <= end and paths < 500 * max(largest, LEAST_PATHS):
            count = np.maximum(seen[rows], 1)
            gaps = level - np.minimum(sums[rows] / count, min(level / 1.2, 1))
            stakes = np.minimum(BOLDEST / largest, gaps / (squares[rows] / count + 1e-12))
            places, values = self.harms(cases[rows], paths, law, rng)
            losses = np.log(np.maximum(1 - stakes[places] * values / (1 + stakes[places] * level), 1e-300))
            wealth[rows] += paths * np.log1p(stakes * level) + _sums(places, losses, len(rows))
            sums[rows] += _sums(places, values, len(rows))
            squares[rows] += _sums(places, values**2, len(rows))
            seen[rows] += paths
            cleared |= wealth >= -np.log(MISTAKE)
            hopeless = (sums - 3 * np.sqrt(squares) > level * seen).any(axis=1)
            rows, paths = np.flatnonzero(~cleared.all(axis=1) & ~hopeless), max(paths, int(seen.max() / 3))
        return cleared.all(axis=1), (sums / np.maximum(seen, 1)).max(axis=1)


def _sums(places: Array, values: Array, size: int) -> Array:
    return np.column_stack([np.bincount(places, column, size) for column in values.T])
