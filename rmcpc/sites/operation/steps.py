"""A measured history, cut into the steps at which a controller decides."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmcpc.data.clock import clock_seconds, epoch_seconds, usual_step
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.sites.calibration import checked_series

MOST_STEPS, MOST_SLOTS, MOST_VALUES = 1_000_000, 288, 100_000_000
YEAR = 365.25


class Steps(NamedTuple):
    """When each step starts, and its demand (steps, parts). A controller sees the first part's."""

    times: pd.DatetimeIndex
    demand: Array
    seconds: int

    @property
    def n_slots(self) -> int:
        return DAY // self.seconds

    @property
    def slots(self) -> Array:
        """Each step's place in its day, from 0."""
        return clock_seconds(self.times) % DAY // self.seconds

    @property
    def days(self) -> Array:
        """Each step's date, in days from 1970."""
        return clock_seconds(self.times) // DAY

    @property
    def continues(self) -> Array:
        """Whether the next step follows at once, in the next slot of the day."""
        follows = np.diff(epoch_seconds(self.times)) == self.seconds
        return np.r_[follows & ((np.diff(self.slots) - 1) % self.n_slots == 0), False]

    @property
    def period(self) -> str:
        return (
            f"{len(np.unique(self.days)):,} days from {self.times[0]:%Y-%m-%d} to {self.times[-1]:%Y-%m-%d}"
        )

    def take(self, rows: Array) -> "Steps":
        return Steps(self.times[rows], self.demand[rows], self.seconds)


def on_steps(series: pd.Series, hours: float, substeps: int) -> Steps:
    """Steps that a gap touches are left out.

    With one substep, a step's demand is its mean. With more, it moves in straight lines between values.
    """
    series, step = checked_series(series), round(hours * HOUR)
    if DAY % step or DAY // step > MOST_SLOTS:
        raise InputError(f"a controller's step must divide a day, and be 5 minutes or more; got {hours:g} h")
    seconds, values = epoch_seconds(series.index), series.to_numpy()
    file_step = usual_step(seconds)
    first = seconds[0] - clock_seconds(series.index[:1])[0] % step // file_step * file_step
    count, parts = (seconds[-1] + file_step - first) // step, max(substeps, math.ceil(step / file_step))
    if count > MOST_STEPS or count * parts > MOST_VALUES:
        raise InputError(
            f"the history spans {count:,} steps of {parts} parts, past the limit of {MOST_STEPS:,} steps or "
            f"{MOST_VALUES:,} parts; use less of it, a longer step or fewer substeps"
        )
    moments = first + step * (np.arange(count)[:, None] + np.arange(parts) / parts)
    slack = min(file_step, step / parts) / 10  # Loggers waver.
    latest = np.searchsorted(seconds, moments + slack, side="right") - 1
    age = moments - seconds[latest]
    reach = np.where(np.r_[np.diff(seconds) < 1.5 * file_step, False], np.inf, file_step - slack)
    whole = ((latest >= 0) & (age < reach[latest])).all(axis=1)
    if substeps == 1:
        demand = values[latest].mean(axis=1, keepdims=True)
    else:
        demand = np.where(np.isinf(reach[latest]), np.interp(moments, seconds, values), values[latest])
    if not whole.any():
        raise InputError(f"the history has no whole step of {hours:g} h without a gap; give it more values")
    times = pd.to_datetime(moments[whole, 0].astype(np.int64), unit="s", utc=True).tz_convert(series.index.tz)
    return Steps(times.rename("time"), demand[whole], step)


def days_apart(days: Any, middles: Any) -> Array:
    """From each date to each day of the year (..., middles), the shorter way round. Dates count from 1970."""
    return np.abs((np.subtract.outer(days, middles) + YEAR / 2) % YEAR - YEAR / 2)
