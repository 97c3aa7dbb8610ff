"""How a site's battery and grid connection settle the balance of power, compiled.

The battery takes up what the controls leave, as far as it can. The grid then departs from its set
point, within its limits. What is still lacking is unserved, and what is still over is spilled.
"""

from typing import Any

import numpy as np

from rmcpc.problems.microgrid.battery_step import RUN
from rmcpc.problems.microgrid.equipment import ROUNDING
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, greater, inlined, lesser


@inlined
def battery_range(limits: Any, hours: float, charge: float) -> tuple[float, float]:
    """The most power that the battery can take, and give, for so many hours."""
    room = greater(limits.capacity - charge, 0.0) * (1 / (hours * limits.charge_efficiency))
    held = greater(charge - limits.floor, 0.0) * (limits.discharge_efficiency / hours)
    return lesser(room, limits.max_charge), lesser(held, limits.max_discharge)


@inlined
def settle(
    limits: Any, need: float, room: float, most: float, set_point: float, export_price: float, scale: float
) -> tuple[float, float, float]:
    """The power from the battery, from the grid, and still lacking, where `need` is left by the generator.

    `scale` is the size of the demand, against which rounding is judged.
    """
    battery = lesser(greater(need - set_point, -room), most)
    # A surplus is spilled rather than exported at a loss.
    least = -limits.export_limit if export_price >= 0 else lesser(set_point, 0.0)
    grid = lesser(greater(need - battery, least), limits.import_limit)
    lack = need - battery - grid
    return battery, grid, lack if abs(lack) > ROUNDING * scale else 0.0


@inlined
def charge_after(limits: Any, hours: float, charge: float, battery: float) -> float:
    drawn = battery * (1 / limits.discharge_efficiency if battery > 0 else limits.charge_efficiency)
    return lesser(greater(charge - hours * drawn, 0.0), limits.capacity)


@compiled
def flows(
    limits: Any,
    hours: float,
    demand: Array,
    charges: Array,
    output: Array,
    set_point: Array,
    export_price: float,
) -> Array:
    """The rows of `Flows`, for a demand (M, parts) that is constant over each part of `hours`."""
    result, run = np.empty((8, len(demand))), np.empty((11, RUN))
    charge, worst, imported, exported, discharged = run[0], run[1], run[2], run[3], run[4]
    charged, unserved, spilled, now, given, aim = run[5], run[6], run[7], run[8], run[9], run[10]
    for start in range(0, len(demand), RUN):
        size = min(RUN, len(demand) - start)
        run[2:8, :size] = 0.0
        for i in range(size):
            charge[i], worst[i], given[i], aim[i] = (
                charges[start + i],
                -np.inf,
                output[start + i],
                set_point[start + i],
            )
        for part in range(demand.shape[1]):
            for i in range(size):
                now[i] = demand[start + i, part]
            for i in range(size):
                need, scale = now[i] - given[i], abs(now[i])
                room, most = battery_range(limits, hours, charge[i])
                battery, grid, lack = settle(limits, need, room, most, aim[i], export_price, scale)
                charge[i] = charge_after(limits, hours, charge[i], battery)
                worst[i] = greater(worst[i], need - most - limits.import_limit - ROUNDING * scale)
                imported[i] += hours * greater(grid, 0.0)
                exported[i] += hours * greater(-grid, 0.0)
                discharged[i] += hours * greater(battery, 0.0)
                charged[i] += hours * greater(-battery, 0.0)
                unserved[i] += hours * greater(lack, 0.0)
                spilled[i] += hours * greater(-lack, 0.0)
        for row in range(8):
            for i in range(size):
                result[row, start + i] = run[row, i]
    return result
