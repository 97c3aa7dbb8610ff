"""A site's net demand, summed from the columns that its file names."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rmcpc.data.alignment import aligned, evenly_spaced, filled_in_turn
from rmcpc.data.options import Notes, Options, advising_site_files, quoted
from rmcpc.data.series import series_from
from rmcpc.data.table import Table
from rmcpc.data.values.blanks import blank_hours
from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import InputError
from rmcpc.sites.site_file import SIGNS, section_tables
from rmcpc.sites.wind import refuse_speed, turbine_power


class Columns(NamedTuple):
    net_demand: pd.Series
    totals: dict[str, pd.Series]  # of the load, the solar and the wind, in kW
    sources: dict[str, str]  # each column, in words
    notes: tuple[str, ...]


@advising_site_files()
def read_columns(document: Mapping[str, Any], folder: Path) -> Columns:
    tables: dict[str, Table] = {}
    terms: dict[str, list[pd.Series]] = {}
    sources = {}
    for section in SIGNS:
        for index, entry in enumerate(section_tables(document, section)):
            options = document.get("data", {}) | entry
            file, scale = options.pop("file", None), number("scale", options.pop("scale", 1))
            if not isinstance(file, str):
                raise InputError(f'the {section} has no file; add [data], and file = "..." below it')
            meaning = {key: options.pop(key, None) for key in ("column", "kind", "unit", "power_curve")}
            key = repr((file, options))
            if key not in tables:
                tables[key] = Table(folder / os.path.expanduser(file), Options.of(options))
            series = scale * _power(tables[key], section, **meaning)
            terms.setdefault(section, []).append(series)
            curve = "the power curve at " * (meaning["power_curve"] is not None)
            sources[f"{section} {index + 1}" if index else section] = (
                f"{scale:g} × {curve}{quoted(series.name)} of {Path(file).name}: "
                f"mean {evenly_spaced(series).mean():,.4g} kW, peak {series.abs().max():,.4g} kW"
            )
    notes = Notes(f"{table.path.name}: {note}" for table in tables.values() for note in table.notes)
    totals = _totals(terms, notes)
    first, *others = (SIGNS[section] * total for section, total in totals.items())
    net_demand = sum(others, first)
    if net_demand.isna().all():
        raise InputError(f"{', '.join(sources)} have no time in common; give files for the same days")
    net_demand.attrs = {"unit": "kW"}
    return Columns(net_demand.rename("net demand"), totals, sources, tuple(dict.fromkeys(notes)))


def _power(table: Table, section: str, column: Any, kind: Any, unit: Any, power_curve: Any) -> pd.Series:
    if power_curve is not None:
        return turbine_power(table, column, kind, unit, power_curve)
    if section == "wind" and unit is None and kind is None:
        refuse_speed(series_from(table, column), table.notes)
    return series_from(table, column, kind=kind, unit=unit, to="kW", assume_kilo=True)


def _totals(terms: Mapping[str, list[pd.Series]], notes: Notes) -> dict[str, pd.Series]:
    """Each section's sum, on the clock of the first load and at the longest step of any column."""
    every = [term for own in terms.values() for term in own]
    if len({term.index.tz is None for term in every}) > 1:
        raise InputError('one file has a time zone and another has none; add timezone = "..." under [data]')
    on_one_step, totals = iter(aligned(every, notes)), {}
    for section, own in terms.items():
        parts = filled_in_turn([next(on_one_step) for _ in own], notes)
        for note in filter(None, map(blank_hours, parts)):
            notes.warn(note)
        totals[section] = sum(parts[1:], parts[0])
        totals[section].attrs = {"unit": "kW"}
    return totals
