"""Read one time series from a file as people save them."""

import os
from typing import Any

import pandas as pd

from rmcpc.data.options import Options, option, quoted
from rmcpc.data.table import Table
from rmcpc.data.units import KINDS, convert, difference, is_energy, known_unit, refuse_counter
from rmcpc.runtime.checks import choice
from rmcpc.runtime.errors import InputError


def read_series(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    kind: str | None = None,
    unit: str | None = None,
    to: str | None = None,
    **options: Any,
) -> pd.Series:
    """One column of a CSV, TSV or xlsx file, on a unique, increasing index of interval starts.

    `column` is a name, a unique part of one, or a position in the file from 0; it may be left out
    where there is one series. Missing values are NaN. Values stay in the file's unit unless `to`
    names another, such as "kW"; `unit` gives the file's where its header does not.
    `kind="counter"` differences a cumulative column into energy for each interval.

    What a file leaves ambiguous raises an InputError that names one of these options: `encoding`,
    `separator`, `sheet`, `decimal`, `missing`, `time`, `dayfirst`, `year`, `stamps`, `timezone`,
    `duplicates` and `where`. The result's `attrs` hold its "unit" and "notes" on how it was read.
    """
    return series_from(Table(path, Options.of(options)), column, kind=kind, unit=unit, to=to)


def series_from(
    table: Table,
    column: str | int | None,
    *,
    kind: str | None = None,
    unit: str | None = None,
    to: str | None = None,
    assume_kilo: bool = False,
) -> pd.Series:
    """With `assume_kilo`, a column of unknown unit is in kW or kWh, and a note says so."""
    with table.naming_the_file():
        series, written = table.values(table.position(column))
        name, unit = quoted(series.name), written if unit is None else known_unit("unit", unit)
        if kind is None:
            refuse_counter(series, table.notes)
        elif choice("kind", kind, KINDS) == "counter":
            series = difference(series, table.step, table.ending, table.notes)
        if not unit and assume_kilo:
            unit = "kW" if kind in (None, "power") else "kWh"
            table.notes.append(f"{name} names no unit, so it is taken as {unit}")
        if kind and unit and is_energy(unit) == (kind == "power"):
            raise InputError(f"{name} is in {unit}, which does not suit kind={kind!r}; change kind or unit")
        if to is not None:
            if not unit:
                raise InputError(f"{name} names no unit to convert from; pass {option('unit', 'kW', 'kWh')}")
            to = known_unit("to", to)
            if unit != to:
                table.notes.append(f"{name} is converted from {unit} to {to}")
            series, unit = convert(series, unit, to, table.step), to
    series.attrs = {"unit": unit, "notes": list(table.notes)}
    return series
