"""What the problems with exact answers share: small dynamic programs on grids."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

Array = NDArray[
    Any
]  # Not the package's own alias, so that its earlier versions can be timed on these problems.
# The optimal cost, and a policy that reaches it.
Exact = tuple[float, Callable[[int, Array], Array]]


def kernel(grid: Array, means: Array, sd: float) -> Array:
    """Transition matrix of a normal step on an even grid."""
    weights = np.exp(-0.5 * ((grid[None, :] - means[:, None]) / sd) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def along(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each leading axis."""
    for axis, matrix in enumerate(matrices):
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


def read(grids: Sequence[Any], values: Array, points: Array) -> Array:
    index = [(points[:, i] - g[0]) / (g[1] - g[0]) for i, g in enumerate(grids)]
    return map_coordinates(values, index, order=1, mode="nearest")


def whole(a: Array) -> Array:
    return np.rint(a).astype(int)
