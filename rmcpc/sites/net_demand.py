"""A site's net demand, summed from the columns that its file names."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rmcpc.data.clock import epoch_seconds, usual_step
from rmcpc.data.options import Options, quoted
from rmcpc.data.series import series_from
from rmcpc.data.table import Table
from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import InputError
from rmcpc.sites.site_file import SIGNS, section_tables
from rmcpc.sites.wind import refuse_speed, turbine_power


class Columns(NamedTuple):
    net_demand: pd.Series
    totals: dict[str, pd.Series]  # of the load, the solar and the wind, in kW
    sources: dict[str, str]  # each column, in words
    notes: tuple[str, ...]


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
                f"mean {series.mean():,.4g} kW, peak {series.abs().max():,.4g} kW"
            )
    notes = [f"{table.path.name}: {note}" for table in tables.values() for note in table.notes]
    net_demand = _total([SIGNS[section] * term for section, own in terms.items() for term in own])
    totals = {section: _total(own) for section, own in terms.items()}
    return Columns(net_demand.rename("net demand"), totals, sources, tuple(dict.fromkeys(notes)))


def _power(table: Table, section: str, column: Any, kind: Any, unit: Any, power_curve: Any) -> pd.Series:
    if power_curve is not None:
        return turbine_power(table, column, kind, unit, power_curve)
    if section == "wind" and unit is None and kind is None:
        refuse_speed(series_from(table, column), table.notes)
    return series_from(table, column, kind=kind, unit=unit, to="kW", assume_kilo=True)


def _total(terms: list[pd.Series]) -> pd.Series:
    """The sum, on the clock of the first term and at the longest step of any."""
    zone = terms[0].index.tz
    if any((term.index.tz is None) != (zone is None) for term in terms):
        raise InputError('one file has a time zone and another has none; add timezone = "..." under [data]')
    steps = [usual_step(epoch_seconds(term.index)) for term in terms]
    if len(set(steps)) > 1:
        terms = [term.resample(pd.Timedelta(seconds=max(steps))).mean() for term in terms]
    total = sum(terms[1:], terms[0])
    if total.isna().all():
        raise InputError("the site's columns have no time in common; give files for the same days")
    total.attrs = {"unit": "kW"}
    return total if zone is None else total.tz_convert(zone)
