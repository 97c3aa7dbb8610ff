"""The compiled choice of a control, where values and scores are both tables.

Interpolated at a state, both are piecewise linear along each grid line of the controls. The least
value on a line is therefore at a node or where a score crosses zero; a parabola refines a minimum
between nodes where the values are smooth. With several components, the best point of all lines is then polished.
"""

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.core.compiled import compiled, compiled_in_place, inlined
from rmcpc.core.tables import corner_weights

# Crossings are taken this share of a gap inside, so that rounding cannot leave them outside.
INSIDE = 1e-6


@inlined
def _blend(table: Array, base: int, offsets: Array, weights: Array) -> float:
    """The weighted sum of the entries at base + offsets."""
    if len(offsets) == 4:  # Two states is the common case, and gains much from being unrolled.
        near = weights[0] * table[np.uint64(base)] + weights[1] * table[np.uint64(base + offsets[1])]
        return near + (
            weights[2] * table[np.uint64(base + offsets[2])]
            + weights[3] * table[np.uint64(base + offsets[3])]
        )
    total = 0.0
    for corner in range(len(offsets)):
        total += weights[corner] * table[np.uint64(base + offsets[corner])]
    return total


@inlined
def _blend_run(
    table: Array, base: int, offsets: Array, weights: Array, size: int, out: Array, at: int
) -> None:
    """`_blend` for `size` bases in a row, into `out` from `at`."""
    for j in range(size):
        out[np.uint64(at + j)] = _blend(table, base + j, offsets, weights)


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
def _best_on_line(q: Array, s: Array, size: int, constraints: int, nodes: int) -> tuple[float, float]:
    """As `_scan_line` for a line of its own, moved to the bottom of a parabola where that is better."""
    best, place = _scan_line(q, s, size, constraints, 0, 1, nodes)
    node = int(place)
    if best == np.inf or place != node or node < 1 or node > nodes - 2:
        return best, place
    before, after = q[node - 1] - q[node], q[node + 1] - q[node]
    bend = before + after
    smooth = before >= 0 and after >= 0 and bend > 0
    # At a kink the bend stands alone; there the node is the better guess.
    first = max(min(node - 1, nodes - 4), 1)
    for beside in range(first, min(first + 3, nodes - 1)):
        smooth &= 0.3 * bend < q[beside - 1] - 2 * q[beside] + q[beside + 1] < 3 * bend
    if not smooth:
        return best, place
    aim = (before - after) / (2 * bend)
    length, toward = abs(aim), node + 1 if aim > 0 else node - 1
    for constraint in range(constraints):
        near, far = s[constraint * size + node], s[constraint * size + toward]
        if far > 0:
            length = min(length, max(near / (near - far) - INSIDE, 0.0))
    return best + bend * length * (length / 2 - abs(aim)), place + length * (toward - node)


@inlined
def _scan_piece(
    q: Array, s: Array, size: int, constraints: int, dim: int, nodes: int, places: Array
) -> float:
    """The least admissible value on any grid line. Its place on each axis goes into `places`."""
    found, found_start, along, found_place, stride = np.inf, 0, 1, 0.0, 1
    for _ in range(dim):
        for outer in range(0, size, stride * nodes):
            for start in range(outer, outer + stride):
                value, place = _scan_line(q, s, size, constraints, start, stride, nodes)
                if value < found:
                    found, found_start, along, found_place = value, start, stride, place
        stride *= nodes
    for axis in range(dim):
        stride //= nodes
        places[axis] = found_place if stride == along else found_start // stride % nodes
    return found


@inlined
def _polish(
    q: Array,
    s: Array,
    size: int,
    constraints: int,
    dim: int,
    nodes: int,
    places: Array,
    line_q: Array,
    line_s: Array,
    found: float,
) -> float:
    """Leave the grid lines: search along each axis in turn, through the point reached so far."""
    for turn in range(2 * dim - 1):
        along = turn % dim
        for j in range(nodes):
            line_q[j] = 0.0
            for constraint in range(constraints):
                line_s[constraint * nodes + j] = 0.0
        for corner in range(1 << dim):
            weight, start, stride, step = 1.0 - (corner >> along & 1), 0, 1, 1
            for axis in range(dim - 1, -1, -1):
                if axis == along:
                    step = stride
                else:
                    below, upper = min(int(places[axis]), nodes - 2), corner >> axis & 1
                    weight *= places[axis] - below if upper else 1 - (places[axis] - below)
                    start += (below + upper) * stride
                stride *= nodes
            for j in range(nodes if weight > 0 else 0):
                line_q[j] += weight * q[start + j * step]
                for constraint in range(constraints):
                    line_s[constraint * nodes + j] += weight * s[constraint * size + start + j * step]
        value, place = _best_on_line(line_q, line_s, nodes, constraints, nodes)
        if value < np.inf:
            found, places[along] = min(found, value), place
    return found


@compiled
def least_by_piece(values: Array, columns: Array) -> Array:
    floors = np.empty(len(values) * (len(columns) - 1), dtype=values.dtype)
    for node in range(len(values)):
        for piece in range(len(columns) - 1):
            least = values[node, columns[piece]]
            for column in range(np.uint64(columns[piece]), np.uint64(columns[piece + 1])):
                least = min(least, values[node, column])
            floors[node * (len(columns) - 1) + piece] = least
    return floors


Located = tuple[
    Array, Array, Array, Array
]  # a flat table, and each row's first corner, shares, and corner offsets


def scan(
    values: Located,
    floors: Array,
    scores: Located,
    constraints: int,
    columns: Array,
    varies: Array,
    nodes: int,
    ends: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """Each row's best control and its value, which is infinite if nothing is admissible.

    `floors` has each piece's least value at each node. `ends` has the pieces' low ends, high ends
    and availability, by piece and then by row or one for all rows.
    """
    rows, width, dims = len(values[1]), columns[-1], varies.sum(axis=1)
    controls, least = np.zeros((rows, varies.shape[1])), np.empty(rows)
    by_value = (
        *values[:3],
        values[3] * width,
        np.empty(len(values[3])),
        np.empty(width),
        floors,
        values[3] * len(dims),
    )
    by_score = (
        *scores[:3],
        scores[3] * width * constraints,
        np.empty(len(scores[3])),
        np.empty(width * constraints),
    )
    # With one component there is nothing to polish, and None spares compiling that.
    lines = (np.empty(nodes), np.empty(nodes * constraints)) if dims.max() > 1 else None
    shape = constraints, columns, varies, dims, nodes
    _scan(by_value, by_score, shape, ends, np.empty(varies.shape[1]), lines, controls, least)
    return controls, least


@compiled_in_place
def _scan(
    by_value: tuple[Array, ...],
    by_score: tuple[Array, ...],
    shape: tuple[int, Array, Array, Array, int],
    ends: tuple[Array, Array, Array],
    places: Array,
    lines: tuple[Array, Array] | None,
    controls: Array,
    least: Array,
) -> None:
    values, value_first, value_shares, value_offsets, value_weights, q, floors, floor_offsets = by_value
    scores, score_first, score_shares, score_offsets, score_weights, s = by_score
    constraints, columns, varies, dims, nodes = shape
    lows, highs, available = ends
    width = columns[-1]
    for row in range(len(least)):
        corner_weights(value_shares, row, value_weights)
        corner_weights(score_shares, row, score_weights)
        best, own = np.inf, np.uint64(min(row, lows.shape[1] - 1))
        for piece in range(len(dims)):
            # No control of a piece can beat the blend of its least values at the corners.
            found = _blend(floors, value_first[row] * len(dims) + piece, floor_offsets, value_weights)
            if found >= best or not available[piece, own]:
                continue
            dim, size = dims[piece], columns[piece + 1] - columns[piece]
            base = score_first[row] * constraints * width + columns[piece]
            if dim == 0:
                for constraint in range(constraints):
                    if _blend(scores, base + constraint * width, score_offsets, score_weights) > 0:
                        found = np.inf
            else:
                for constraint in range(constraints):
                    _blend_run(
                        scores,
                        base + constraint * width,
                        score_offsets,
                        score_weights,
                        size,
                        s,
                        constraint * size,
                    )
                _blend_run(
                    values,
                    value_first[row] * width + columns[piece],
                    value_offsets,
                    value_weights,
                    size,
                    q,
                    0,
                )
                if dim == 1:
                    found, places[0] = _best_on_line(q, s, size, constraints, nodes)
                elif lines is not None:
                    found = _scan_piece(q, s, size, constraints, dim, nodes, places)
                    if found < np.inf:
                        found = _polish(
                            q, s, size, constraints, dim, nodes, places, lines[0], lines[1], found
                        )
            if found >= best:
                continue
            best, axis = found, 0
            for component in range(varies.shape[1]):
                controls[row, component] = low = lows[piece, own, component]
                if varies[piece, component]:
                    share, high = places[axis] / (nodes - 1), highs[piece, own, component]
                    controls[row, component] = high if share >= 1 else low + share * (high - low)
                    axis += 1
        least[row] = best
