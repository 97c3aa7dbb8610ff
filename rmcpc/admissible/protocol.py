"""What an admissible-set estimator receives, and what it must return."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from rmcpc.designs import NoiseSource
from rmcpc.discretisation.partition import Region
from rmcpc.model.problem import harm, risk_levels, simulate
from rmcpc.runtime.checks import Array

# Rows for one call of `step`: enough to hide the call's overhead, few enough to stay in cache.
BATCH = 16_384
SAMPLES_KEPT = 2_000


class RiskModel(Protocol):
    """A fitted estimator. One that estimates the failure probability also offers `probability(sites)`."""

    def score(self, sites: Array, /) -> Array:
        """For sites (M, dim): zero or less where admissible, and larger where riskier.

        The edge of the set is found by interpolating scores, so a smooth scale is best.
        """


class Estimator(Protocol):
    """The protocol of an estimator of the admissible set. Any object with this method can be passed to `solve`."""

    def fit(self, task: "RiskTask", /) -> RiskModel:
        """Learn one constraint's admissible set on one region."""


class Samples(NamedTuple):
    """Some of the sites that an estimator simulated, and what it saw there."""

    sites: Array
    failure_share: Array
    excess_quantile: Array


class OutOfBudget(Exception):
    """The simulations asked for would pass the task's budget."""


class RiskTask:
    """One constraint, on one piece of the controls, for one step and one value of the finite states.

    Sites lie in the unit cube of `dim` axes: the continuous states, then the piece's free controls.
    A site is admissible where the mean of `harm(excess)` is below `p`. `general` says that harm is
    the problem's severity rather than failure. `share` is this task's part of a step's budget,
    `peers` the number of tasks in the whole solve, `rng` its own random stream, and `simulations`
    counts what it has spent.
    """

    def __init__(
        self, region: Region, constraint: int, rng: np.random.Generator, share: float = 1.0, peers: int = 1
    ) -> None:
        self.region, self.constraint, self.rng = region, constraint, rng
        self.share, self.peers = share, peers
        self.problem = region.layout.problem
        self.dim, self.noise_dim = region.dim, self.problem.noise_dim
        self.p = risk_levels(self.problem)[constraint]
        self.general = self.problem.severity is not None
        self.simulations = 0
        self.samples: Samples | None = None
        # For the default estimator: its cap, what a like task learned, the sites where a check found a
        # breach, and whether simulation must confirm every decision.
        self.budget = np.inf
        self.previous: Any = None
        self.suspects: Array | None = None
        self.distrusted = False

    def sample(self, sites: Array, replicates: int = 1, noise: str = "random") -> Array:
        """The excess (M, replicates) on fresh noise of a kind that a design names."""
        source = NoiseSource(noise, replicates, self.noise_dim, self.rng)
        excess, size = np.empty((len(sites), replicates)), max(1, BATCH // replicates)
        for start in range(0, len(sites), size):
            batch = sites[start : start + size]
            x, u = (part.repeat(replicates, axis=0) for part in self.region.locate(batch))
            excess[start : start + size] = self._run(x, u, source.draw(len(batch))).reshape(-1, replicates)
        if self.samples is None and len(sites):
            kept = np.linspace(0, len(sites) - 1, min(len(sites), SAMPLES_KEPT)).astype(int)
            quantile = np.quantile(excess[kept], 1 - min(self.p, 1), axis=1)
            self.samples = Samples(sites[kept], (excess[kept] > 0).mean(axis=1), quantile)
        return excess

    def excess(self, sites: Array, z: Array, site: Array | None = None, path: Array | None = None) -> Array:
        """The excess of each site on the same row of `z`, or of `sites[site]` on `z[path]`."""
        x, u = self.region.locate(sites)
        if site is None or path is None:
            site = path = np.arange(len(sites))
        if self.simulations + len(site) > self.budget:
            raise OutOfBudget
        excess = np.empty(len(site))
        for start in range(0, len(site), BATCH):
            rows, paths = site[start : start + BATCH], path[start : start + BATCH]
            excess[start : start + BATCH] = self._run(x.take(rows, 0), u.take(rows, 0), z.take(paths, 0))
        return excess

    def excess_on(self, sites: Array, z: Array) -> Array:
        """The excess (M, len(z)) of every site on the same noise."""
        site, path = np.arange(len(sites)).repeat(len(z)), np.tile(np.arange(len(z)), len(sites))
        return self.excess(sites, z, site, path).reshape(len(sites), len(z))

    def harm(self, excess: Array) -> Array:
        return np.asarray(harm(self.problem, excess), dtype=float)

    def _run(self, x: Array, u: Array, z: Array) -> Array:
        self.simulations += len(x)
        return simulate(self.problem, self.region.n, x, u, z).excess[:, self.constraint]
