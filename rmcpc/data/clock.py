"""From clock readings to a unique, increasing index that still shows the site's own time of day.

A file on a clock that changes gets a time zone whose changes match it. The zone's hours of the
day are then the file's, though the site itself may lie in another zone with the same rules.
"""

import datetime as dt
from collections.abc import Iterable
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from rmcpc.data.options import Notes, option
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.runtime.checks import Array

USUAL_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland", "America/Santiago",
)  # fmt: skip
MOST_CLUES = 3_000
Zone = str | dt.tzinfo


def usual_step(seconds: Array) -> int:
    """The commonest gap between instants, to the minute where loggers waver; 0 for a single instant."""
    gaps = np.diff(np.sort(seconds))
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 0
    minutes = np.round(gaps / 60) * 60
    lengths, counts = np.unique(
        np.where(np.abs(gaps - minutes) < 0.1 * gaps, minutes, gaps), return_counts=True
    )
    return int(lengths[np.argmax(counts)])


def epoch_seconds(index: pd.DatetimeIndex) -> Array:
    return np.asarray(index.as_unit("s").asi8)


def clock_seconds(index: pd.DatetimeIndex) -> Array:
    """What the local clock read, in seconds from 1970."""
    return epoch_seconds(index.tz_localize(None))


def index_of(seconds: Array, zone: Zone | None) -> pd.DatetimeIndex:
    """The inverse of `epoch_seconds`."""
    index = _index(seconds).rename("time")
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def _index(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]")).as_unit("ns")


def _all_zones() -> list[str]:
    return [*USUAL_ZONES, *sorted(name for name in available_timezones() if "/" in name)]


def index_from_offsets(
    clock: Array, offsets: Array, zone: dt.tzinfo | None, notes: Notes
) -> pd.DatetimeIndex:
    index = _index(clock - offsets).tz_localize("UTC")
    if zone:
        return index.tz_convert(zone)
    if np.ptp(offsets):
        changes = np.flatnonzero(np.diff(offsets))[:MOST_CLUES]
        rows = np.r_[0, changes, changes + 1, -1]
        for name in _all_zones():
            if (clock_seconds(index[rows].tz_convert(name)) == clock[rows]).all():
                notes.append(f"the offsets from UTC change as in {name}")
                return index.tz_convert(name)
    fixed = dt.timezone(dt.timedelta(seconds=int(offsets.min())))
    say = notes.warn if np.ptp(offsets) else notes.append
    say(f"times of day are in {fixed}; for another clock pass {option('timezone', 'Europe/Paris')}")
    return index.tz_convert(fixed)


def changing_zone(clock: Array, filled: Array, step: int) -> tuple[int, str | None]:
    """The zone that best explains the repeated hours and the hours without values, and how many it does."""
    if not 0 < step <= HOUR:
        return 0, None
    ordered = np.sort(clock[filled])
    gaps = np.diff(ordered)
    every = np.sort(clock)
    repeated = _at_night(np.unique(every[1:][np.diff(every) == 0]))
    skipped = _at_night(ordered[:-1][gaps == HOUR + step] + step)
    # An hour is skipped only if the whole of it is.
    skipped_ends = [moment + dt.timedelta(seconds=HOUR - step) for moment in skipped]

    def explained(name: str) -> int:
        zone = ZoneInfo(name)
        springs = zip(_shifts(skipped, zone), _shifts(skipped_ends, zone), strict=True)
        return sum(shift > 0 for shift in _shifts(repeated, zone)) + sum(max(ends) < 0 for ends in springs)

    best = max(USUAL_ZONES, key=explained)
    if not explained(best) and 0 < len(repeated) <= 200:
        best = max(_all_zones(), key=explained)
    if not any(shift > 0 for shift in _shifts(repeated, ZoneInfo(best))) and explained(best):
        lost = _index(ordered).tz_localize(best, ambiguous=np.ones(len(ordered), bool), nonexistent="NaT")
        if lost.hasnans:  # Other springs have that hour, so this is only a gap.
            return 0, None
    return explained(best), best if explained(best) else None


def _at_night(clock: Array) -> list[dt.datetime]:
    return list(_index(clock[(clock + HOUR) % DAY <= 5 * HOUR][:MOST_CLUES]).to_pydatetime())


def _shifts(moments: Iterable[dt.datetime], zone: ZoneInfo) -> list[float]:
    """Positive where the zone's clock reads this twice, negative where never."""
    pairs = ((moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)) for moment in moments)
    return [second.timestamp() - first.timestamp() for first, second in pairs]


def index_from_clock(clock: Array, again: Array, zone: Zone | None) -> pd.DatetimeIndex:
    """A reading that comes `again` is winter time. A reading that never happened becomes NaT."""
    index = _index(clock)
    return index.tz_localize(zone, ambiguous=~again, nonexistent="NaT") if zone else index


def elapsed_to_clock(days: Array, seconds: Array, zone: Zone | None) -> Array:
    """Markets number a day's periods straight through, to 23 or 25 hours where the clock changes."""
    step = usual_step(seconds)
    lengths = pd.Series(seconds).groupby(days).max() + step
    odd = lengths[(lengths - DAY).abs() == HOUR]
    if odd.empty:
        return seconds

    def matches(name: Zone) -> Array:
        starts, ends = (_midnights(odd.index.to_numpy() + later, name) for later in (0, 1))
        return np.asarray(epoch_seconds(ends) - epoch_seconds(starts) == odd.to_numpy())

    zone = zone or max(USUAL_ZONES, key=lambda name: matches(name).sum())
    seconds = seconds.copy()
    for day in odd.index[matches(zone)]:
        rows = np.flatnonzero(days == day)
        elapsed = seconds[rows]
        if len(rows) * step == odd[day] and elapsed[0] == 0:  # Hour 25 may stand where it happened.
            elapsed = np.arange(len(rows)) * step
        moments = _midnights(np.array([day]), zone)[0] + pd.to_timedelta(elapsed, unit="s")
        seconds[rows] = clock_seconds(moments) - day * DAY
    return seconds


def _midnights(days: Array, zone: Zone) -> pd.DatetimeIndex:
    return _index(days * DAY).tz_localize(
        zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward"
    )
