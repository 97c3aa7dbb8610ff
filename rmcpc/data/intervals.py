"""How long each value lasts.

A long gap between two stamps has three possible meanings. Among steady rows, rows are absent. As one
of a run of equal gaps, the step has changed. In an uneven log, the value holds until the next one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rmcpc.data.clock import usual_step
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.runtime.checks import Array

STEADY_RUN = 6  # So many equal gaps in a row are a step, and not absent rows.
EQUAL = 0.25  # Gaps count as equal within this share, since loggers waver.
NEIGHBOURS = 101  # gaps that decide whether a log is uneven at their middle
METER_STEP = 300  # seconds. Meters have this step or a longer one; faster logs are often written on change.


class Intervals(NamedTuple):
    """For each row: its length in seconds, and whether it lies in an uneven part of the log."""

    lengths: Array
    uneven: Array


def own_intervals(seconds: Array, levels: Array | None = None) -> Intervals:
    """From increasing stamps. `levels` are the values, where those may hold as power does, and not add up."""
    gaps = np.diff(seconds).astype(float)
    if not len(gaps) or not np.ptp(gaps):
        return Intervals(np.full(len(seconds), gaps[0] if len(gaps) else 0.0), np.zeros(len(seconds), bool))
    usual = usual_step(seconds)
    steps = local_steps(gaps, usual)
    fitting = pd.Series(np.abs(gaps - steps) <= EQUAL * steps)
    share = fitting.rolling(NEIGHBOURS, center=True, min_periods=1).mean().to_numpy()
    uneven, longest = share < 0.5, np.full(len(gaps), max(DAY, 10 * np.median(gaps)))
    if levels is None or len(gaps) < NEIGHBOURS / 5:
        multiples = np.abs(gaps - usual * np.round(gaps / usual)) < 0.1 * usual
        uneven &= not (usual >= METER_STEP and multiples.all())
    else:
        # A fast log with many gaps skips what has not changed. But it may also fail, so only 0 holds long.
        skipping = ~uneven & (share < 0.95) & (steps < METER_STEP)
        longest[skipping & (levels[:-1] != 0)] = HOUR
        uneven |= skipping
    absent = gaps > np.where(uneven, longest, 1.5 * steps)
    wavering = ~uneven & (steps <= HOUR) & (np.abs(gaps - steps) < 0.1 * steps)
    lengths = np.where(absent | wavering, np.minimum(steps, longest), gaps)
    last = min(steps[-1], np.median(lengths[-NEIGHBOURS:])) if uneven[-1] else steps[-1]
    return Intervals(np.append(lengths, last), np.append(uneven, uneven[-1]))


def local_steps(gaps: Array, usual: float) -> Array:
    """At each gap, the step of the latest steady run, or of the first one."""
    equal = np.abs(np.diff(gaps)) <= EQUAL * np.minimum(gaps[1:], gaps[:-1])
    run = np.append(0, np.cumsum(~equal))
    typical = pd.Series(gaps).groupby(run).median()
    minutes = (typical / 60).round() * 60
    typical = typical.mask((typical - minutes).abs() < 0.1 * typical, minutes)
    return np.asarray(typical.where(np.bincount(run) >= STEADY_RUN).ffill().bfill().fillna(usual))[run]


def covers_its_gaps(energy: Array, gaps: Array, lengths: Array) -> bool:
    """Whether the rows before long gaps hold so much more energy than their neighbours that none is absent."""
    long = gaps > 1.5 * lengths
    sizes = pd.Series(np.abs(energy)).where(lambda values: values > 0)
    neighbours = (sizes / lengths).mask(long).interpolate(limit_direction="both")
    # The exponent is 0 if the energy ignores the gap, and 1 if it grows in proportion.
    exponents = (np.log(sizes / lengths / neighbours)[long] / np.log(gaps / lengths)[long]).dropna()
    return len(exponents) >= 4 and exponents.quantile(0.25) > 0.5


def time_average(values: Array, lengths: Array) -> float:
    known = ~np.isnan(values)
    return float(np.average(values[known], weights=np.maximum(lengths[known], 1))) if known.any() else np.nan
