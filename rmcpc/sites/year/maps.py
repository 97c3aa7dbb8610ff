"""A controller's decisions over demand and charge, and the states that its paths reach."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream
from rmcpc.sites.operation.value_tables import TablePolicy

HOURS = (5, 11, 17, 23)
CELLS, PATHS, WARM_UP_DAYS, RECORDED_DAYS = 80, 200, 4, 8
BLUR = 2.0  # the smoothing of the paths, in cells
COVERED = 0.99  # the share of them in the region that counts as reached


class DecisionMap(NamedTuple):
    """One time of day. `generator` and `grid` are in kW, by (running before, charge, demand)."""

    hour: float
    demand: Array
    charge: Array
    generator: Array
    grid: Array
    reached: Array  # (charge, demand)


def decision_maps(policy: TablePolicy, seed: int) -> list[DecisionMap]:
    """At four times of day. The paths are simulated from the season's demand model."""
    site, visits, maps = policy.problem, _visits(policy, seed), []
    low, high = site.states["charge"].low, site.capacity
    ranges = [(low, high if high > low else low + 1), tuple(site.demand.nodes[[0, -1]])]
    for slot in dict.fromkeys(int(hour / site.dt) for hour in HOURS):
        counts, *edges = np.histogram2d(visits[slot, :, 1], visits[slot, :, 0], CELLS, ranges)
        charge, demand = ((each[1:] + each[:-1]) / 2 for each in edges)
        mesh = np.meshgrid([0.0, 1.0], np.minimum(charge, high), demand, indexing="ij")
        x = np.column_stack([each.ravel() for each in mesh[::-1]])
        u = policy(slot, x)
        flows, density = site.operate(slot, x, u, x[:, :1])[0], gaussian_filter(counts, BLUR)
        ordered = np.sort(density, axis=None)
        least = ordered[np.searchsorted(np.cumsum(ordered), (1 - COVERED) * ordered.sum())]
        generator, grid = (
            each.reshape(2, CELLS, CELLS)
            for each in (site.sources(u)[0], (flows.imported - flows.exported) / site.dt)
        )
        maps.append(DecisionMap(slot * site.dt, demand, charge, generator, grid, density >= least))
    return maps


def _visits(policy: TablePolicy, seed: int) -> Array:
    """States (slot, visit, state)."""
    site, rng, states = policy.problem, stream(seed, "maps"), []
    x = np.tile(np.asarray(site.initial_state, dtype=float), (PATHS, 1))
    for n in range((WARM_UP_DAYS + RECORDED_DAYS) * site.n_steps):
        states.append(x)
        x = site.step(n % site.n_steps, x, policy(n, x), rng.standard_normal((PATHS, site.substeps))).state
    days = np.reshape(states, (-1, site.n_steps, PATHS, 3))[WARM_UP_DAYS:]
    return days.swapaxes(0, 1).reshape(site.n_steps, -1, 3)
