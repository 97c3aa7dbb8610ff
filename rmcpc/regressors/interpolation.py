"""The default regressor on a grid: it passes through every node."""

from dataclasses import dataclass

import numpy as np

from rmcpc.designs import Design, Grid
from rmcpc.numerics.multilinear import Table
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError


@dataclass(frozen=True)
class Interpolation:
    """Multilinear interpolation. It smooths nothing, so it wants many replicates on common noise."""

    def design(self, dim: int) -> Design:
        return Grid(max(3, min(101, int(20_000 ** (1 / max(dim, 1))))), replicates=32, noise="common")

    def fit(self, sites: Array, targets: Array) -> "Interpolant":
        axes, places = zip(*(np.unique(column, return_inverse=True) for column in sites.T), strict=True)
        shape = tuple(map(len, axes))
        if np.prod(shape, dtype=float) <= len(sites) and min(shape) > 1:
            nodes = np.ravel_multi_index(places, shape)
            counts = np.bincount(nodes, minlength=int(np.prod(shape)))
            if counts.all():
                return Interpolant(Table(axes, (np.bincount(nodes, targets) / counts).reshape(shape)))
        raise InputError(
            "Interpolation needs the sites of a full grid: use rmcpc.designs.Grid, or another regressor"
        )


@dataclass(frozen=True, eq=False)
class Interpolant:
    table: Table

    def predict(self, sites: Array) -> Array:
        return self.table(sites)
