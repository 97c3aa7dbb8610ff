"""Warnings for sizes that are out of all proportion to the load, as a slip in a unit or a scale makes them."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rmcpc.data.options import DataWarning

# Each range is wide enough for any real design, and narrow enough to catch a factor of 1,000.
SOURCE_TO_LOAD = (0.002, 20.0)  # of their means
BATTERY_HOURS = (0.02, 500.0)  # of the mean load
SUPPLY_TO_LOAD = (0.05, 100.0)  # the most output, to the mean load and to the peak load


def warn_of_proportions(series: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> list[str]:
    """Warn, and return the warnings. `series` has the total of each section that names columns."""
    mean, peak = series["load"].abs().mean(), series["load"].abs().max()
    found: list[str] = []
    if not mean > 0:
        return found
    load = f"out of all proportion to the load, whose mean is {mean:,.4g} kW"
    for name in ("solar", "wind"):
        if name in series and _outside((given := series[name].abs().mean()) / mean, SOURCE_TO_LOAD):
            found.append(
                f"the {name} has a mean of {given:,.4g} kW, {load}; check both units, and scale, "
                "which is 1 for a column that already holds the whole output"
            )
    if _outside(settings["capacity"] / mean, BATTERY_HOURS):
        found.append(f"the battery's capacity of {settings['capacity']:,g} kWh is {load}; check both units")
    most = settings.get("max_output", 0.0)
    if most > SUPPLY_TO_LOAD[1] * peak or 0 < most < SUPPLY_TO_LOAD[0] * mean:
        found.append(f"the generator's max_output of {most:,g} kW is {load}; check both units")
    if not most and 0 < (limit := settings["import_limit"]) < SUPPLY_TO_LOAD[0] * mean:
        found.append(f"the grid's import_limit of {limit:,g} kW is {load}; check both units")
    for message in found:
        warnings.warn(message, DataWarning, stacklevel=3)
    return found


def _outside(ratio: float, limits: tuple[float, float]) -> bool:
    """A size of zero is meant: it leaves the thing out."""
    return 0 < ratio < limits[0] or ratio > limits[1]
