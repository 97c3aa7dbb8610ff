"""Blank cells and absent rows: when they are more than missing values, and how they are filled."""

import numpy as np
import pandas as pd

from rmcpc.data.clock import clock_seconds, epoch_seconds, index_of, usual_step
from rmcpc.data.formats.cells import MOST_ROWS, within_limit
from rmcpc.data.intervals import STEADY_RUN, local_steps
from rmcpc.data.options import Notes, option, quoted
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.runtime.checks import Array


def on_its_own_step(series: pd.Series, step: int, notes: Notes) -> pd.Series:
    """A column with a value in every fourth row, say, loses the blanks that only lie within its intervals."""
    seconds, known = epoch_seconds(series.index), np.flatnonzero(series.notna())
    if not STEADY_RUN < len(known) < len(series):
        return series
    steps = local_steps(np.diff(seconds[known]).astype(float), step)
    steps = np.append(steps, steps[-1]).astype(np.int64)
    # An hour's value may stand in any of its rows, and a day's too.
    late = clock_seconds(series.index[known]) % steps
    first = np.searchsorted(seconds, seconds[known] - late)
    movable = (seconds[first] == seconds[known] - late) & (first > np.append(-1, known[:-1]))
    first = np.where(movable, first, known)
    last = np.minimum(
        np.searchsorted(seconds, seconds[first] + steps - step / 2), np.append(first[1:], len(series))
    )
    depth = np.bincount(first + 1, minlength=len(series) + 1) - np.bincount(last, minlength=len(series) + 1)
    kept = np.cumsum(depth)[:-1] == 0
    if kept.all():
        return series
    values = np.full(len(series), np.nan)
    values[first] = series.to_numpy()[known]
    coarse = np.median(steps[last > first + 1]) / 60
    notes.append(
        f"{quoted(series.name)} has a value every {coarse:g} min, and each covers the blanks beside it"
    )
    return pd.Series(values, series.index, name=series.name)[kept]


def filled(series: pd.Series, lengths: Array, how: str, notes: Notes) -> tuple[pd.Series, Array]:
    """With a row in every gap, and in each blank a zero, or the last value if `how` is "hold"."""
    seconds, zone = epoch_seconds(series.index), series.index.tz
    if not lengths.all():
        return series, lengths
    before = after = 0
    if how == "zero" and blank_hours(series):  # Then the first morning and the last evening are absent too.
        clock = clock_seconds(series.index[[0, -1]]) % DAY
        before, after = clock[0] // lengths[0], (DAY - 1 - clock[1]) // lengths[-1]
    counts = np.append(np.maximum(np.round(np.diff(seconds) / lengths[:-1]), 1), 1 + after)
    within_limit(int(counts.sum()), MOST_ROWS, "rows, with the gaps filled,")
    source = np.repeat(np.arange(len(seconds)), counts.astype(int))
    places = np.append(np.arange(-before, 0), np.arange(len(source)) - np.searchsorted(source, source))
    source = np.append(np.zeros(int(before), int), source)
    index = index_of(seconds[source] + (places * lengths[source]).astype(np.int64), zone)
    whole = pd.Series(np.where(places == 0, series.to_numpy()[source], np.nan), index, name=series.name)
    note = f"{whole.isna().sum():,} blank or absent values of {quoted(series.name)} are read as "
    note += "0" if how == "zero" else "the value before them"
    days = whole.groupby(clock_seconds(index) // DAY).count().iloc[1:-1]
    if empty := (days == 0).sum():
        notes.warn(f"{note}, {empty} whole day(s) among them, which may be an outage")
    else:
        notes.append(note)
    return whole.fillna(0) if how == "zero" else whole.ffill(), lengths[source]


def blank_hours(series: pd.Series) -> str:
    """Words and advice if some hours have no values day after day, as an inverter's nights do."""
    seconds = epoch_seconds(series.index)
    if seconds[-1] - seconds[0] < 2 * DAY or usual_step(seconds) > HOUR:
        return ""
    hours = np.unique(clock_seconds(series.dropna().index) // HOUR) % 24
    days = np.bincount(hours, minlength=24)
    if not (blank := np.flatnonzero(days < days.max() / 10)).size:
        return ""
    return (
        f"{quoted(series.name)} is blank in {len(blank)} hours of nearly every day, such as {blank[0]:02}:00, so its "
        f"mean leaves them out; if that means zero, pass {option('blanks', 'zero')}"
    )


def frequent_gaps(series: pd.Series, lengths: Array) -> str:
    """Words and advice if so many rows are absent that the logger may leave them out on purpose."""
    gaps = np.diff(epoch_seconds(series.index)) > 1.5 * lengths[:-1]
    if gaps.sum() < max(0.15 * len(gaps), 20):
        return ""
    return (
        f"{gaps.mean():.0%} of the rows of {quoted(series.name)} are followed by a gap, which is read as missing; "
        f"if zeros or unchanged values are left out, pass {option('blanks', 'zero', 'hold')}"
    )
