"""Nested Monte Carlo, plain and interpolated: Sections 2.1 and 4.1.1 of Balata et al. (2021)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.estimators.fixed_design import Below, OnDesign, WithMargin, mean_and_bound, risk_model
from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import NOISES, Design, NoiseSource, Sobol
from rmcpc.model.problem import harm
from rmcpc.numerics.multilinear import Table, mesh
from rmcpc.regressors.training_data import product_axes
from rmcpc.runtime.checks import Array, choice, count

# A triangulation's size grows exponentially with its dimension.
MOST_TRIANGULATED_INPUTS = 4
MOST_INTERPOLATED_SITES = 200_000
MOST_REPLICATES = 2**20


@dataclass(frozen=True, kw_only=True)
class NestedMonteCarlo(WithMargin):
    """No model: every state and control asked about is simulated on the same `replicates` inner paths.

    On a `budget` it simulates only the nodes of a grid, on as many paths as that allows, and
    interpolates the quantile of the excess between them.
    """

    replicates: int = 1_000
    noise: str = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "replicates", count("replicates", self.replicates, least=2, most=MOST_REPLICATES)
        )
        Design(replicates=self.replicates, noise=choice("noise", self.noise, NOISES))

    def fit(self, task: RiskTask) -> Simulated | Below:
        if self.budget is None:
            return self._inner_paths(task)
        fewest = 2 * math.ceil(self._trials_to_see(task, 1) / 2)
        allowance = self._allowance(task, fewest * 2**task.dim)
        most = allowance / max(fewest, min(self.replicates, math.isqrt(allowance)))
        nodes = max(int(min(most, MOST_INTERPOLATED_SITES) ** (1 / max(task.dim, 1))), 2)
        sites = mesh([np.linspace(0, 1, nodes)] * task.dim)
        replicates = min(allowance // len(sites) // 2 * 2, MOST_REPLICATES)
        model = replace(self, replicates=replicates)._inner_paths(task)
        model.by_probit = False  # Nodes are far apart, and a quantile bends less than a probability.
        scores = model.score(sites)
        task.simulations += model.simulations
        return Below(_Triangulated(sites, scores))

    def _inner_paths(self, task: RiskTask) -> Simulated:
        margin = self._margin(task)
        self._require_replicates(task, self.replicates, failures=1)
        z = NoiseSource(self.noise, self.replicates, task.noise_dim, task.rng).draw(1)
        sample = TailSample(z, np.full(len(z), 1 / len(z)))
        if task.general:
            level = margin.level(task.p)
            return _MeanSeverity(task.region, task.constraint, level, sample, deviations=margin.deviations)
        # Halfway between two counts of failures, so that rounding cannot tip a comparison.
        level = (np.ceil(round(margin.share_allowed(task.p, len(z)) * len(z), 6)) - 0.5) / len(z)
        return Simulated(task.region, task.constraint, level, sample, by_probit=True)


@dataclass(eq=False)
class _MeanSeverity(Simulated):
    """The risk is the mean severity plus `deviations` of its standard errors."""

    deviations: float = 0.0

    def _risk(self, excess: Array, weights: Array) -> Array:
        return mean_and_bound(harm(self.region.layout.problem, excess), self.deviations)[:, 1]


@dataclass(frozen=True, kw_only=True)
class InterpolatedMonteCarlo(OnDesign):
    """Each site's share of failures, interpolated linearly: on a grid, or else on a triangulation."""

    design: Design = Sobol(1_000, replicates=100)

    most_sites = MOST_INTERPOLATED_SITES
    least_replicates = 2
    failures_a_site = 1.0

    def _fit(self, task: RiskTask) -> Below:
        margin = self._margin(task)
        sites, risk, bound = self._simulate_risk(task)
        if task.general:
            return Below(_Triangulated(sites, bound), margin.level(task.p))
        surface = _Triangulated(sites, risk)
        return risk_model(task, surface, surface, margin.share_allowed(task.p, self.design.replicates))


@dataclass(frozen=True, eq=False)
class _Triangulated:
    """Linear on each simplex, or multilinear on a grid.

    Beyond the hull, or with many inputs, it weighs the nearest sites by inverse squared distance.
    """

    sites: Array
    values: Array

    @cached_property
    def _linear(self) -> Any:
        from scipy.interpolate import LinearNDInterpolator

        dim, axes = self.sites.shape[1], product_axes(self.sites)
        if dim == 1:
            places, first = np.unique(self.sites, return_index=True)
            return Table((places,), self.values[first]) if len(places) > 1 else None
        if axes is not None and all(len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes):
            return Table(tuple(axes), self.values.reshape([len(axis) for axis in axes]))
        if dim <= MOST_TRIANGULATED_INPUTS and np.linalg.matrix_rank(self.sites - self.sites[0]) == dim:
            return LinearNDInterpolator(self.sites, self.values)
        return None

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.sites)

    def predict(self, sites: Array) -> Array:
        if len(self.values) == 1:
            return self.values.repeat(len(sites))
        values = np.full(len(sites), np.nan) if self._linear is None else self._linear(sites)
        beyond = np.isnan(values)
        ranks = range(1, min(self.sites.shape[1] + 1, len(self.sites)) + 1)
        distances, nearest = self._tree.query(sites[beyond], ranks)
        weights = 1 / (distances**2 + 1e-30)
        values[beyond] = (weights * self.values[nearest]).sum(axis=1) / weights.sum(axis=1)
        return values
