"""The Bellman step of a site, compiled.

A step is planned on its expected demand, so the charge after it follows from the decision. `ahead`
(running, charge node) is the expected cost from then on. The least of the step's cost plus `ahead` is
found by trying the battery's power at evenly spread levels, and at every corner of the cost.

A step's `needs` are that expected demand, the least safe supply, and the least that is safe with an empty
battery. A decision is safe if generator and set point give the second, or generator and import limit the third.
"""

from typing import Any

import numpy as np

from rmcpc.problems.microgrid.power_balance import battery_range, charge_after, settle
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, greater, inlined, lesser

MARGIN = 1e-13  # Supply exceeds a need by this share of it, so that rounding leaves none unserved.
TIE = 1e-6  # Of two plans that cost the same to single precision, the one that trades less now is taken.


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return lesser(greater(value, low), high)


@inlined
def _fuel_cost(plant: Any, output: float) -> float:
    outputs, costs, side = plant.outputs, plant.fuel_costs, 1
    if plant.exponent:
        return costs[-1] * (output / outputs[-1]) ** plant.exponent
    while side < len(outputs) - 1 and output > outputs[side]:
        side += 1
    share = (output - outputs[side - 1]) / greater(outputs[side] - outputs[side - 1], 1e-300)
    return costs[side - 1] + share * (costs[side] - costs[side - 1])


@compiled
def _best(
    limits: Any, plant: Any, prices: Any, needs: Any, charge: float, on: int, ahead: Array, levels: int
) -> tuple[float, float, float]:
    """The least cost with the generator on or off, apart from a start; and its output and the grid's set point."""
    (price, export_price), (demand, safe, safe_alone), hours, outputs = (
        prices,
        needs,
        plant.hours,
        plant.outputs,
    )
    room, most = battery_range(limits, hours, charge)
    low, high = (outputs[0], outputs[-1]) if on else (0.0, 0.0)
    grids = (0.0, limits.import_limit, -limits.export_limit if export_price >= 0 else 0.0)
    if outputs[-1] > 0 and not on and safe > limits.import_limit:
        return np.inf, 0.0, 0.0
    least = greater(demand - most, safe if low + limits.import_limit < safe_alone else -np.inf)
    least = _clip(least + MARGIN * (abs(demand) + most) * (most > 0), low + grids[2], high + grids[1])
    greatest = _clip(demand + room, least, high + grids[1])
    n_grids = 3 if limits.import_limit + limits.export_limit > 0 else 1
    n_outputs = len(outputs) if on else 1
    per_charge = (len(ahead) - 1) / greater(limits.capacity - plant.lowest, 1e-300)
    best, last = (np.inf, 0.0, 0.0), np.nan
    for trial in range(levels + 1 + n_grids * n_outputs):
        corner = trial - levels - 1
        if trial < levels:
            supply = least + (greatest - least) * trial / (levels - 1)
        else:
            supply = demand if corner < 0 else on * outputs[corner // n_grids] + grids[corner % n_grids]
        if (trial >= levels and not least < supply < greatest) or supply == last:
            continue
        last = supply
        # The supply is split between generator and grid, with one of them at a corner.
        for split in range(n_grids + n_outputs - 2 if on and n_grids > 1 else 1):
            output = _clip(
                supply - grids[split] if split < n_grids else outputs[split - n_grids + 1], low, high
            )
            set_point = _clip(supply - output, grids[2], grids[1])
            if output + set_point < supply - 1e-9 * (high + grids[1]):
                continue
            battery, grid, lack = settle(
                limits, demand - output, room, most, set_point, export_price, abs(demand)
            )
            rate = grid * (price if grid > 0 else export_price) + plant.wear_cost * greater(battery, 0.0)
            # A reserve that cannot be held is priced too, so that earlier steps keep charge for it.
            short = greater(lack, 0.0) + plant.risk * greater(safe - high - limits.import_limit, 0.0)
            rate += plant.unserved_cost * (short + TIE * (output + abs(grid)))
            place = (charge_after(limits, hours, charge, battery) - plant.lowest) * per_charge
            node = min(max(int(place), 0), len(ahead) - 2)
            value = hours * (rate + (_fuel_cost(plant, output) if on else 0.0))
            value += ahead[node] + (place - node) * (ahead[node + 1] - ahead[node])
            if value < best[0]:
                best = value, output, set_point
    return best


@compiled
def values_before(
    limits: Any, plant: Any, prices: Any, needs: Array, charges: Array, ahead: Array, levels: int
) -> Array:
    """The least cost from the start of a step, in the shape of `ahead` (demand, running, charge node).

    `needs` is (3, demand, charge node).
    """
    values = np.empty(ahead.shape)
    for i in range(len(ahead)):
        for node, charge in enumerate(charges):
            own = needs[0, i, node], needs[1, i, node], needs[2, i, node]
            values[i, 0, node] = off = _best(limits, plant, prices, own, charge, 0, ahead[i, 0], levels)[0]
            if ahead.shape[1] > 1:
                on = _best(limits, plant, prices, own, charge, 1, ahead[i, 1], levels)[0]
                values[i, 0, node], values[i, 1, node] = lesser(off, on + plant.start_cost), lesser(off, on)
    return values


@compiled
def decisions(
    limits: Any, plant: Any, prices: Any, needs: Array, x: Array, ahead: Array, levels: int
) -> Array:
    """The output and the grid's set point (2, M), given `needs` (3, M) and `ahead` (M, running, charge node)."""
    controls = np.empty((2, len(x)))
    for i in range(len(x)):
        own = needs[0, i], needs[1, i], needs[2, i]
        best = _best(limits, plant, prices, own, x[i, 1], 0, ahead[i, 0], levels)
        if ahead.shape[1] > 1:
            on = _best(limits, plant, prices, own, x[i, 1], 1, ahead[i, 1], levels)
            if on[0] + plant.start_cost * (x[i, 2] == 0) < best[0]:
                best = on
        controls[0, i], controls[1, i] = best[1], best[2]
    return controls
