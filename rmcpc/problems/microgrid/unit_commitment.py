"""The microgrid's unit commitment, solved exactly by extending schedules one stage at a time.

Under one on/off schedule, the least cost of holding a given charge is convex and has two slopes:
more output first spares the battery's discharge, and then charges it. So a schedule is a short
row: what it must spend, the charge that leaves, and how much more it could buy at each slope.
A schedule is dropped when another is as cheap at every charge. Costs are compared with the model's
tie-break on the first output, so the plan is the one that HiGHS finds.
"""

from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, greater, inlined, lesser

ROUNDING = 1e-9
MOST_SCHEDULES = 2_000
# The columns of a schedule. FIRST_* are the parts of CHEAP and DEAR that the first stage offers.
COST, CHARGE, CHEAP, DEAR, RUNNING, FIRST_OUTPUT, FIRST_CHEAP, FIRST_DEAR = range(8)


@compiled
def _change(plant: Any, surplus: float) -> float:
    return min(surplus, plant.max_charge) * (plant.stored if surplus > 0 else plant.drawn)


@inlined
def _cost_with(table: Array, row: int, more: float, plant: Any) -> float:
    """Of a schedule that buys so much more charge, the tie-break included. The first stage's comes last."""
    cheap, dear = lesser(greater(more, 0.0), table[row, CHEAP]), greater(more - table[row, CHEAP], 0.0)
    first = table[row, FIRST_OUTPUT]
    first += greater(cheap - table[row, CHEAP] + table[row, FIRST_CHEAP], 0.0) / plant.drawn
    first += greater(dear - table[row, DEAR] + table[row, FIRST_DEAR], 0.0) / plant.stored
    output = cheap / plant.drawn + dear / plant.stored
    return table[row, COST] + plant.fuel_cost * output + plant.tie_break * first


@compiled
def _dominates(table: Array, one: int, other: int, plant: Any) -> bool:
    handicap = plant.start_cost * (table[other, RUNNING] > table[one, RUNNING]) - ROUNDING
    gap, cheap = table[other, CHARGE] - table[one, CHARGE], table[other, CHEAP]
    most = cheap + table[other, DEAR]
    dearer = table[one, COST] + handicap > table[other, COST] + plant.tie_break * plant.most
    if dearer or gap + most > table[one, CHEAP] + table[one, DEAR] + ROUNDING:
        return False
    # Both costs are convex, so it is enough to compare them at the other's corners.
    for more in (0.0, most, cheap, cheap - table[other, FIRST_CHEAP], most - table[other, FIRST_DEAR]):
        if _cost_with(table, one, gap + more, plant) + handicap > _cost_with(table, other, more, plant):
            return False
    return True


@compiled
def _buy(table: Array, row: int, offer: int, first: int, floor: float, plant: Any, per_output: float) -> None:
    """Raise the charge towards `floor`, as late as possible: the demand may never come."""
    amount = min(max(floor - table[row, CHARGE], 0.0), table[row, offer])
    table[row, offer] -= amount
    table[row, CHARGE] += amount
    table[row, COST] += amount * plant.fuel_cost / per_output
    early = max(table[row, first] - table[row, offer], 0.0)
    table[row, first] -= early
    table[row, FIRST_OUTPUT] += early / per_output


@compiled
def _trim(table: Array, row: int, offer: int, first: int, space: float) -> None:
    excess = max(table[row, offer] - max(space, 0.0), 0.0)
    table[row, offer] -= excess
    table[row, first] = max(table[row, first] - excess, 0.0)


@compiled
def plan_commitment(
    charges: Array, running: Array, demand: Array, supply: Array, floors: Array, plant: Any
) -> tuple[Array, Array]:
    """The first output, and each plan's cost of fuel and starts; NaN where there are too many schedules.

    Tables are (M, stages): the demand, the least output, and the least charge after the stage.
    Each gives way to what running flat out could meet.
    """
    paths, stages = demand.shape
    outputs, costs = np.zeros(paths), np.zeros(paths)
    old, new = np.empty((MOST_SCHEDULES + 1, 8)), np.empty((MOST_SCHEDULES + 1, 8))
    for path in range(paths):
        charge, can_rest = charges[path], True
        for stage in range(stages):
            charge = min(charge + _change(plant, -demand[path, stage]), plant.room)
            can_rest &= supply[path, stage] <= 0 and charge >= floors[path, stage]
        if can_rest:
            continue
        old[0] = 0.0
        old[0, CHARGE], old[0, RUNNING], size, fullest = charges[path], running[path], 1, charges[path]
        for stage in range(stages):
            load = min(demand[path, stage], plant.most + min(plant.max_discharge, fullest / plant.drawn))
            fullest = min(max(fullest + _change(plant, plant.most - load), 0.0), plant.room)
            floor = min(floors[path, stage], fullest)
            least = min(max(supply[path, stage], plant.least), plant.most)
            spared = max(min(load, plant.most) - least, 0.0) * plant.drawn
            stored = max(min(plant.most, load + plant.max_charge) - max(least, load), 0.0) * plant.stored
            if plant.tie_break and plant.stored == plant.drawn:  # Without losses, the two offers tie.
                spared, stored = spared + stored, 0.0
            kept = 0
            for candidate in range(size * (supply[path, stage] > 0), 2 * size):
                on = candidate >= size
                for column in range(8):
                    new[kept, column] = old[candidate - size * on, column]
                new[kept, CHARGE] += _change(plant, least * on - load)
                if on:
                    new[kept, COST] += plant.start_cost * (1 - new[kept, RUNNING])
                    new[kept, COST] += plant.idle_cost + plant.fuel_cost * least
                    new[kept, CHEAP] += spared
                    new[kept, DEAR] += stored
                    if stage == 0:
                        new[kept, FIRST_OUTPUT], new[kept, FIRST_CHEAP], new[kept, FIRST_DEAR] = (
                            least,
                            spared,
                            stored,
                        )
                new[kept, RUNNING] = on
                if new[kept, CHARGE] + new[kept, CHEAP] + new[kept, DEAR] < floor - ROUNDING * (
                    1 + plant.room
                ):
                    continue
                if new[kept, CHARGE] < floor:
                    _buy(new, kept, CHEAP, FIRST_CHEAP, floor, plant, plant.drawn)
                    _buy(new, kept, DEAR, FIRST_DEAR, floor, plant, plant.stored)
                new[kept, CHARGE] = min(new[kept, CHARGE], plant.room)
                _trim(new, kept, CHEAP, FIRST_CHEAP, plant.room - new[kept, CHARGE])
                _trim(new, kept, DEAR, FIRST_DEAR, plant.room - new[kept, CHARGE] - new[kept, CHEAP])
                kept = _admit(new, kept, plant)
                if kept == MOST_SCHEDULES:
                    break
            old, new, size = new, old, kept % MOST_SCHEDULES
        best = 0
        for row in range(size):
            if _cost_with(old, row, 0.0, plant) < _cost_with(old, best, 0.0, plant) - ROUNDING:
                best = row
        outputs[path] = min(old[best, FIRST_OUTPUT], plant.most)
        costs[path] = old[best, COST] if size else np.nan
    return outputs, costs


@compiled
def _admit(table: Array, last: int, plant: Any) -> int:
    """Keep row `last` unless it is dominated, drop the rows that it dominates, and count what is left."""
    for row in range(last - 1, -1, -1):
        if _dominates(table, row, last, plant):
            return last
    kept = 0
    for row in range(last + 1):
        if row == last or not _dominates(table, last, row, plant):
            if kept != row:
                for column in range(8):
                    table[kept, column] = table[row, column]
            kept += 1
    return kept
