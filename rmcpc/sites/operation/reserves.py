"""The supply that keeps a step's risk of failure within p, where demand moves within the step.

Let Sₖ be the sum of the k highest demands among the step's parts of h hours. A constant supply s is
enough, even with no recharging, if S₁ − s is within the battery's rate and h (Sₖ − k s) within its usable
energy for every k. An envelope that bounds all the Sₖ at once with probability 1 − p thus gives a safe s.
"""

import math

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.sites.operation.season import Season

# A simulation expects this many paths past the level for p, and allows fewer, as a margin for its own error.
EXPECTED_OUTSIDE, ALLOWED_OUTSIDE = 30, 22
LEAST_P, MOST_DRAWS = 1e-4, 10_000_000
EVERY = 3  # Of the demand's nodes, one in so many is simulated.


def require_within_limits(p: float | None, substeps: int) -> None:
    if substeps > 1 and (p is None or p < LEAST_P or EXPECTED_OUTSIDE / p * substeps > MOST_DRAWS):
        least = max(LEAST_P, EXPECTED_OUTSIDE * substeps / MOST_DRAWS)
        raise InputError(f"with {substeps} substeps, a controller needs a p of at least {least:g}; got {p}")


def envelope(season: Season, rng: np.random.Generator) -> Array:
    """Bounds on Sₖ / k, less the demand at the step's start (slots, nodes, parts)."""
    chain, parts = season.demand, season.substeps
    bounds = np.zeros((season.n_steps, len(chain.nodes), parts))
    if parts == 1:
        return bounds
    assert season.p is not None
    n_paths, nodes = math.ceil(EXPECTED_OUTSIDE / season.p), chain.nodes[::EVERY]
    for slot in range(season.n_steps):
        z, rows = rng.standard_normal((n_paths, parts)), []
        for node in nodes:
            demand = chain.paths(slot * season.dt, season.dt, np.full(n_paths, node), z)[0]
            rows.append(_band(np.cumsum(np.sort(demand).T[::-1] - node, axis=0)) / np.arange(1, parts + 1))
        bounds[slot] = np.column_stack(
            [np.interp(chain.nodes, nodes, column) for column in np.transpose(rows)]
        )
    return bounds


def safe_supply(season: Season, demand: Array, bounds: Array, charge: Array) -> Array:
    """The least supply that covers the envelope, and a demand that stays as it is. `bounds` has parts last."""
    hours = season.dt * np.arange(1, bounds.shape[-1] + 1) / bounds.shape[-1]
    energy = np.maximum(charge - season.min_soc * season.capacity, 0) * season.discharge_efficiency
    lasting = np.maximum(bounds, 0) - np.minimum(season.max_discharge, energy[..., None] / hours)
    return np.asarray(demand + lasting.max(axis=-1))


def _band(sums: Array) -> Array:
    """The mean of each row plus one multiple of its deviation, which few columns pass in any row."""
    mean, deviation = sums.mean(axis=1), sums.std(axis=1)
    worst = ((sums - mean[:, None]) / np.where(deviation > 0, deviation, np.inf)[:, None]).max(axis=0)
    return np.asarray(mean + deviation * np.partition(worst, -ALLOWED_OUTSIDE - 1)[-ALLOWED_OUTSIDE - 1])
