"""The Bellman step of a site whose demand is seen and then constant, compiled.

No noise acts within such a step, so the charge after it is known. `ahead` (running, charge node) is the
expected cost from then on, and the least of the step's cost plus `ahead` is found by trying the battery's
power at evenly spread levels, and at every corner of the cost. Demand that can be served always is.
"""

from typing import Any

import numpy as np

from rmcpc.problems.microgrid.power_balance import battery_range, charge_after, settle
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, greater, inlined, lesser

MARGIN = 1e-13  # Supply exceeds a need by this share of it, so that rounding leaves none unserved.
TIE = 1e-9  # Of two plans that cost the same, the one that buys and sells less now is taken.


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return lesser(greater(value, low), high)


@inlined
def _fuel_cost(plant: Any, output: float) -> float:
    if plant.exponent:
        return plant.fuel_costs[-1] * (output / plant.outputs[-1]) ** plant.exponent
    side = 1
    while side < len(plant.outputs) - 1 and output > plant.outputs[side]:
        side += 1
    share = (output - plant.outputs[side - 1]) / greater(
        plant.outputs[side] - plant.outputs[side - 1], 1e-300
    )
    return plant.fuel_costs[side - 1] + share * (plant.fuel_costs[side] - plant.fuel_costs[side - 1])


@compiled
def _best(
    limits: Any, plant: Any, prices: Any, demand: float, charge: float, on: int, ahead: Array, levels: int
) -> tuple[float, float, float]:
    """The least cost with the generator on or off, apart from a start; and its output and the grid's power."""
    (price, export_price), hours, outputs = prices, plant.hours, plant.outputs
    room, most = battery_range(limits, hours, charge)
    low, high = on * outputs[0], on * outputs[-1]
    grids = (0.0, limits.import_limit, -limits.export_limit * (export_price >= 0))
    if outputs[-1] > 0 and not on and demand - most > limits.import_limit:
        return np.inf, 0.0, 0.0
    top = _clip(demand - low - grids[2], -room, most - MARGIN * (abs(demand) + most) * (most > 0))
    bottom = _clip(demand - high - grids[1], -room, top)
    n_grids = 3 if limits.import_limit + limits.export_limit > 0 else 1
    n_outputs = len(outputs) if on else 1
    per_charge = (len(ahead) - 1) / greater(limits.capacity - plant.lowest, 1e-300)
    best, last = (np.inf, 0.0, 0.0), np.nan
    for trial in range(levels + 1 + n_grids * n_outputs):
        corner = trial - levels - 1
        if trial < levels:
            aim = top + (bottom - top) * trial / (levels - 1)
        else:
            aim = 0.0 if corner < 0 else demand - on * outputs[corner // n_grids] - grids[corner % n_grids]
        if (trial >= levels and not bottom < aim < top) or aim == last:
            continue
        last = aim
        # The rest is split between generator and grid, with one of them at a corner.
        for split in range(n_grids + n_outputs - 2 if on and n_grids > 1 else 1):
            wanted = demand - aim - grids[split] if split < n_grids else outputs[split - n_grids + 1]
            output = _clip(wanted, low, high)
            set_point = _clip(demand - aim - output, grids[2], grids[1])
            battery, grid, lack = settle(
                limits, demand - output, room, most, set_point, export_price, abs(demand)
            )
            rate = grid * (price if grid > 0 else export_price) + plant.wear_cost * greater(battery, 0.0)
            rate += plant.unserved_cost * (greater(lack, 0.0) + TIE * (output + abs(grid)))
            place = (charge_after(limits, hours, charge, battery) - plant.lowest) * per_charge
            node = min(max(int(place), 0), len(ahead) - 2)
            value = hours * (rate + (_fuel_cost(plant, output) if on else 0.0))
            value += ahead[node] + (place - node) * (ahead[node + 1] - ahead[node])
            if value < best[0]:
                best = value, output, grid
    return best


@compiled
def values_before(limits: Any, plant: Any, prices: Any, demand: Array, ahead: Array, levels: int) -> Array:
    """The least cost (demand, running, charge node) from the start of a step, given `ahead` of that shape."""
    values, nodes = np.empty(ahead.shape), ahead.shape[2]
    for i in range(len(demand)):
        for node in range(nodes):
            charge = plant.lowest + (limits.capacity - plant.lowest) * node / (nodes - 1)
            values[i, :, node] = _best(limits, plant, prices, demand[i], charge, 0, ahead[i, 0], levels)[0]
            if ahead.shape[1] > 1:
                on = _best(limits, plant, prices, demand[i], charge, 1, ahead[i, 1], levels)[0]
                values[i, 0, node] = lesser(values[i, 0, node], on + plant.start_cost)
                values[i, 1, node] = lesser(values[i, 1, node], on)
    return values


@compiled
def decisions(limits: Any, plant: Any, prices: Any, x: Array, ahead: Array, levels: int) -> Array:
    """The generator's output and the grid's power (2, M), given `ahead` (M, running, charge node)."""
    controls = np.empty((2, len(x)))
    for i in range(len(x)):
        best = _best(limits, plant, prices, x[i, 0], x[i, 1], 0, ahead[i, 0], levels)
        if ahead.shape[1] > 1:
            on = _best(limits, plant, prices, x[i, 0], x[i, 1], 1, ahead[i, 1], levels)
            if on[0] + plant.start_cost * (x[i, 2] == 0) < best[0]:
                best = on
        controls[0, i], controls[1, i] = best[1], best[2]
    return controls
