"""A file, understood: its index, its columns of values, and notes on each decision taken."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rmcpc.data.cells import read_cells
from rmcpc.data.clock import (
    USUAL_ZONES,
    changing_zone,
    clock_seconds,
    epoch_seconds,
    index_from_clock,
    index_from_offsets,
    usual_step,
)
from rmcpc.data.numbers import is_missing, is_number, parse_numbers
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.stamps import DAY, LEAP_YEAR, is_clock, is_date
from rmcpc.data.table_location import find_layout
from rmcpc.data.times import Times, read_times, unfold_days
from rmcpc.data.units import unit_in
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

CALENDAR_CYCLE = 28  # years


class Table:
    """`positions` are the columns that hold numbers, and `step` is the usual interval in seconds."""

    def __init__(self, path: str | os.PathLike[str], options: Options) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"the path must be text or a Path; got {type(path).__name__}")
        self.path, self.options, self.notes = Path(path), options, Notes()
        with self.naming_the_file():
            cells = read_cells(self.path, options, self.notes)
            self.layout = unfold_days(find_layout(cells, options, self.notes), self.notes)
            self._candidates = [at for at in range(len(self.layout.names)) if self._may_hold_values(at)]
            self.positions = [at for at in self._candidates if any(map(is_number, self._sample(at)))]
            times = self._times()
            self.step, self.ending = usual_step(times.clock), times.ending
            self._rows, self.index = self._ordered(times)

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.path}: {error}") from None

    def position(self, column: str | int | None) -> int:
        if column is not None and self._candidates:
            return self.layout.find(column, self._candidates)
        if not self.positions:
            raise InputError(f"no column holds numbers; the first row is {quoted(self.layout.cells.row(0))}")
        if len(self.positions) > 1:
            raise InputError(
                f"there are several series; choose a column from {self.layout.listing(self.positions)}"
            )
        return self.positions[0]

    def values(self, position: int) -> tuple[pd.Series, str]:
        """One column as written, and the unit that the file gives it, if any."""
        name = self.layout.title(position)
        values, unit = parse_numbers(self.layout.cells, position, name, self.options, self.notes)
        if np.isnan(values).all():
            raise InputError(
                f"{quoted(name)} has no values; choose from {self.layout.listing(self.positions)}"
            )
        series = pd.Series(values[self._rows], self.index, name=name)
        return self._without_duplicates(series), unit or unit_in(
            self.layout.labels[position]
        ) or self._listed_unit()

    def _listed_unit(self) -> str:
        """Some exports repeat the unit on every row, in a column of its own."""
        named = [at for at, name in enumerate(self.layout.names) if name.lower() in ("unit", "units", "uom")]
        units = {text for position in named for text in self._sample(position)}
        return unit_in(units.pop()) if len(units) == 1 else ""

    def _sample(self, position: int) -> list[str]:
        texts = self.layout.cells.columns[position]
        rows = np.flatnonzero(texts != "")
        return list(texts[rows[:: max(1, len(rows) // 200)]])

    def _may_hold_values(self, position: int) -> bool:
        sample = self._sample(position)
        if position in self.layout.time.values() or not (sample or self.layout.names[position]):
            return False
        return not sample or not all(
            is_date(text) and not is_number(text) or is_clock(text) for text in sample[:5]
        )

    def _times(self) -> Times:
        """Where dates have no year and an hour repeats, the year is one whose clock changes on that day."""
        notes = Notes()
        times = read_times(self.layout, self.options, notes)
        if times.yearless and not self.options.year and not pd.Index(times.clock).is_unique:
            for year in range(LEAP_YEAR, LEAP_YEAR - CALENDAR_CYCLE, -1):
                with suppress(InputError):  # The file has a 29 February, and this year has none.
                    other = read_times(self.layout, replace(self.options, year=year), others := Notes())
                    step = usual_step(other.clock)
                    starts = other.clock - step * other.ending
                    if changing_zone(starts, np.ones(len(starts), dtype=bool), step)[1] in USUAL_ZONES:
                        times, notes = (
                            other,
                            Notes([f"no year is given; {year} suits the clock's change", *others]),
                        )
                        break
        self.notes += notes
        return times

    def _ordered(self, times: Times) -> tuple[Array, pd.DatetimeIndex]:
        """The rows to keep, in order of time, and the starts of their intervals."""
        rows, moves = np.arange(len(times.clock)), np.sign(np.diff(times.clock))
        if moves.sum() < 0:
            rows = rows[::-1]
            self.notes.append("the rows run backward in time")
        clock, shift = times.clock[rows], self.step * times.ending
        if times.ending:
            self.notes.append("stamps mark the ends of intervals, and are moved to their starts")
        elif not self.options.stamps and 0 < self.step == clock[0] % DAY and clock[-1] % DAY == 0:
            self.notes.warn(
                f"{self.path.name} starts one step after midnight and ends at midnight, so its stamps may mark "
                f"ends of intervals; they are read as starts. Settle it with {option('stamps', 'end', 'start')}"
            )
        if times.offsets is not None:
            index = index_from_offsets(clock, times.offsets[rows], self.options.timezone, self.notes)
            index -= pd.Timedelta(seconds=shift)
        else:
            index = self._on_the_local_clock(clock, rows, shift)
        rows, index = rows[~index.isna()], index.dropna()
        if not index.is_monotonic_increasing:
            order = np.argsort(epoch_seconds(index), kind="stable")
            rows, index = rows[order], index[order]
            self.notes.append("the rows are sorted by time")
        return rows, index.rename("time")

    def _on_the_local_clock(self, clock: Array, rows: Array, shift: int) -> pd.DatetimeIndex:
        cells = self.layout.cells
        filled = np.zeros(len(rows), dtype=bool)
        for position in self.positions:
            filled |= ~np.isin(cells.columns[position], ["", "-", "n/e", "N/A", "NaN"])[rows]
        # An end stamp is written either on the clock of its interval or on the clock after it.
        fits = {early: changing_zone(clock - early, filled, self.step) for early in (shift, 0)}
        early = max(fits, key=lambda each: fits[each][0])
        zone = self.options.timezone or fits[early][1]
        if zone and not self.options.timezone:
            self.notes.append(
                f"the clock changes as in {zone}; if the site lies elsewhere, name its {option('timezone', zone)}"
            )
        index = index_from_clock(clock - early, zone) - pd.Timedelta(seconds=shift - early)
        lost = rows[index.isna()]
        if len(lost):
            texts = (cells.columns[position][row] for position in self.positions for row in lost)
            say = self.notes.append if all(map(is_missing, texts)) else self.notes.warn
            say(
                f"left out {len(lost)} row(s) in an hour that the clock skips, from line {cells.lines[lost[0]]}"
            )
        return index

    def _without_duplicates(self, series: pd.Series) -> pd.Series:
        repeated = series.index.duplicated(keep=False)
        if not repeated.any():
            return series
        groups = series.groupby(level=0)
        conflicts = (groups.transform("max") > groups.transform("min")).to_numpy()
        first = int(np.argmax(conflicts if conflicts.any() else repeated))
        lines = self.layout.cells.lines[self._rows[first : first + 2]]
        where = f"lines {lines[0]} and {lines[1]} both hold {series.index[first]:%Y-%m-%d %H:%M}"
        if conflicts.any() and not self.options.duplicates:
            if not (clock_seconds(series.index) % DAY).any():
                fix = f"name the columns of date and time of day with {option('time', ['Date', 'Hour'])}"
            else:
                fix = f"pass {option('duplicates', 'first', 'last', 'mean')}"
            raise InputError(
                f"{where}, with different values, and no clock change explains the duplicate; {fix}, or "
                f"pick one meter's rows with {option('where', {'Meter': 'A'})}"
            )
        kept = groups.agg(self.options.duplicates or "first")
        say = self.notes.append if self.options.duplicates else self.notes.warn
        say(f"{where}; {len(series) - len(kept)} duplicate row(s) of {quoted(series.name)} are merged")
        return kept
