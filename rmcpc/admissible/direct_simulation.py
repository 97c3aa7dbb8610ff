"""Scores by direct simulation, on one fixed sample of the noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import BATCH
from rmcpc.discretisation.partition import Region
from rmcpc.model.problem import Problem, harm, simulate
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array

# A rough risk that differs from the level by more than this factor needs no second look.
SCREEN_FACTOR = 10


def excess_on(problem: Problem, n: int, x: Array, u: Array, z: Array) -> Array:
    """The excess (M, len(z), constraints) of every state and control on the same noise."""
    repeated = x.repeat(len(z), axis=0), u.repeat(len(z), axis=0), np.tile(z, (len(x), 1))
    return simulate(problem, n, *repeated).excess.reshape(len(x), len(z), -1)


def needed_falls(problem: Problem, excess: Array, weights: Array, levels: list[float] | Array) -> Array:
    """For each level and row, the least c for which the mean harm of excess − c is within that level.

    Without a severity, this is an upper quantile of the excess.
    """
    if problem.severity is not None:
        risk = partial(_mean_harm, problem, weights=weights)
        return np.array([_severe_fall(risk, excess, level) for level in levels])
    order, rows = np.argsort(-excess, axis=1), np.arange(len(excess))
    beyond = np.cumsum(weights[order], axis=1)
    places = (np.minimum(np.count_nonzero(beyond <= level, axis=1), len(weights) - 1) for level in levels)
    return np.array([excess[rows, order[rows, place]] for place in places])


def _mean_harm(problem: Problem, excess: Array, weights: Array) -> Array:
    return np.einsum("sp,p->s", harm(problem, excess), weights)


def _severe_fall(risk: Callable[[Array], Array], excess: Array, level: float) -> Array:
    """By bisection from zero outward, so that the sign is exact."""
    unsafe = risk(excess) > level
    reach = 2 * np.abs(excess).max(axis=1) + 1e-300
    low, high = np.where(unsafe, 0, -reach), np.where(unsafe, reach, 0)
    for _ in range(18):
        middle = (low + high) / 2
        over = risk(excess - middle[:, None]) > level
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return high


@dataclass(eq=False)
class Simulated:
    """The score is how far the excess must fall for the risk to reach `level`: its upper quantile.

    With a `screen`, only sites that it leaves in doubt get the whole `sample`. Where the excess has
    a plateau its quantile says little, so `by_probit` scores the risk itself.
    """

    region: Region
    constraint: int
    level: float
    sample: TailSample
    screen: TailSample | None = None
    by_probit: bool = False
    simulations: int = 0

    cautious = True

    @classmethod
    def exact(cls, region: Region, constraint: int, level: float) -> "Simulated":
        """For an excess that the noise does not move."""
        calm = TailSample(np.zeros((1, region.layout.problem.noise_dim)), np.ones(1))
        return cls(region, constraint, level, calm)

    @property
    def is_exact(self) -> bool:
        return len(self.sample) == 1

    def score(self, sites: Array) -> Array:
        return self.score_at(*self.region.locate(sites))

    def score_at(self, x: Array, u: Array) -> Array:
        """Valid at any state, inside the region or not."""
        scores, doubtful = self._measure(x, u, self.screen or self.sample)
        if self.screen is not None and doubtful.any():
            scores[doubtful] = self._measure(x[doubtful], u[doubtful], self.sample)[0]
        return scores

    def probability(self, sites: Array) -> Array:
        return self.probability_at(*self.region.locate(sites))

    def probability_at(self, x: Array, u: Array) -> Array:
        parts = self._batches(x, u, self.sample)
        risks = np.concatenate([self._risk(excess, self.sample.weights) for excess in parts])
        # Importance weights sum to 1 only on average.
        return np.minimum(risks, 1) if self.region.layout.problem.severity is None else risks

    def _measure(self, x: Array, u: Array, sample: TailSample) -> tuple[Array, Array]:
        parts = [self._summarise(excess, sample.weights) for excess in self._batches(x, u, sample)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _batches(self, x: Array, u: Array, sample: TailSample) -> Iterator[Array]:
        size = max(1, BATCH // len(sample))
        self.simulations += len(x) * len(sample)
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            excess = excess_on(self.region.layout.problem, self.region.n, x[rows], u[rows], sample.z)
            yield excess[..., self.constraint]

    def _summarise(self, excess: Array, weights: Array) -> tuple[Array, Array]:
        """Each row's score, and whether it is near enough to zero to be in doubt."""
        problem = self.region.layout.problem
        if len(weights) == 1 and problem.severity is None:
            return excess[:, 0], np.zeros(len(excess), dtype=bool)
        risk = self._risk(excess, weights)
        most = SCREEN_FACTOR * self.level
        if problem.severity is None:
            most = min(most, 0.5 + self.level)
        doubtful = (risk > self.level / SCREEN_FACTOR) & (risk < most)
        if self.by_probit:
            probits = normal_quantile(np.clip(risk, self.level / 100, 0.999))
            return probits - normal_quantile(self.level), doubtful
        if problem.severity is not None:  # Through `_risk`, to which a subclass may add a margin.
            return _severe_fall(partial(self._risk, weights=weights), excess, self.level), doubtful
        return needed_falls(problem, excess, weights, [self.level])[0], doubtful

    def _risk(self, excess: Array, weights: Array) -> Array:
        return _mean_harm(self.region.layout.problem, excess, weights)
