"""One step of the search over controls: the minimum of a quadratic model, under its constraints.

Side 2a is down axis a, and side 2a + 1 is up. A move of t from 0 to 1 toward a side's probe changes
the value by slope · t + bend · t², and each score in proportion; `cross` couples the axes. Each
constraint gets the least price at which the best move respects it.
"""

from itertools import permutations
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled_in_place, inlined

MOST_CYCLES, MOST_SWEEPS = 12, 12
# A little curvature, as a share of the largest change probed, makes the move continuous in the prices.
LEAST_BEND = 1e-2
# The rows of the model, by side.
REACH, SLOPE, BEND, MOVE = range(4)


def probe_moves(dim: int) -> Array:
    """The sides, and then each axis up with each other axis down."""
    axes = np.eye(dim)
    trades = [axes[up] - axes[down] for up, down in permutations(range(dim), 2)]
    return np.array([sign * axis for axis in axes for sign in (-1, 1)] + trades)


def propose(centres: Array, steps: Array, gains: Array, changes: Array, scores: Array) -> tuple[Array, Array]:
    """From the changes at each row's `probe_moves`, its next position and the scores expected there."""
    proposals, expected, dim = centres.copy(), scores.copy(), centres.shape[1]
    model, cross = np.empty((4, 2 * dim)), np.zeros((dim, dim))
    _propose(steps, gains, changes, proposals, expected, model, cross, np.empty(scores.shape[1]))
    return proposals, expected


def compile_ahead() -> None:
    """Compile `propose`, on no rows."""
    rows = np.empty((0, 1))
    propose(rows, rows, np.empty((0, 2)), np.empty((0, 2, 1)), rows)


@inlined
def _shift(model: Array, axis: int) -> float:
    down, up = 2 * axis, 2 * axis + 1
    return model[MOVE, up] * model[REACH, up] - model[MOVE, down] * model[REACH, down]


@compiled_in_place
def _respond(model: Array, cross: Array, changes: Array, row: int, prices: Array, watched: Any) -> float:
    """Fill in the best move at these prices, by coordinate descent, and return the watched score's change."""
    for _ in range(MOST_SWEEPS if len(cross) > 1 else 1):
        change = unrest = 0.0
        for axis in range(len(cross)):
            pull, before = 0.0, model[MOVE, 2 * axis + 1] - model[MOVE, 2 * axis]
            for other in range(len(cross)):
                pull += cross[axis, other] * _shift(model, other)
            best, chosen, length = 0.0, 2 * axis, 0.0
            for side in range(2 * axis, 2 * axis + 2):
                reach, bend = model[REACH, side], model[BEND, side]
                tilt = model[SLOPE, side] + pull * reach * (2 * (side % 2) - 1)
                for constraint in range(len(prices)):
                    tilt += prices[constraint] * changes[row, side, constraint]
                t = min(max(-tilt / (2 * bend), 0.0), 1.0) if reach > 0 else 0.0
                model[MOVE, side] = 0.0
                if (tilt + bend * t) * t < best:
                    best, chosen, length = (tilt + bend * t) * t, side, t
            model[MOVE, chosen] = length
            unrest += abs(model[MOVE, 2 * axis + 1] - model[MOVE, 2 * axis] - before)
            if watched >= 0:
                change += length * changes[row, chosen, watched]
        if unrest < 1e-4:
            break
    return change


@compiled_in_place
def _couple(model: Array, cross: Array, gains: Array, row: int, scale: float) -> None:
    """The mixed derivatives, from the trades; no pair is coupled more than convexity allows."""
    dim = len(cross)
    for a in range(dim):
        for b in range(a):
            area = (
                model[REACH, 2 * a + 1] * model[REACH, 2 * b] + model[REACH, 2 * a] * model[REACH, 2 * b + 1]
            )
            alone = gains[row, 2 * a] + gains[row, 2 * a + 1] + gains[row, 2 * b] + gains[row, 2 * b + 1]
            together = gains[row, 2 * dim + a * (dim - 1) + b] + gains[row, 2 * dim + b * (dim - 1) + a - 1]
            most = 1.98 * np.sqrt(_curvature(model, a) * _curvature(model, b))
            mixed = min(max((alone - together) / (area * scale), -most), most) if area > 0 else 0.0
            cross[a, b] = cross[b, a] = mixed


@compiled_in_place
def _curvature(model: Array, axis: int) -> float:
    side = 2 * axis + (model[REACH, 2 * axis + 1] > model[REACH, 2 * axis])
    return model[BEND, side] / model[REACH, side] ** 2


@compiled_in_place
def _set_price(
    model: Array, cross: Array, changes: Array, row: int, prices: Array, constraint: int, score: float
) -> bool:
    """Say whether the price had to change."""
    size = 1e-100
    for side in range(model.shape[1]):
        size = max(size, abs(changes[row, side, constraint]))
    allowed, before = -score - 1e-7 * size, prices[constraint]
    over = _respond(model, cross, changes, row, prices, constraint) - allowed
    if over <= 0 and (before == 0 or over > -1e-3 * size):
        return False
    prices[constraint] = 0.0
    if before == 0 or _respond(model, cross, changes, row, prices, constraint) > allowed:
        low, high = 1e-5 / size, 1e5 / size
        for _ in range(26):
            prices[constraint] = np.sqrt(low * high)
            over = _respond(model, cross, changes, row, prices, constraint) - allowed
            low, high = (low, prices[constraint]) if over <= 0 else (prices[constraint], high)
            if -1e-4 * size < over <= 0:
                break
        prices[constraint] = high
    return prices[constraint] != before


@compiled_in_place
def _propose(
    steps: Array,
    gains: Array,
    changes: Array,
    at: Array,
    scores: Array,
    model: Array,
    cross: Array,
    prices: Array,
) -> None:
    """`model`, `cross` and `prices` are scratch space."""
    sides, constraints = model.shape[1], scores.shape[1]
    for row in range(len(at)):
        scale = 1e-300
        for side in range(sides):
            room = at[row, side // 2] if side % 2 == 0 else 1 - at[row, side // 2]
            model[REACH, side], scale = min(steps[row, side // 2], room), max(scale, abs(gains[row, side]))
        for side in range(sides):
            own, other, gain, curve = model[REACH, side], model[REACH, side ^ 1], gains[row, side], 0.0
            if min(own, other) > 1e-3 * steps[row, side // 2]:
                curve = (gain / own + gains[row, side ^ 1] / other) / (own + other) * own * own
                # Prices find the edge only if the model is convex, so a concave slope is straightened.
                if curve < 0 <= gain:
                    gain = -gains[row, side ^ 1] * own / other
                for constraint in range(constraints):
                    opposite = changes[row, side ^ 1, constraint] * own / other
                    if opposite > 1e-9 * abs(changes[row, side, constraint]):
                        changes[row, side, constraint] = max(changes[row, side, constraint], -opposite)
            model[SLOPE, side], model[BEND, side] = (
                (gain - max(curve, 0.0)) / scale,
                max(curve / scale, LEAST_BEND),
            )
            model[MOVE, side] = 0.0
        _couple(model, cross, gains, row, scale)
        for constraint in range(constraints):
            prices[constraint] = 0.0
        for _ in range(MOST_CYCLES if constraints > 1 else 1):
            changed = False
            for constraint in range(constraints):
                changed |= _set_price(model, cross, changes, row, prices, constraint, scores[row, constraint])
            if not changed:
                break
        _respond(model, cross, changes, row, prices, np.int64(-1))  # A literal would compile it twice.
        for side in range(sides):
            shifted = at[row, side // 2] + model[MOVE, side] * model[REACH, side] * (2 * (side % 2) - 1)
            at[row, side // 2] = min(max(shifted, 0.0), 1.0)
            for constraint in range(constraints):
                scores[row, constraint] += model[MOVE, side] * changes[row, side, constraint]
