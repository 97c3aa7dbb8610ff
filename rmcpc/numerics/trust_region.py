"""One step of the search over controls: the minimum of a separable model, under its constraints.

Side 2a is down axis a, and side 2a + 1 is up. A move of t from 0 to 1 toward a side's probe changes
the value by slope · t + bend · t², and each score in proportion. Each constraint gets the least price
at which the best move respects it.
"""

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled_in_place, inlined

MOST_CYCLES = 12


def propose(centres: Array, steps: Array, gains: Array, changes: Array, scores: Array) -> tuple[Array, Array]:
    """From each row's probes (rows, sides), its next position and the scores that the model expects there."""
    proposals, expected = centres.copy(), scores.copy()
    _propose(
        steps, gains, changes, proposals, expected, np.empty((4, gains.shape[1])), np.empty(scores.shape[1])
    )
    return proposals, expected


@inlined
def _respond(model: Array, changes: Array, row: int, prices: Array, watched: int) -> float:
    """Fill in the best move at these prices, and return the watched score's change."""
    change = 0.0
    for down in range(0, model.shape[1], 2):
        best, chosen, length = 0.0, down, 0.0
        for side in range(down, down + 2):
            reach, tilt, bend = model[0, side], model[1, side], model[2, side]
            for constraint in range(len(prices)):
                tilt += prices[constraint] * changes[row, side, constraint]
            t = min(max(-tilt / (2 * bend), 0.0), 1.0) if reach > 0 else 0.0
            model[3, side] = 0.0
            if (tilt + bend * t) * t < best:
                best, chosen, length = (tilt + bend * t) * t, side, t
        model[3, chosen] = length
        if watched >= 0:
            change += length * changes[row, chosen, watched]
    return change


@inlined
def _set_price(model: Array, changes: Array, row: int, prices: Array, constraint: int, score: float) -> bool:
    """Say whether the price had to change."""
    size = 1e-100
    for side in range(model.shape[1]):
        size = max(size, abs(changes[row, side, constraint]))
    allowed, before = -score - 1e-7 * size, prices[constraint]
    over = _respond(model, changes, row, prices, constraint) - allowed
    if over <= 0 and (before == 0 or over > -1e-3 * size):
        return False
    prices[constraint] = 0.0
    if before == 0 or _respond(model, changes, row, prices, constraint) > allowed:
        low, high = 1e-5 / size, 1e5 / size
        for _ in range(26):
            prices[constraint] = np.sqrt(low * high)
            over = _respond(model, changes, row, prices, constraint) - allowed
            low, high = (low, prices[constraint]) if over <= 0 else (prices[constraint], high)
            if -1e-4 * size < over <= 0:
                break
        prices[constraint] = high
    return prices[constraint] != before


@compiled_in_place
def _propose(
    steps: Array, gains: Array, changes: Array, at: Array, scores: Array, model: Array, prices: Array
) -> None:
    """The rows of `model` are scratch space for each side's reach, slope, bend and move."""
    sides, constraints = gains.shape[1], scores.shape[1]
    for row in range(len(at)):
        scale = 1e-300
        for side in range(sides):
            room = at[row, side // 2] if side % 2 == 0 else 1 - at[row, side // 2]
            model[0, side], scale = min(steps[row], room), max(scale, abs(gains[row, side]))
        for side in range(sides):
            own, other, gain, curve = model[0, side], model[0, side ^ 1], gains[row, side], 0.0
            if min(own, other) > 1e-3 * steps[row]:
                curve = (gain / own + gains[row, side ^ 1] / other) / (own + other) * own * own
                # Prices find the edge only if the model is convex, so a concave slope is straightened.
                if curve < 0 <= gain:
                    gain = -gains[row, side ^ 1] * own / other
                for constraint in range(constraints):
                    opposite = changes[row, side ^ 1, constraint] * own / other
                    if opposite > 1e-9 * abs(changes[row, side, constraint]):
                        changes[row, side, constraint] = max(changes[row, side, constraint], -opposite)
            # A little more curvature makes the move continuous in the prices.
            model[1, side], model[2, side] = (gain - max(curve, 0.0)) / scale, max(curve / scale, 1e-2)
        for constraint in range(constraints):
            prices[constraint] = 0.0
        for _ in range(MOST_CYCLES if constraints > 1 else 1):
            changed = False
            for constraint in range(constraints):
                changed |= _set_price(model, changes, row, prices, constraint, scores[row, constraint])
            if not changed:
                break
        _respond(model, changes, row, prices, -1)
        for side in range(sides):
            shifted = at[row, side // 2] + model[3, side] * model[0, side] * (2 * (side % 2) - 1)
            at[row, side // 2] = min(max(shifted, 0.0), 1.0)
            for constraint in range(constraints):
                scores[row, constraint] += model[3, side] * changes[row, side, constraint]
