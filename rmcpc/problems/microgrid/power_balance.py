"""How a site's battery and grid connection settle the balance of power, compiled.

The battery takes up what the controls leave, as far as it can. The grid then departs from its set
point, within its limits. What is still lacking is unserved, and what is still over is spilled.
"""

from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, greater, inlined, lesser

# A control that just covers the demand may miss it by this share of the powers, through rounding alone.
ROUNDING = 1e-12


@inlined
def battery_range(limits: Any, hours: float, charge: float) -> tuple[float, float]:
    """The most power that the battery can take, and give, for so many hours."""
    room = greater(limits.capacity - charge, 0.0) / (hours * limits.charge_efficiency)
    held = greater(charge - limits.floor, 0.0) * limits.discharge_efficiency / hours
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
    drawn = battery / limits.discharge_efficiency if battery > 0 else battery * limits.charge_efficiency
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
    result = np.empty((8, len(demand)))
    for i in range(len(demand)):
        charge, worst = charges[i], -np.inf
        imported = exported = discharged = charged = unserved = spilled = 0.0
        for part in range(demand.shape[1]):
            need, scale = demand[i, part] - output[i], abs(demand[i, part])
            room, most = battery_range(limits, hours, charge)
            battery, grid, lack = settle(limits, need, room, most, set_point[i], export_price, scale)
            charge = charge_after(limits, hours, charge, battery)
            worst = greater(worst, need - most - limits.import_limit - ROUNDING * scale)
            imported, exported = imported + greater(grid, 0.0), exported + greater(-grid, 0.0)
            discharged, charged = discharged + greater(battery, 0.0), charged + greater(-battery, 0.0)
            unserved, spilled = unserved + greater(lack, 0.0), spilled + greater(-lack, 0.0)
        result[0, i], result[1, i] = charge, worst
        for row, power in enumerate((imported, exported, discharged, charged, unserved, spilled)):
            result[2 + row, i] = hours * power
    return result
