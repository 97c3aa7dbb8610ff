"""Compiled passes over the rows of states and controls, which NumPy is slow at for narrow arrays."""

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.core.compiled import compiled


@compiled
def outside_rows(values: Array, ends: Array) -> Array:
    """The rows with a column in none of its pieces; `ends` is (columns, pieces, 2), padded with NaN."""
    outside = np.zeros(len(values), dtype=np.bool_)
    inside = np.empty(len(values), dtype=np.bool_)
    for column in range(ends.shape[0]):
        inside[:] = False
        for piece in range(ends.shape[1]):
            low, high = ends[column, piece, 0], ends[column, piece, 1]
            for row in range(len(values)):
                inside[row] |= (values[row, column] >= low) & (values[row, column] <= high)
            if piece + 1 < ends.shape[1] and np.isnan(ends[column, piece + 1, 0]):
                break
        for row in range(len(values)):
            outside[row] |= not inside[row]
    return np.flatnonzero(outside)


@compiled
def add_level(index: Array, x: Array, column: int, middles: Array) -> None:
    """Append to each index, as its last digit, the level that the column is nearest to."""
    for row in range(len(x)):
        level, span = 0, len(middles)
        while span > 1:
            level += span // 2 * (x[row, column] > middles[np.uint64(level + span // 2 - 1)])
            span -= span // 2
        if span:
            level += x[row, column] > middles[np.uint64(level)]
        index[row] = index[row] * (len(middles) + 1) + level


@compiled
def rescale(values: Array, columns: Array, low: Array, width: Array, out: Array) -> None:
    """Fill the first columns of `out` with these columns of `values`, scaled and clipped to [0, 1]."""
    for axis, column in enumerate(columns):
        shift, scale = low[axis], 1 / width[axis]
        for row in range(len(values)):
            out[row, axis] = min(max((values[row, column] - shift) * scale, 0.0), 1.0)
