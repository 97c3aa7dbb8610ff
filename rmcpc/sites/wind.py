"""A turbine's power, from a column of wind speed and its power curve."""

import re
from typing import Any

import numpy as np
import pandas as pd

from rmcpc.data.options import Notes, quoted
from rmcpc.data.series import series_from
from rmcpc.data.table import Table
from rmcpc.problems.microgrid.equipment import checked_curve
from rmcpc.runtime.checks import choice
from rmcpc.runtime.errors import InputError

METRES_A_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
SPELLINGS = {"m/s": r"m/s|m s-1|mps", "km/h": r"km/h|km/hr|kmh|kph", "mph": "mph", "knots": "knots?|kts?|kn"}
USUAL_MEAN_SPEEDS, FASTEST = (2.0, 15.0), 75.0  # m/s


def turbine_power(table: Table, column: Any, kind: Any, unit: Any, power_curve: Any) -> pd.Series:
    """In kW. The turbine stands still below the curve's first speed and above its last."""
    curve = checked_curve("power_curve", power_curve, "[m/s, kW]")
    if kind is not None:
        raise InputError("kind is for a column of power or energy; with a power_curve, leave it out")
    speed = series_from(table, column)
    name = quoted(speed.name)
    if unit is None and speed.attrs["unit"]:
        raise InputError(f"{name} is in {speed.attrs['unit']}, not a speed; leave out power_curve")
    unit = choice(
        "the unit of a wind speed", _unit_in(speed.name) or "m/s" if unit is None else unit, SPELLINGS
    )
    speed = speed * METRES_A_SECOND[unit]
    if speed.min() < 0 or speed.max() > FASTEST:
        raise InputError(
            f"{name} runs from {speed.min():g} to {speed.max():g} m/s, which is no wind speed; name another "
            "column, give its unit, or list the code for a missing value as missing = [...]"
        )
    table.notes.append(f"{name} is taken as a speed in {unit}, with a mean of {speed.mean():.3g} m/s")
    if curve[-1, 1] and (stopped := (speed > curve[-1, 0]).mean()) > 0.01:
        table.notes.warn(
            f"the wind is above the power_curve's last speed {stopped:.0%} of the time, and the turbine then "
            "stands still; if it runs on, extend the curve to its cut-out speed"
        )
    power = np.interp(speed, curve[:, 0], curve[:, 1], left=0, right=0)
    return pd.Series(power, speed.index, name=speed.name).where(speed.notna())


def refuse_speed(series: pd.Series, notes: Notes) -> None:
    """For a wind column that has no power curve, and was given no unit."""
    name, advice = quoted(series.name), 'add a power_curve, or unit = "kW" if it is power'
    if series.attrs["unit"]:
        return
    if _unit_in(series.name) or "speed" in str(series.name).lower():
        raise InputError(f"{name} is a wind speed; {advice}")
    if USUAL_MEAN_SPEEDS[0] < series.mean() < USUAL_MEAN_SPEEDS[1] and series.max() < FASTEST:
        notes.warn(f"{name} is taken as power, but looks like a wind speed; {advice}")


def _unit_in(header: Any) -> str | None:
    text = str(header).lower()
    return next(
        (unit for unit, ways in SPELLINGS.items() if re.search(rf"(?<![a-z])({ways})(?![a-z])", text)), None
    )
