"""Compiled passes over the rows of states and controls, which NumPy is slow at for narrow arrays."""

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled

# A column is copied in runs of this many rows, so that the passes over it can use vector instructions.
RUN = 512
MOST_COUNTED_LEVELS = 32


@compiled
def outside_rows(values: Array, ends: Array) -> Array:
    """The rows with a column in none of its pieces; `ends` is (columns, pieces, 2), padded with NaN."""
    rows, found = np.empty(len(values), dtype=np.int64), 0
    run, inside, everywhere = np.empty(RUN), np.empty(RUN, np.int64), np.empty(RUN, np.int64)
    for start in range(0, len(values), RUN):
        size, kept = min(RUN, len(values) - start), 0
        for i in range(size):
            everywhere[i] = 1
        for column in range(ends.shape[0]):
            for i in range(size):
                run[i], inside[i] = values[np.uint64(start + i), column], 0
            for piece in range(ends.shape[1]):
                low, high = ends[column, piece, 0], ends[column, piece, 1]
                for i in range(0 if np.isnan(low) else size):
                    inside[i] |= (run[i] >= low) & (run[i] <= high)
            for i in range(size):
                everywhere[i] &= inside[i]
        for i in range(size):
            kept += everywhere[i]
        for i in range(size if kept < size else 0):
            rows[found] = start + i
            found += 1 - everywhere[i]
    return rows[:found]


@compiled
def add_level(index: Array, x: Array, column: int, middles: Array) -> None:
    """Append to each index, as its last digit, the level that the column is nearest to."""
    run, levels = np.empty(RUN), np.empty(RUN, np.int64)
    for start in range(0, len(x), RUN):
        size, span = min(RUN, len(x) - start), len(middles)
        for i in range(size):
            run[i], levels[i] = x[np.uint64(start + i), column], 0
        if span <= MOST_COUNTED_LEVELS:
            for middle in middles:
                for i in range(size):
                    levels[i] += run[i] > middle
        else:
            span += 1
            while span > 1:
                half = span // 2
                for i in range(size):
                    levels[i] += half * (run[i] > middles[np.uint64(levels[i] + half - 1)])
                span -= half
        for i in range(size):
            index[np.uint64(start + i)] = index[np.uint64(start + i)] * (len(middles) + 1) + levels[i]


@compiled
def limited_ends(lows: Array, highs: Array, least: Array, most: Array) -> tuple[Array, Array, Array]:
    """Pieces' ends (pieces, controls) drawn in to each row's limits, and where anything is left of them."""
    shape = (len(lows), len(least), lows.shape[1])
    new_lows, new_highs, available = np.empty(shape), np.empty(shape), np.ones(shape[:2], dtype=np.bool_)
    for piece in range(len(lows)):
        for column in range(lows.shape[1]):
            low, high = lows[piece, column], highs[piece, column]
            slack = 1e-9 * max(abs(low), abs(high))
            for row in range(len(least)):
                bottom, top = least[row, column], most[row, column]
                new_lows[piece, row, column] = start = min(max(bottom, low), high)
                new_highs[piece, row, column] = max(start, min(top, high))
                available[piece, row] &= (start >= bottom - slack) & (start <= top + slack)
    return new_lows, new_highs, available


@compiled
def rescale(values: Array, columns: Array, low: Array, width: Array, out: Array) -> None:
    """Fill the first columns of `out` with these columns of `values`, scaled and clipped to [0, 1]."""
    for axis, column in enumerate(columns):
        shift, scale = low[axis], 1 / width[axis]
        for row in range(len(values)):
            out[row, axis] = min(max((values[row, column] - shift) * scale, 0.0), 1.0)


@compiled
def fingerprints(words: Array) -> Array:
    """A 64-bit hash of each row: the sum of SplitMix64's mix of each word with its place."""
    marks = np.empty(len(words), dtype=np.uint64)
    for row in range(len(words)):
        total = np.uint64(0)
        for place in range(words.shape[1]):
            word = words[row, place] + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            total += word ^ (word >> np.uint64(31))
        marks[row] = total
    return marks
