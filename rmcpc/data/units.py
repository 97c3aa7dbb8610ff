"""Power, energy for each interval, and cumulative counters."""

import re
from typing import Any

import numpy as np
import pandas as pd

from rmcpc.data.clock import epoch_seconds
from rmcpc.data.options import Notes, option, quoted
from rmcpc.data.stamps import HOUR
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
UNITS = [*KILOWATTS, *(f"{unit}h" for unit in KILOWATTS)]
KINDS = ("power", "energy", "counter")
SPELLINGS: tuple[tuple[str, Any], ...] = (
    (
        r"(?i)(?<![a-z])(?:(?:(k)ilo|(m)ega|(g)iga)[ -]?)?watts?(?![a-z])",
        lambda found: "".join(found.groups("")).upper() + "W",
    ),
    (r"(?<=[a-z\d])([kMG]Wh?)(?![a-z])", r" \1"),  # LoadkW
    (r"(?<![^\W_])([kKMG])[ _](?=Wh?(?![a-z]))", r"\1"),  # k W
    (r"(?<=W)[ ·*.-]?(?:h|hrs?|[Hh]ours?)(?![^\W_])", "h"),  # kW·h, kW-hours
)
STEADY_RUN = 12  # So many equal gaps in a row are a change of step, not missing rows.


class LooksLikeCounter(InputError):
    """A column climbs like a counter, and `kind` does not say what it is."""


def known_unit(name: str, value: Any) -> str:
    for unit in UNITS:
        if isinstance(value, str) and value.lower() == unit.lower() and not value.startswith("mW"):
            return unit
    raise InputError(f"{name} must be one of {', '.join(UNITS)}; got {value!r}")


def unit_in(label: str) -> str:
    """The unit in a column's name, as in "Load (kW)" or "pv_kwh", but not in "EUR/MWh"."""
    for spelling, plain in SPELLINGS:
        label = re.sub(spelling, plain, label)
    found = re.findall(r"(?<![^\W_])(?<!/)(?<!per )(?!(?-i:mW))([kmg]?wh?)(?![^\W_])(?!/[mo])", label, re.I)
    found = [unit for unit in found if len(unit) > 1] or found  # A lone W may also be the west, or a phase.
    return known_unit("the unit", found[-1]) if found else ""


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


def interval_hours(index: pd.DatetimeIndex, step: int) -> Array:
    """The length of each row's interval: the usual step, except where the file changes to another."""
    gaps = pd.Series(np.diff(epoch_seconds(index), append=0), dtype=float)
    runs = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    return np.asarray(gaps.where(runs >= STEADY_RUN).ffill().fillna(step) / HOUR)


def convert(series: pd.Series, unit: str, to: str, step: int) -> pd.Series:
    factor = KILOWATTS[unit.rstrip("h")] / KILOWATTS[to.rstrip("h")]
    if is_energy(unit) == is_energy(to):
        return series * factor
    if not step:
        raise InputError(f"one row shows no interval, so {unit} cannot become {to}; add rows")
    return series * factor * interval_hours(series.index, step) ** (1 if is_energy(to) else -1)


def difference(readings: pd.Series, step: int, ending: bool, notes: Notes) -> pd.Series:
    """What a counter gained over each interval; missing across gaps and resets."""
    values, name = readings.to_numpy(), quoted(readings.name)
    gains = np.diff(values, append=np.nan)
    gaps = np.diff(epoch_seconds(readings.index), append=0) / HOUR
    gains[gaps > 1.5 * interval_hours(readings.index, step)] = np.nan
    drops, rises = np.flatnonzero(gains < 0), np.flatnonzero(gains > 0)
    if len(drops) > max(2, len(rises) / 2):
        raise InputError(f"{name} falls {len(drops):,} times, so it is no counter; leave out kind='counter'")
    if len(drops) and len(rises):
        # A logger that writes 0 for a while leaps back to the old reading, and that leap is no energy.
        after = rises[np.minimum(np.searchsorted(rises, drops), len(rises) - 1)]
        leaps = (values[after + 1] >= values[drops]) & (gains[after] > 10 * np.median(gains[rises]))
        for drop, leap in zip(drops[leaps], after[leaps], strict=True):
            gains[drop : leap + 1] = np.nan
    if len(drops):
        gains[drops] = np.nan
        notes.warn(
            f"the counter {name} is reset or falls {len(drops)} time(s), first after "
            f"{readings.index[drops[0]]:%Y-%m-%d %H:%M}; those intervals are read as missing"
        )
    notes.append(f"{name} is differenced; intervals that touch a missing reading are missing")
    # Readings at the ends of intervals were moved one step back, so their gains belong one row on.
    return pd.Series(np.roll(gains, int(ending)), readings.index, name=readings.name)


def counter_evidence(series: pd.Series) -> str | None:
    """ "strong" for a long, uneven climb; "weak" for a short or even one, or one that restarts from zero."""
    values = series.dropna().to_numpy()
    gains = np.diff(values)
    rises, drops = gains[gains > 0], gains < 0
    if len(rises) < 5 or values.min() < 0:
        return None
    restarts = (values[1:][drops] <= 0.1 * values[:-1][drops]).all()
    if drops.sum() > len(rises) * (0.15 if restarts else 0.005):
        return None
    uneven = rises.std() > 0.01 * rises.mean()
    return "strong" if len(rises) >= 20 and uneven and drops.sum() <= len(rises) / 50 else "weak"


def refuse_counter(series: pd.Series, notes: Notes) -> None:
    evidence = counter_evidence(series)
    message = (
        f"{quoted(series.name)} almost never falls, so it looks like a cumulative counter; pass "
        f"{option('kind', 'counter')} to difference it, or kind='power' or 'energy' to take it as it is"
    )
    if evidence == "strong":
        raise LooksLikeCounter(message)
    if evidence:
        notes.warn(message)
