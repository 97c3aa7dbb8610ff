"""The compiled choice of a control, where values and scores are both tables.

Interpolated at a state, both are piecewise linear along each grid line of the controls. The least
value on a line is therefore at a node or where a score crosses zero; a parabola refines a minimum
between nodes where the values are smooth.
"""

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.core.compiled import compiled_in_place, inlined
from rmcpc.core.tables import corner_weights

# Crossings are taken this share of a gap inside, so that rounding cannot leave them outside.
INSIDE = 1e-6


@inlined
def _blend_row(
    table: Array, base: int, offsets: Array, weights: Array, size: int, out: Array, at: int
) -> float:
    """Fill `size` entries of `out` from `at` with the weighted sum of the runs at base + offsets; return the least."""
    target, lowest = np.uint64(at), np.inf
    if len(offsets) == 4:  # Two states is the common case, and gains much from being unrolled.
        a, b = np.uint64(base), np.uint64(base + offsets[1])
        c, d = np.uint64(base + offsets[2]), np.uint64(base + offsets[3])
        wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
        for j in range(np.uint64(size)):
            total = (wa * table[a + j] + wb * table[b + j]) + (wc * table[c + j] + wd * table[d + j])
            out[target + j], lowest = total, total if total < lowest else lowest
        return lowest
    for j in range(np.uint64(size)):
        total = 0.0
        for corner in range(len(offsets)):
            total += weights[corner] * table[np.uint64(base + offsets[corner]) + j]
        out[target + j], lowest = total, total if total < lowest else lowest
    return lowest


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
def _scan_piece(
    q: Array, s: Array, size: int, constraints: int, dim: int, nodes: int
) -> tuple[float, int, int, float]:
    """The least admissible value on any grid line: also the node below it, the line's stride, and the place."""
    found, node, along, found_place, stride = q[0] if dim == 0 else np.inf, 0, 1, 0.0, 1
    for _ in range(dim):
        outer = 0
        while outer < size:
            for start in range(outer, outer + stride):
                value, place = _scan_line(q, s, size, constraints, start, stride, nodes)
                if value < found:
                    found, node, along, found_place = value, start + int(place) * stride, stride, place
            outer += stride * nodes
        stride *= nodes
    return found, node, along, found_place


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


Located = tuple[
    Array, Array, Array, Array
]  # a flat table, and each row's first corner, shares, and corner offsets


def scan(
    values: Located,
    scores: Located,
    constraints: int,
    columns: Array,
    varies: Array,
    nodes: int,
    lows: Array,
    highs: Array,
    available: Array,
) -> tuple[Array, Array]:
    """Each row's best control and its value, which is infinite if nothing is admissible.

    `lows`, `highs` and `available` are by piece, and then by row or one for all rows.
    """
    rows, width = len(values[1]), columns[-1]
    controls, least = np.zeros((rows, varies.shape[1])), np.empty(rows)
    by_value = *values[:3], values[3] * width, np.empty(len(values[3])), np.empty(width)
    by_score = (
        *scores[:3],
        scores[3] * width * constraints,
        np.empty(len(scores[3])),
        np.empty(width * constraints),
    )
    _scan(
        by_value,
        by_score,
        constraints,
        columns,
        varies,
        varies.sum(axis=1),
        nodes,
        lows,
        highs,
        available,
        controls,
        least,
    )
    return controls, least


@compiled_in_place
def _scan(
    by_value: tuple[Array, ...],
    by_score: tuple[Array, ...],
    constraints: int,
    columns: Array,
    varies: Array,
    dims: Array,
    nodes: int,
    lows: Array,
    highs: Array,
    available: Array,
    controls: Array,
    least: Array,
) -> None:
    values, value_first, value_shares, value_offsets, value_weights, q = by_value
    scores, score_first, score_shares, score_offsets, score_weights, s = by_score
    width = columns[-1]
    for row in range(len(least)):
        corner_weights(value_shares, row, value_weights)
        corner_weights(score_shares, row, score_weights)
        best, own = np.inf, min(row, lows.shape[1] - 1)
        for piece in range(len(dims)):
            if not available[piece, own]:
                continue
            size = columns[piece + 1] - columns[piece]
            base = value_first[row] * width + columns[piece]
            if _blend_row(values, base, value_offsets, value_weights, size, q, 0) >= best:
                continue
            worst = -np.inf
            for constraint in range(constraints):
                base = (score_first[row] * constraints + constraint) * width + columns[piece]
                worst = max(
                    worst, _blend_row(scores, base, score_offsets, score_weights, size, s, constraint * size)
                )
            if worst > 0:
                continue
            found, node, along, place = _scan_piece(q, s, size, constraints, dims[piece], nodes)
            if found >= best:
                continue
            best, stride = found, 1
            for component in range(varies.shape[1] - 1, -1, -1):
                low, high = lows[piece, own, component], highs[piece, own, component]
                controls[row, component] = low
                if varies[piece, component]:
                    index = place if stride == along else float(node // stride % nodes)
                    if place == int(place):
                        shift, change = _vertex(q, s, size, constraints, node, stride, int(index), nodes)
                        index, best = index + shift, best + change
                    controls[row, component] = (
                        high if index >= nodes - 1 else low + index / (nodes - 1) * (high - low)
                    )
                    stride *= nodes
        least[row] = best
