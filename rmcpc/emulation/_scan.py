"""The compiled choice of a control, where values and scores are both tables.

Interpolated at a state, both are piecewise linear along each grid line of the controls. The least
value on a line is therefore at a node or where a score crosses zero; a parabola refines a minimum
between nodes where the values are smooth.
"""

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.core.compiled import compiled, inlined
from rmcpc.core.tables import corner_weights

# Crossings are taken this share of a gap inside, so that rounding cannot leave them outside.
INSIDE = 1e-6


@inlined
def _blend_row(
    table: Array, base: int, offsets: Array, weights: Array, size: int, out: Array, at: int
) -> None:
    """out[at:at + size] = the weighted sum of the runs of the table that start at base + offsets."""
    target = np.uint64(at)
    if len(offsets) == 4:  # Two states is the common case, and one pass is much quicker than four.
        a, b, c, d = (
            np.uint64(base + offsets[0]),
            np.uint64(base + offsets[1]),
            np.uint64(base + offsets[2]),
            np.uint64(base + offsets[3]),
        )
        wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
        for j in range(np.uint64(size)):
            out[target + j] = wa * table[a + j] + wb * table[b + j] + wc * table[c + j] + wd * table[d + j]
        return
    for j in range(np.uint64(size)):
        out[target + j] = 0.0
    for corner in range(len(offsets)):
        source, weight = np.uint64(base + offsets[corner]), weights[corner]
        for j in range(np.uint64(size)):
            out[target + j] += weight * table[source + j]


@inlined
def _scan_line(
    q: Array, s: Array, size: int, constraints: int, start: int, stride: int, nodes: int
) -> tuple[float, float]:
    """The least admissible value on one grid line, and its place in gaps from the line's start."""
    best, place = np.inf, 0.0
    for gap in range(nodes - 1):
        here = np.uint64(start + gap * stride)
        there = here + np.uint64(stride)
        if min(q[here], q[there]) >= best:
            continue
        low, high = 0.0, 1.0
        for constraint in range(constraints):
            row = np.uint64(constraint * size)
            near, far = s[row + here], s[row + there]
            if near > 0:
                low = 2.0 if far > 0 else max(low, min(near / (near - far) + INSIDE, 1.0))
            elif far > 0:
                high = min(high, max(near / (near - far) - INSIDE, 0.0))
        if low <= high:
            share = low if q[here] <= q[there] else high
            value = q[here] + share * (q[there] - q[here])
            if value < best:
                best, place = value, gap + share
    return best, place


@inlined
def _vertex(
    q: Array, s: Array, size: int, constraints: int, node: int, stride: int, index: int, nodes: int
) -> tuple[float, float]:
    """The shift in gaps, and the change of value, to the bottom of a parabola through a node and its neighbours."""
    if index < 1 or index > nodes - 2:
        return 0.0, 0.0
    before, after = q[node - stride] - q[node], q[node + stride] - q[node]
    bend = before + after
    if before < 0 or after < 0 or bend <= 0:
        return 0.0, 0.0
    # At a kink the bend stands alone; there the node is the better guess.
    for side in (-1, 1):
        if 1 <= index + side <= nodes - 2:
            beside = q[node] - 2 * q[node + side * stride] + q[node + 2 * side * stride]
            if beside < 0.3 * bend:
                return 0.0, 0.0
    shift = (before - after) / (2 * bend)
    for constraint in range(constraints):
        if s[constraint * size + node + (stride if shift > 0 else -stride)] > 0:
            return 0.0, 0.0
    return shift, -bend * shift * shift / 2


@compiled
def scan(
    values: Array,
    value_first: Array,
    value_shares: Array,
    value_offsets: Array,
    scores: Array,
    score_first: Array,
    score_shares: Array,
    score_offsets: Array,
    constraints: int,
    columns: Array,
    dims: Array,
    nodes: int,
    available: Array,
) -> tuple[Array, Array, Array]:
    """For each row: the best piece (-1 if nothing is admissible), its positions, and its value."""
    rows, width = len(value_first), columns[-1]
    pieces, positions, least = np.full(rows, -1), np.zeros((rows, dims.max())), np.full(rows, np.inf)
    value_weights, score_weights = np.empty(len(value_offsets)), np.empty(len(score_offsets))
    value_offsets, score_offsets = value_offsets * width, score_offsets * width * constraints
    q, s = np.empty(width), np.empty(width * constraints)
    for row in range(rows):
        corner_weights(value_shares, row, value_weights)
        if constraints:
            corner_weights(score_shares, row, score_weights)
        best = np.inf
        for piece in range(len(dims)):
            if len(available) and not available[piece, row]:
                continue
            size, dim = columns[piece + 1] - columns[piece], dims[piece]
            _blend_row(
                values, value_first[row] * width + columns[piece], value_offsets, value_weights, size, q, 0
            )
            lowest = q[0]
            for j in range(1, size):
                lowest = min(lowest, q[np.uint64(j)])
            if lowest >= best:
                continue
            for constraint in range(constraints):
                base = (score_first[row] * constraints + constraint) * width + columns[piece]
                _blend_row(scores, base, score_offsets, score_weights, size, s, constraint * size)
            if dim == 0:
                worst = 0.0
                for constraint in range(constraints):
                    worst = max(worst, s[constraint])
                if worst <= 0:
                    best, pieces[row] = lowest, piece
                continue
            found, found_start, found_stride, found_place, stride = np.inf, 0, 1, 0.0, 1
            for _ in range(dim):
                outer = 0
                while outer < size:
                    for start in range(outer, outer + stride):
                        value, place = _scan_line(q, s, size, constraints, start, stride, nodes)
                        if value < found:
                            found, found_start, found_stride, found_place = value, start, stride, place
                    outer += stride * nodes
                stride *= nodes
            if found >= best:
                continue
            best, pieces[row], stride = found, piece, 1
            node = found_start + int(found_place) * found_stride
            for axis in range(dim - 1, -1, -1):
                place = found_place if stride == found_stride else float(node // stride % nodes)
                if found_place == int(found_place):
                    shift, change = _vertex(q, s, size, constraints, node, stride, int(place), nodes)
                    place, best = place + shift, best + change
                positions[row, axis] = place / (nodes - 1)
                stride *= nodes
        least[row] = best
    return pieces, positions, least
