"""The values of one round of an endless solve, as the next round's terminal cost.

They are copied into a table or a spline, so that no policy holds the one before it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmcpc.discretisation.partition import Layout, groups
from rmcpc.numerics.multilinear import Lattice, interpolate, mesh
from rmcpc.regressors.spline import Spline, SplineSurface
from rmcpc.runtime.checks import Array

# Nodes on each axis by the number of continuous states, and in all. More states get a spline on so many sites.
NODES, MOST_NODES = {0: 1, 1: 601, 2: 61}, 40_000
SITES, LEAST_SITES = 3_000, 300
# The weights of an extrapolation sum to at most this in size, which bounds how far it can overshoot.
MOST_LEVERAGE = 30.0


@dataclass(frozen=True, eq=False)
class TableEnding:
    """`values` by cell and node."""

    layout: Layout
    axes: tuple[Array, ...]
    values: Array

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.axes)

    def __call__(self, x: Array) -> Array:
        return interpolate(self.lattice, self.values, x, self.layout.cell_of(x), self.layout.continuous)


@dataclass(frozen=True, eq=False)
class SplineEnding:
    """A surface for each cell. It never falls below `floor`, so a stray polynomial cannot lure paths away."""

    layout: Layout
    surfaces: list[SplineSurface]
    floor: float

    def __call__(self, x: Array) -> Array:
        values = np.empty(len(x))
        for cell, rows in groups(self.layout.cell_of(x)):
            values[rows] = self.surfaces[cell].predict(x[rows][:, self.layout.continuous])
        return np.maximum(values, self.floor)


def fit_ending(
    layout: Layout, value: Callable[[Array], Array], visited: Array, rng: np.random.Generator
) -> TableEnding | SplineEnding:
    """Copy `value`, less its mean on the `visited` states, and most exactly near them."""
    dim, cells, near = len(layout.continuous), len(layout.cells), visited[:, layout.continuous]
    if dim in NODES:
        nodes = int(min(NODES[dim], (MOST_NODES / cells) ** (1 / max(dim, 1))))
        axes = tuple(_axis(*each, nodes) for each in zip(layout.low, layout.high, near.T, strict=True))
        sites = mesh(axes)
    else:
        sites = near[rng.integers(len(near), size=max(SITES // cells, LEAST_SITES))]
        reach = 0.5 * near.std(axis=0) + 1e-3 * (layout.high - layout.low)
        sites = np.clip(sites + reach * rng.standard_normal(sites.shape), layout.low, layout.high)
    x = layout.states(np.arange(cells).repeat(len(sites)), np.tile(sites, (cells, 1)))
    both = value(np.vstack([x, visited[:LEAST_SITES]]))
    values = (both[: len(x)] - both[len(x) :].mean()).reshape(cells, -1)
    if dim in NODES:
        return TableEnding(layout, axes, values)
    return SplineEnding(
        layout, [Spline().fit(sites, each) for each in values], float(values.min() - 0.1 * np.ptp(values))
    )


def _axis(low: float, high: float, visited: Array, nodes: int) -> Array:
    """A third of the nodes cover the interval, a third the surroundings of the paths, and a third lie on them."""
    shares, reach = np.linspace(0, 1, max(nodes // 3, 2)), np.ptp(visited) / 2
    around = visited.min() - reach + 4 * reach * shares
    places = np.r_[low + (high - low) * shares, around, np.quantile(visited, shares, method="nearest")]
    axis = np.unique(np.clip(places, low, high))
    return np.asarray(axis[np.diff(axis, prepend=-np.inf) > 1e-9 * (high - low)])


def mixing_weights(changes: Array) -> Array:
    """Weights that sum to one, for iterates whose last `changes` (iterates, states) they best cancel.

    This is Anderson acceleration (Walker and Ni 2011). It extrapolates values that creep, and
    averages those that are noisy or that cycle.
    """
    centred = changes - changes.mean(axis=1, keepdims=True)
    gram = centred @ centred.T
    for ridge in (np.trace(gram) / len(gram) or 1.0) * 10.0 ** np.arange(-10, 4):
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), np.ones(len(gram)))
        weights /= weights.sum()
        if np.abs(weights).sum() <= MOST_LEVERAGE:
            break
    return weights
