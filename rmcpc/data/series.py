"""Read one time series from a file as people save them."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmcpc.data.clock import epoch_seconds
from rmcpc.data.intervals import covers_its_gaps, own_intervals
from rmcpc.data.options import Options, listed, option, quoted
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.data.table import Table
from rmcpc.data.units import KINDS, factor, is_energy, known_unit
from rmcpc.data.values.blanks import blank_hours, filled, frequent_gaps
from rmcpc.data.values.counters import check_is_no_counter, check_nothing_is_lost, difference
from rmcpc.data.values.doubts import check_plausible
from rmcpc.data.values.multiples import stated_factor
from rmcpc.runtime.checks import Array, choice
from rmcpc.runtime.errors import InputError

LONG_HOLD = 6 * HOUR


class Measured(NamedTuple):
    """A column's values, their unit or "", and the seconds that each one lasts."""

    series: pd.Series
    unit: str
    lengths: Array


def read_series(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    kind: str | None = None,
    unit: str | None = None,
    to: str | None = None,
    **options: Any,
) -> pd.Series:
    """Read one column of a data file, on a unique, increasing index of the starts of its intervals.

    The file may be CSV or other delimited text, xlsx, JSON, Parquet, NEM12 or Green Button XML, and
    may be packed. `column` is a name, a unique part of one, or a position in the file from 0; it may
    be left out where there is one series. Missing values are NaN. Values stay in the file's unit
    unless `to` names another, such as "kW"; `unit` gives the file's where it names none. Energy and
    power convert over each value's own interval. `kind="counter"` differences a cumulative column.

    What a file leaves ambiguous raises an InputError that names one of these options: `encoding`,
    `separator`, `sheet`, `decimal`, `missing`, `blanks`, `time`, `dayfirst`, `year`, `step`, `stamps`,
    `timezone`, `duplicates` and `where`. The result's `attrs` hold its "unit" and "notes" on how it was read.
    """
    table = Table(path, Options.of(options))
    series = series_from(table, column, kind=kind, unit=unit, to=to)
    if note := blank_hours(series):
        table.notes.warn(note)
        series.attrs["notes"].append(note)
    return series


def read_power(
    path: str | os.PathLike[str],
    column: str | None,
    kind: str | None,
    unit: str | None,
    options: Mapping[str, Any],
    step: float | None,
) -> pd.Series:
    """A column as power, to be fitted at `step` hours. It keeps its prefix: Wh becomes W, and MWh MW."""
    table = Table(path, Options.of(options), step)
    measured = measure(table, column, kind, unit, assume_kilo=True)
    series = _converted(table, measured, measured.unit.rstrip("h"))
    if note := blank_hours(series):
        raise InputError(f"{table.path}: {note}")
    return series


def series_from(
    table: Table,
    column: str | int | None,
    *,
    kind: str | None = None,
    unit: str | None = None,
    to: str | None = None,
    assume_kilo: bool = False,
) -> pd.Series:
    """One column of a table that is already open; `measure` describes `assume_kilo`."""
    return _converted(table, measure(table, column, kind, unit, assume_kilo), to)


def measure(
    table: Table, column: str | int | None, kind: str | None, unit: str | None, assume_kilo: bool = False
) -> Measured:
    """With `assume_kilo` the column is to be used as power, and if it has no unit it is taken to be in kW or kWh."""
    options, notes = table.options, table.notes
    with table.naming_the_file():
        position = table.position(column)
        series, written = table.values(position, unit is not None)
        is_files_own = bool(written) and unit is None
        name, unit = quoted(series.name), written if unit is None else known_unit("unit", unit)
        if written and unit != written:
            notes.append(f"{name} is read in {unit}, as asked, although the file says {written}")
        if kind is None:
            check_is_no_counter(series, notes, strict=assume_kilo)
        elif choice("kind", kind, KINDS) == "counter" and any(
            len(listed(each)) > 1 for each in (options.where or {}).values()
        ):
            raise InputError("counters cannot be differenced together; choose one at a time with where")
        if not unit and assume_kilo:
            likely = {None: ["kW", "kWh", "W"], "power": ["kW", "W"]}.get(kind, ["kWh", "Wh"])
            unit = likely[0]
            notes.warn(
                f"{name} names no unit, so it is taken as {unit}; give its unit with {option('unit', *likely)}"
            )
        if kind and unit and is_energy(unit) == (kind == "power"):
            raise InputError(f"{name} is in {unit}, which does not suit kind={kind!r}; change kind or unit")
        lengths = _lengths(table, series, kind or ("energy" if is_energy(unit) else "power"))
        if is_files_own:
            series = series * stated_factor(
                table.layout, position, unit, None if kind == "counter" else lengths, notes
            )
        readings = series
        if kind == "counter":
            series, lengths = difference(
                readings, lengths, table.moved(series.index), notes, whole_days=assume_kilo
            )
        if unit:
            check_plausible(series, lengths, is_energy(unit), notes)
        if options.blanks:
            series, lengths = filled(series, lengths, options.blanks, notes)
            if kind == "counter":
                check_nothing_is_lost(readings, series, notes)
        elif not (options.step or blank_hours(series)) and (note := frequent_gaps(series, lengths)):
            notes.warn(note)
    return Measured(series, unit, lengths)


def _converted(table: Table, measured: Measured, to: str | None) -> pd.Series:
    series, unit, lengths = measured
    with table.naming_the_file():
        if to is not None and known_unit("to", to) != unit:
            name, to = quoted(series.name), known_unit("to", to)
            if not unit:
                raise InputError(f"{name} names no unit to convert from; pass {option('unit', 'kW', 'kWh')}")
            table.notes.append(f"{name} is converted from {unit} to {to}")
            series, unit = series * factor(unit, to, lengths), to
    series.attrs = {"unit": unit, "notes": list(table.notes)}
    return series


def _lengths(table: Table, series: pd.Series, kind: str) -> Array:
    """Each value's interval in seconds: as the user says, or else the file, or else as the stamps suggest."""
    seconds, values, name = epoch_seconds(series.index), series.to_numpy(), quoted(series.name)
    gaps = np.append(np.diff(seconds), np.inf)
    if table.options.step:
        step = round(table.options.step * HOUR)
        if np.mean(np.abs(gaps - table.step) < table.step / 10) > 0.9 and abs(step - table.step) > step / 10:
            table.notes.warn(
                f"the rows are {table.step / HOUR:g} h apart, but step says that each covers {step / HOUR:g} h; "
                "if you meant the step of decisions, leave it out of the options for reading"
            )
        return np.where(gaps < 0.9 * step, gaps, step)
    levels = {"power": values, "counter": np.zeros(len(values))}.get(kind)
    lengths, uneven = own_intervals(seconds, levels)
    if lengths[-1] >= 28 * DAY and series.index.is_month_start.all():
        return np.asarray(series.index.days_in_month * float(DAY))
    if (lengths == gaps)[:-1].all() and np.ptp(lengths) == 0 and lengths[0]:
        return lengths
    if (stated := table.stated_lengths) is not None and stated.index.equals(series.index):
        return np.where(stated > 0, np.minimum(stated, gaps), lengths)
    usual = option("step", round(float(np.median(lengths)) / HOUR, 4))
    doubt = f"if rows are absent instead, give the hours that each covers with {usual}"
    gaps[gaps > np.maximum(DAY, lengths)] = lengths[gaps > np.maximum(DAY, lengths)]
    if kind == "energy" and lengths.all() and covers_its_gaps(values, gaps, lengths):
        table.notes.warn(
            f"{name} is larger before long gaps, so each value is taken to last until the next; {doubt}"
        )
        return gaps
    if uneven.any():
        longest = np.max(lengths, where=uneven & (values != 0) & ~np.isnan(values), initial=0)
        note = f"the stamps are uneven, so each value of {name} lasts until the next, at most {longest / HOUR:.2g} h"
        if kind == "power" and longest > LONG_HOLD:
            table.notes.warn(f"{note}; {doubt}")
        else:
            table.notes.append(note)
    return lengths
