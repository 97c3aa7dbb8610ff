"""Cumulative counters: how to tell one, and what it gained in each interval."""

import numpy as np
import pandas as pd

from rmcpc.data.clock import epoch_seconds
from rmcpc.data.options import Notes, option, quoted
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError


class LooksLikeCounter(InputError):
    """A column climbs like a counter, and `kind` does not say what it is."""


def difference(
    readings: pd.Series, lengths: Array, moved: Array, notes: Notes, whole_days: bool
) -> tuple[pd.Series, Array]:
    """The gain in each interval and that interval's length. It is missing across gaps and resets.

    `moved` are the seconds by which each stamp was moved back. A fit needs `whole_days`, so then the
    gain across a daily restart is estimated.
    """
    if _counts_down(readings):
        gained, lengths = difference(-readings, lengths, moved, notes, whole_days)
        return -gained, lengths
    values, name, seconds = readings.to_numpy(), quoted(readings.name), epoch_seconds(readings.index)
    gains, gaps = np.diff(values), np.diff(seconds + moved)
    gains[np.diff(seconds) > 1.5 * lengths[:-1]] = np.nan
    drops, rises = np.flatnonzero(gains < 0), np.flatnonzero(gains > 0)
    if len(drops) > max(2, len(rises) / 2):
        raise InputError(f"{name} falls {len(drops):,} times, so it is no counter; leave out kind")
    if len(drops) and len(rises):
        # A logger that writes 0 for a while leaps back to the old reading, and that leap is no energy.
        rates = gains / gaps
        after = rises[np.minimum(np.searchsorted(rises, drops), len(rises) - 1)]
        leaps = (values[after + 1] >= values[drops]) & (rates[after] > 10 * np.median(rates[rises]))
        for drop, leap in zip(drops[leaps], after[leaps], strict=True):
            gains[drop : leap + 1] = np.nan
    daily = drops[_daily(seconds[drops + 1]) & whole_days]
    lost = np.setdiff1d(drops, daily)
    gains[drops] = np.nan
    if len(daily):
        # A reading of 0 was taken just after the restart, which wiped out the gain before it.
        around = pd.Series(gains / gaps).interpolate(limit_direction="both").to_numpy() * gaps
        gains[daily] = np.where(values[daily + 1] > 0, values[daily + 1], around[daily])
        notes.append(f"{name} restarts each day; a gain that a restart hides is taken from its neighbours")
    if len(lost):
        notes.warn(
            f"the counter {name} is reset or falls {len(lost)} time(s), first after "
            f"{readings.index[lost[0]]:%Y-%m-%d %H:%M}; those intervals are read as missing"
        )
    notes.append(f"{name} is differenced; intervals that touch a missing reading are missing")
    # Readings at the ends of intervals were moved to their starts, so their gains belong one row on.
    gains, gaps = (np.roll(np.append(each, np.nan), int(moved.any())) for each in (gains, gaps))
    return pd.Series(gains, readings.index, name=readings.name), np.where(np.isnan(gains), lengths, gaps)


def _counts_down(readings: pd.Series) -> bool:
    """Some meters count exports in negative numbers."""
    return bool(readings.max() <= 0 and np.sign(np.diff(readings.dropna())).sum() < 0)


def check_nothing_is_lost(readings: pd.Series, gains: pd.Series, notes: Notes) -> None:
    """Once blanks are filled, the gains should add up to what the counter shows."""
    sign = -1 if _counts_down(readings) else 1
    values = sign * readings.dropna().to_numpy()
    shown = sign * np.where(np.diff(values) < 0, values[1:], np.diff(values)).sum()
    if shown and abs(gains.sum() / shown - 1) > 0.01:
        notes.warn(
            f"with its blanks filled, {quoted(gains.name)} adds up to {gains.sum() / shown:.0%} of what the "
            "counter gained, so they hide energy; if the file has a column of power, read that"
        )


def _daily(drops: Array) -> Array:
    """Which of these times lie one day, or after an outage a few, from the one before or after, if most do."""
    days = np.diff(drops) / DAY
    apart = np.abs(days - np.clip(np.round(days), 1, 3)) < 0.2
    marked = (np.append(apart, False) | np.append(False, apart))[: len(drops)]
    return marked & (2 * marked.sum() > len(drops))


def check_is_no_counter(series: pd.Series, notes: Notes, strict: bool) -> None:
    """Refuse a long, uneven climb, and if `strict` one that restarts daily. Warn of a short or even one."""
    known = (-series if _counts_down(series) else series).dropna()
    values = known.to_numpy()
    gains = np.diff(values)
    rises, drops = gains[gains > 0], gains < 0
    if len(rises) < 5 or values.min() < 0:
        return
    advice = (
        f"pass {option('kind', 'counter')} to difference it, or kind 'power' or 'energy' to take it as it is"
    )
    fall_times = epoch_seconds(known.index)[1:][drops]
    apart = np.diff(fall_times)
    if len(apart) >= 24 and np.mean(apart == HOUR) > 0.95 and len(rises) > 2 * len(apart):
        notes.warn(
            f"{quoted(series.name)} only falls once an hour, so it looks like a counter that restarts; {advice}"
        )
        return
    # After an outage, a restart shows only as a fall.
    restarts = drops.any() and np.mean(values[1:][drops] <= 0.25 * values[:-1][drops]) >= 0.6
    if drops.sum() > len(rises) * (0.2 if restarts else 0.005):
        return
    daily = restarts and _daily(fall_times).any() and np.ptp(values[:-1][drops]) > 0
    message = (
        f"{quoted(series.name)} {'only falls once a day' if daily else 'almost never falls'}, so it looks like a "
        f"cumulative counter; {advice}"
    )
    uneven = len(rises) >= 20 and rises.std() > 0.01 * rises.mean()
    if uneven and (strict if daily else drops.sum() <= len(rises) / 50):
        raise LooksLikeCounter(message)
    notes.warn(message)
