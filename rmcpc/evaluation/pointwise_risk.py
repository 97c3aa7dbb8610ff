"""The true risk at given states and controls, by simulation on common noise, for drawing its contour at p."""

import math

import numpy as np

from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.protocol import BATCH
from rmcpc.model.problem import Problem, harm, risk_levels
from rmcpc.numerics.quadrature import normal_quantile, sobol
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed, stream

DEFAULT_BUDGET = 50_000_000
SURE = 3  # standard errors
PRECISION = 0.02  # A point is left once its standard error is this share of p.
FIRST_FAILURES = 10  # The first round expects at least this many failures at a risk of p.
SEVERITY_PATHS = 1_024


def first_paths(problem: Problem, p: float) -> int:
    """The paths that every point gets."""
    return int(2 ** math.ceil(math.log2(FIRST_FAILURES / p))) if problem.severity is None else SEVERITY_PATHS


def pointwise_risk(
    problem: Problem, n: int, x: Array, u: Array, constraint: int, budget: int, seed: int
) -> tuple[Array, Array]:
    """Each row's risk and standard error. Each round doubles the paths of the rows that may lie either side of p."""
    p, rng = risk_levels(problem)[constraint], stream(resolve_seed(seed), "pointwise risk")
    size = first_paths(problem, p)
    if size * len(x) > budget:
        raise InputError(
            f"at p = {p:g} this map takes at least {size * len(x):,} simulations, past the budget of "
            f"{budget:,}: raise budget, or draw an rmcpc.admissible.Exact set"
        )
    paths, sums, rows = np.zeros(len(x)), np.zeros((2, len(x))), np.arange(len(x))
    while 0 < size * len(rows) <= budget - paths.sum():
        z = normal_quantile(sobol(size, problem.noise_dim, rng))
        for part in np.array_split(rows, min(math.ceil(size * len(rows) / BATCH), len(rows))):
            harms = harm(problem, excess_on(problem, n, x[part], u[part], z))[..., constraint]
            sums[:, part] += harms.sum(axis=1), (harms * harms).sum(axis=1)
        paths[rows] += size
        risk, size = sums[0] / paths, int(paths.max())
        error = np.sqrt(np.maximum(sums[1] / paths - risk**2, 0) / paths)
        rows = rows[((np.abs(risk - p) < 2 * SURE * error) & (error > PRECISION * p))[rows]]
    return risk, error
