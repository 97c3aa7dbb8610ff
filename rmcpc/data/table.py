"""A file, understood: its index, its columns of values, and notes on each decision taken."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from rmcpc.data.clock import (
    USUAL_ZONES,
    changing_zone,
    epoch_seconds,
    index_from_clock,
    index_from_offsets,
    usual_step,
)
from rmcpc.data.formats.reader import read_cells
from rmcpc.data.intervals import own_intervals
from rmcpc.data.layout.days_in_rows import unfold_days
from rmcpc.data.layout.labels import find_labels
from rmcpc.data.layout.location import find_layout
from rmcpc.data.layout.time_columns import says_end
from rmcpc.data.layout.times import Times, read_times, stated_lengths, undated_times
from rmcpc.data.numbers import is_missing, is_number, parse_numbers
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.stamps import DAY, LEAP_YEAR, is_clock, is_date, is_serial
from rmcpc.data.values.blanks import on_its_own_step
from rmcpc.data.values.one_series import without_duplicates
from rmcpc.data.values.unit_search import find_unit
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

CALENDAR_CYCLE = 28  # years


class Table:
    """`positions` are the columns that hold numbers, and `step` is the usual interval in seconds.

    `likely_step`, in hours, serves a file without dates where nothing else gives its step.
    """

    def __init__(
        self, path: str | os.PathLike[str], options: Options, likely_step: float | None = None
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"the path must be text or a Path; got {type(path).__name__}")
        self.path, self.options, self.notes = Path(path), options, Notes()
        with self.naming_the_file():
            cells = read_cells(self.path, options, self.notes)
            self.layout = layout = unfold_days(find_layout(cells, options, self.notes), self.notes)
            self.labels = find_labels(layout)
            self._chosen = [label.position for label in self.labels if self._is_chosen(label.position)]
            self._candidates = list(
                filter(self._may_hold_values, range(layout.first_label or len(layout.names)))
            )
            numeric = [at for at in self._candidates if any(map(is_number, layout.cells.sample(at)))]
            describing = {label.position for label in self.labels}
            self.positions = [at for at in numeric if at not in describing] or numeric
            self._times = (
                self._dated() if layout.time else undated_times(layout, options, likely_step, self.notes)
            )
            self.step, self.ending = usual_step(self._times.clock), self._times.ending
            self._rows, self.index, self._shifts = self._ordered(self._times)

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

    def values(self, position: int, unit_is_given: bool = False) -> tuple[pd.Series, str]:
        """One column as written, and the unit that the file gives it, if any."""
        layout, options, notes, name = self.layout, self.options, self.notes, self.layout.title(position)
        if position in layout.renamed:
            line, other = layout.renamed[position]
            raise InputError(
                f"a second header on line {line} calls the column {quoted(name)} {quoted(other)}; split the "
                "file there, or correct that line"
            )
        values, unit = parse_numbers(layout.cells, position, name, options, notes)
        if np.isnan(values[self._rows]).all():
            raise InputError(f"{quoted(name)} has no values; choose from {layout.listing(self.positions)}")
        labels = [label for label in self.labels if label.position != position]
        # In an uneven log of several sensors, an empty cell only means that another one was written.
        kept = (layout.cells.columns[position] != "")[self._rows]
        if not kept.all():
            seconds, place = np.unique(epoch_seconds(self.index), return_inverse=True)
            kept |= ~own_intervals(seconds).uneven[place]
        rows = self._rows[kept]
        written = pd.Series(values[rows], self.index[kept], name=name)
        if not unit:
            known = [label.take(rows[written.notna()]) for label in labels]
            with warnings.catch_warnings(action="ignore") if unit_is_given else nullcontext():
                said = Notes() if unit_is_given else notes
                unit, scale = find_unit(layout, position, known, self.positions, options, said)
            written[written.notna()] *= scale
        labels, lines = [label.take(rows) for label in labels], layout.cells.lines[rows]
        series = without_duplicates(written, lines, labels, self._chosen, options, notes)
        return on_its_own_step(series, self.step, notes), unit

    def moved(self, starts: pd.DatetimeIndex) -> Array:
        """The seconds from each of these starts to its stamp: 0, unless stamps mark ends."""
        return self._shifts[self.index.searchsorted(starts)]

    @cached_property
    def stated_lengths(self) -> pd.Series | None:
        """The seconds in each row's interval, where the file gives its end as well as its start."""
        written = None if self.ending else stated_lengths(self.layout, self._times, self.options)
        if written is None:
            return None
        lengths = pd.Series(written[self._rows], self.index, dtype=float).groupby(level=0).first()
        slack = np.diff(epoch_seconds(lengths.index)) - lengths.to_numpy()[:-1]
        # An end may be the last second, minute or day within the interval.
        fits = [each for each in (0, 1, 60, DAY) if 4 * np.sum(slack == each) > len(slack)]
        return lengths + fits[0] if fits else None

    def _is_chosen(self, position: int) -> bool:
        """Whether `where` names this column."""
        for column in self.options.where or ():
            with suppress(InputError):  # A table with a row a day has lost some of its columns.
                if self.layout.find(column, range(len(self.layout.names))) == position:
                    return True
        return False

    def _may_hold_values(self, position: int) -> bool:
        sample = self.layout.cells.sample(position)
        name = self.layout.names[position]
        if position in self.layout.time.values() or not (sample or name):
            return False
        if sample and "serial" in self.layout.time and says_end(name) and all(map(is_serial, sample)):
            return False
        return not sample or not all(
            is_date(text) and not is_number(text) or is_clock(text) for text in sample[:5]
        )

    def _dated(self) -> Times:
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

    def _ordered(self, times: Times) -> tuple[Array, pd.DatetimeIndex, Array]:
        """The rows to keep, in order of time, the starts of their intervals, and how far those precede the stamps."""
        rows, moves = np.arange(len(times.clock)), np.sign(np.diff(times.clock))
        if moves.sum() < 0:
            rows = rows[::-1]
            self.notes.append("the rows run backward in time")
        clock, shift = times.clock[rows], np.zeros(len(rows), np.int64)
        if times.ending:
            ends, place = np.unique(-clock, return_inverse=True)  # Backward in time, an end is a start.
            lengths, gaps = own_intervals(ends).lengths, np.append(np.diff(ends), np.inf)
            shift = np.where(gaps < 1.5 * lengths, gaps, lengths).astype(np.int64)[place]
            self.notes.append("stamps mark the ends of intervals, and are moved to their starts")
        elif not self.options.stamps and 0 < self.step == clock[0] % DAY and clock[-1] % DAY == 0:
            self.notes.warn(
                f"{self.path.name} starts one step after midnight and ends at midnight, so its stamps may mark "
                f"ends of intervals; they are read as starts. Settle it with {option('stamps', 'end', 'start')}"
            )
        if times.offsets is not None:
            index = index_from_offsets(clock, times.offsets[rows], self.options.zone, self.notes)
            index -= shift.astype("timedelta64[s]")
        else:
            index = self._on_the_local_clock(clock, rows, shift)
        rows, index, shift = rows[~index.isna()], index.dropna(), shift[~index.isna()]
        if not index.is_monotonic_increasing:
            order = np.argsort(epoch_seconds(index), kind="stable")
            rows, index, shift = rows[order], index[order], shift[order]
            self.notes.append("the rows are sorted by time")
        return rows, index.rename("time"), shift

    def _on_the_local_clock(self, clock: Array, rows: Array, shift: Array) -> pd.DatetimeIndex:
        cells = self.layout.cells
        filled = np.zeros(len(rows), dtype=bool)
        for position in self.positions:
            filled |= ~np.isin(cells.columns[position], ["", "-", "n/e", "N/A", "NaN"])[rows]
        # A reading comes again only within one series, and the clock's changes show in any of them.
        series = {
            label.position: label.codes[rows]
            for label in self.labels
            if label.position in self._chosen or label.names_owner
        }
        # An end stamp is written either on the clock of its interval or on the clock after it.
        fits = []
        for early in (shift, 0 * shift)[: 1 + self.ending]:
            again = pd.DataFrame({-1: clock - early} | series).duplicated().to_numpy()
            once = ~pd.Index(2 * (clock - early) + again).duplicated() if series else slice(None)
            fits.append((*changing_zone((clock - early)[once], filled[once], self.step), early, again))
        _, zone, early, again = max(fits, key=lambda fit: fit[0])
        if zone and not self.options.timezone:
            self.notes.append(
                f"the clock changes as in {zone}; if the site lies elsewhere, name its {option('timezone', zone)}"
            )
        index = index_from_clock(clock - early, again, self.options.zone or zone)
        index -= (shift - early).astype("timedelta64[s]")
        lost = rows[index.isna()]
        if len(lost):
            texts = (cells.columns[position][row] for position in self.positions for row in lost)
            say = self.notes.append if all(map(is_missing, texts)) else self.notes.warn
            say(
                f"left out {len(lost)} row(s) in an hour that the clock skips, from line {cells.lines[lost[0]]}"
            )
        return index
