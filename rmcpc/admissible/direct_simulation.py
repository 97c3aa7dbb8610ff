"""Scores by direct simulation, on one fixed sample of the noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import BATCH
from rmcpc.discretisation.partition import Region
from rmcpc.model.problem import Problem, harm, simulate
from rmcpc.runtime.checks import Array

# A rough score further from zero than this many deviations of the excess needs no second look.
SCREEN_DEVIATIONS = 1.5


def excess_on(problem: Problem, n: int, x: Array, u: Array, z: Array) -> Array:
    """The excess (M, len(z), constraints) of every state and control on the same noise."""
    repeated = x.repeat(len(z), axis=0), u.repeat(len(z), axis=0), np.tile(z, (len(x), 1))
    return simulate(problem, n, *repeated).excess.reshape(len(x), len(z), -1)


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
        return np.concatenate([self._risk(excess, self.sample.weights) for excess in parts])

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
        if self.by_probit:
            from scipy.special import ndtri

            risk = self._risk(excess, weights)
            scores = ndtri(np.clip(risk, self.level / 100, 0.999)) - ndtri(self.level)
            return scores, (risk > 0) & (risk < 0.5 + self.level)
        if self.region.layout.problem.severity is not None:
            scores = self._shift(excess, weights)
        elif len(weights) == 1:
            return excess[:, 0], np.zeros(len(excess), dtype=bool)
        else:
            order = np.argsort(-excess, axis=1)
            place = np.minimum(
                (np.cumsum(weights[order], axis=1) <= self.level).sum(axis=1), len(weights) - 1
            )
            rows = np.arange(len(excess))
            scores = excess[rows, order[rows, place]]
        centred = excess - np.einsum("sp,p->s", excess, weights)[:, None]
        return scores, scores**2 < SCREEN_DEVIATIONS**2 * np.einsum("sp,sp,p->s", centred, centred, weights)

    def _risk(self, excess: Array, weights: Array) -> Array:
        return np.einsum("sp,p->s", harm(self.region.layout.problem, excess), weights)

    def _shift(self, excess: Array, weights: Array) -> Array:
        """The least c with E severity(excess − c) <= level, by bisection from zero outward."""
        unsafe = self._risk(excess, weights) > self.level
        reach = 2 * np.abs(excess).max(axis=1) + 1e-300
        low, high = np.where(unsafe, 0, -reach), np.where(unsafe, reach, 0)
        for _ in range(16):
            middle = (low + high) / 2
            over = self._risk(excess - middle[:, None], weights) > self.level
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        return high
