"""An admissible set of any shape: the excess with no noise, plus a learned allowance for the noise.

The noise-free excess already has the set's corners and holes, so the allowance is smooth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.adaptive.root_finding import OutOfBudget
from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.protocol import RiskTask
from rmcpc.admissible.screening import Screening
from rmcpc.numerics.quadrature import sobol
from rmcpc.regressors.spline import Spline, SplineSurface
from rmcpc.runtime.checks import Array

ROUNDS = 3
PATHS = 128


@dataclass(frozen=True, eq=False)
class Offset:
    """With a `check`, the fit only guides the search, and each decision is confirmed by simulation."""

    calm: Simulated
    allowance: SplineSurface
    limits: tuple[float, float]
    margin: float
    check: Simulated | None

    cautious = True

    def score(self, sites: Array) -> Array:
        return self.score_at(sites, *self.calm.region.locate(sites))

    def score_at(self, sites: Array, x: Array, u: Array) -> Array:
        return self.calm.score_at(x, u) + np.clip(self.allowance.predict(sites), *self.limits) + self.margin


def near_edge(score: Callable[[Array], Array], task: RiskTask, size: int, among: int) -> Array:
    """The `size` sites, of `among` evenly spread ones, whose scores are nearest to zero."""
    sites = sobol(among, task.dim, task.rng)
    return sites[np.argsort(np.abs(score(sites)), kind="stable")[:size]]


def fit_offset(task: RiskTask, seen: Screening, budget: float, check: Simulated | None) -> Offset:
    """Each round measures the allowance where the last fit put the edge; the last round sets the margin."""
    calm = Simulated.exact(task.region, task.constraint, task.p)
    spent = 0 if check else task.simulations
    size = int((budget - spent) / (ROUNDS + 1) / (PATHS + 17))
    if size < 8:
        raise OutOfBudget
    sites, allowances = np.empty((0, task.dim)), np.empty(0)
    batch = sobol(size, task.dim, task.rng)
    for round_number in range(ROUNDS + 1):
        measured = np.concatenate([_allowances(task, seen, calm, part) for part in np.array_split(batch, 8)])
        if round_number == ROUNDS:
            break
        sites, allowances = np.vstack([sites, batch]), np.concatenate([allowances, measured])
        model = Offset(
            calm, Spline(knots=3).fit(sites, allowances), (allowances.min(), allowances.max()), 0, check
        )
        batch = near_edge(model.score, task, size, among=15 * size)
    misses = measured - np.clip(model.allowance.predict(batch), *model.limits)
    margin = 0.0 if check else float(max(misses.max(), misses.mean() + 3 * misses.std()))
    task.simulations, calm.simulations = task.simulations + calm.simulations, 0
    return Offset(calm, model.allowance, model.limits, margin, check)


def _allowances(task: RiskTask, seen: Screening, calm: Simulated, sites: Array) -> Array:
    """Each call draws fresh noise, so that sampling error shows in the misses and averages out in the fit."""
    noisy = Simulated(task.region, task.constraint, task.p, seen.law.draw(PATHS, task.rng))
    allowances = noisy.score(sites) - calm.score(sites)
    task.simulations += noisy.simulations
    return allowances
