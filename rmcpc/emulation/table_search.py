"""The compiled choice of a control, where values and scores are both tables.

Interpolated at a state, both are piecewise linear along each grid line of the controls. The least
value on a line is therefore at a node or where a score crosses zero; a parabola refines a minimum
between nodes where the values are smooth. With several components, the best point of all lines is then polished.
"""

from typing import NamedTuple

import numpy as np

from rmcpc.numerics.multilinear import blend_rows, corner_weights
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, compiled_in_place, inlined, lesser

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
    if len(offsets) == 4:  # Held in locals, since the compiler must assume that `out` overlaps them.
        a, b, c, d = weights[0], weights[1], weights[2], weights[3]
        second, third, fourth = np.uint64(offsets[1]), np.uint64(offsets[2]), np.uint64(offsets[3])
        for j in range(size):
            first = np.uint64(base + j)
            near = a * table[first] + b * table[first + second]
            out[np.uint64(at + j)] = near + (c * table[first + third] + d * table[first + fourth])
        return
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
        if lesser(q[here], q[there]) >= best:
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


@compiled_in_place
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


@compiled_in_place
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
                least = lesser(values[node, column], least)
            floors[node * (len(columns) - 1) + piece] = least
    return floors


# A flat table, and each row's first corner, shares, and corner offsets.
Located = tuple[Array, Array, Array, Array]


class Pieces(NamedTuple):
    columns: Array  # where each piece begins in a table's row, and last the row's width
    varies: Array  # by (piece, component)
    dims: Array
    nodes: int  # on each free component
    points: Array  # the pieces with no free component
    ranges: Array  # the others


def scan(
    values: Located,
    floors: Array,
    scores: Located,
    constraints: int,
    pieces: Pieces,
    ends: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """Each row's best control and its value, which is infinite if nothing is admissible.

    `floors` has each piece's least value at each node. `ends` is from `Layout.ends`.
    """
    controls, least = _scan_points(
        (floors, *values[1:]), scores, constraints, pieces.columns, pieces.points, ends
    )
    if not len(pieces.ranges):
        return controls, least
    width, components = pieces.columns[-1], pieces.varies.shape[1]
    value_scratch = np.empty(len(values[3])), np.empty(width)
    score_scratch = np.empty(len(scores[3])), np.empty(width * constraints)
    by_value = (*values[:3], values[3] * width, *value_scratch, floors, values[3] * len(pieces.dims))
    by_score = (*scores[:3], scores[3] * width * constraints, *score_scratch)
    # With one component there is nothing to polish, and None spares compiling that.
    lines = (np.empty(pieces.nodes), np.empty(pieces.nodes * constraints)) if pieces.dims.max() > 1 else None
    _scan_ranges(
        by_value, by_score, constraints, (*pieces,), ends, np.empty(components), lines, controls, least
    )
    return controls, least


def compile_ahead() -> None:
    """Compile `scan` for its usual types, on a table of one node with one point and one range of controls."""
    one, ends = np.arange(1), np.zeros((2, 1, 1))
    table = np.zeros(3, dtype=np.float32), one, np.empty((0, 1)), one
    pieces = Pieces(np.array([0, 1, 3]), np.array([[False], [True]]), np.arange(2), 2, one, one + 1)
    scan(table, table[0], table, 0, pieces, (ends, ends, np.ones((2, 1), dtype=bool)))


@compiled
def _scan_points(
    floors: Located,
    scores: Located,
    constraints: int,
    columns: Array,
    points: Array,
    ends: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """The best of the isolated controls. Each takes passes over all rows, so that no branch is mispredicted."""
    lows, _, available = ends
    rows = len(floors[1])
    least, found, score = np.full(rows, np.inf), np.empty(rows), np.empty(rows)
    winners, weights = np.zeros(rows, dtype=np.int64), np.empty(len(floors[3]))
    for piece in points:
        blend_rows(*floors, len(columns) - 1, piece, weights, found)
        for constraint in range(constraints):
            blend_rows(
                *scores, constraints * columns[-1], constraint * columns[-1] + columns[piece], weights, score
            )
            for row in range(rows):
                found[row] = np.inf if score[row] > 0 else found[row]
        for row in range(rows if available.shape[1] == rows else 0):
            found[row] = found[row] if available[piece, row] else np.inf
        for row in range(rows):
            winners[row] = piece if found[row] < least[row] else winners[row]
            least[row] = found[row] if found[row] < least[row] else least[row]
    controls = np.empty((rows, lows.shape[2]))
    for component in range(lows.shape[2]):
        for row in range(rows):
            controls[row, component] = lows[np.uint64(winners[row]), 0, component]
    return controls, least


@compiled_in_place
def _scan_ranges(
    by_value: tuple[Array, ...],
    by_score: tuple[Array, ...],
    constraints: int,
    pieces: tuple[Array, Array, Array, int, Array, Array],
    ends: tuple[Array, Array, Array],
    places: Array,
    lines: tuple[Array, Array] | None,
    controls: Array,
    least: Array,
) -> None:
    """Improve `controls` and `least` where a piece with free components is better."""
    values, value_first, value_shares, value_offsets, value_weights, q, floors, floor_offsets = by_value
    scores, score_first, score_shares, score_offsets, score_weights, s = by_score
    columns, varies, dims, nodes, _, ranges = pieces
    lows, highs, available = ends
    width = columns[-1]
    for piece in ranges:
        dim, size = dims[piece], columns[piece + 1] - columns[piece]
        for row in range(len(least)):
            corner_weights(value_shares, row, value_weights)
            # No control of a piece can beat the blend of its least values at the corners.
            found = _blend(floors, value_first[row] * len(dims) + piece, floor_offsets, value_weights)
            own = np.uint64(min(row, lows.shape[1] - 1))
            if found >= least[row] or not available[piece, own]:
                continue
            corner_weights(score_shares, row, score_weights)
            for constraint in range(constraints):
                base = (score_first[row] * constraints + constraint) * width + columns[piece]
                _blend_run(scores, base, score_offsets, score_weights, size, s, constraint * size)
            base = value_first[row] * width + columns[piece]
            _blend_run(values, base, value_offsets, value_weights, size, q, 0)
            if dim == 1:
                found, places[0] = _best_on_line(q, s, size, constraints, nodes)
            elif lines is not None:
                found = _scan_piece(q, s, size, constraints, dim, nodes, places)
                if found < np.inf:
                    found = _polish(q, s, size, constraints, dim, nodes, places, lines[0], lines[1], found)
            if found >= least[row]:
                continue
            least[row], axis = found, 0
            for component in range(varies.shape[1]):
                controls[row, component] = low = lows[piece, own, component]
                if varies[piece, component]:
                    share, high = places[axis] / (nodes - 1), highs[piece, own, component]
                    controls[row, component] = high if share >= 1 else low + share * (high - low)
                    axis += 1
