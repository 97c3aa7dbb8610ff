"""Columns of trimmed text, which is what every format is read into, and the limits on their size."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

# Ten years of one-minute data are 5.3 million rows.
MOST_BYTES = 1_000_000_000
MOST_ROWS = 8_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000
BATCH = 50_000  # cells
TEXT = np.dtypes.StringDType()

Rows = Iterator[tuple[int, Sequence[str]]]  # each with the number of its line


@dataclass(frozen=True)
class Cells:
    """The rows that are not empty, as columns of equal length, and the line on which each row starts."""

    columns: list[Array]
    lines: Array
    separator: str | None  # None where the format stores numbers as numbers
    remarks: Sequence[Sequence[str]] = ()  # rows of whatever the file says outside its table

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int | np.integer) -> list[str]:
        return [column[index] for column in self.columns]

    def take(self, rows: Array | slice) -> "Cells":
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows])

    def sample(self, position: int) -> list[str]:
        """Some 200 of a column's cells that are not blank, from all through it."""
        texts = self.columns[position]
        rows = np.flatnonzero(texts != "")
        return list(texts[rows[:: max(1, len(rows) // 200)]])


def within_limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{size:,} {what} are past the limit of {limit:,}; split the file or drop columns")


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):  # Stored as a fraction of a day, so a hair off the second.
        return f"{value + dt.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S%z}"
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    text = str(value)
    # A stored number is never ambiguous; a fourth decimal keeps 1.234 from looking so.
    return text + "0" if isinstance(value, float | Decimal) and text[-4:-3] == "." else text


def cells_from(rows: Rows, separator: str | None) -> Cells:
    batches: list[list[Array]] = []
    lines, width, height = [], 0, 0
    for numbers, sizes, cells in _batches(rows):
        width, height = max(width, sizes.max()), height + len(sizes)
        within_limit(height, MOST_ROWS, "rows")
        within_limit(width, MOST_COLUMNS, "columns")
        within_limit(width * height, MOST_CELLS, "cells")
        grid = np.strings.strip(np.array(cells, TEXT))
        # Some portals write ="0012" so that a spreadsheet leaves the cell as it is.
        if (guarded := np.strings.startswith(grid, '="')).any():
            grid[guarded] = [re.sub(r'^="([^"]*)"$', r"\1", cell).strip() for cell in grid[guarded]]
        if np.ptp(sizes):
            ragged, grid = grid, np.zeros((len(sizes), sizes.max()), TEXT)
            grid[np.arange(sizes.max()) < sizes[:, None]] = ragged
        grid = grid.reshape(len(sizes), -1)
        filled = (grid != "").any(axis=1)
        batches.append([column.copy() if filled.all() else column[filled] for column in grid.T])
        lines.append(numbers[filled])
    if not sum(map(len, lines)):
        raise InputError("the file is empty; export it again")
    joined = []
    for _ in range(width):  # Batches give up each column as it is joined, which halves the peak memory.
        parts = zip(batches, lines, strict=True)
        joined.append(
            np.concatenate([part.pop(0) if part else np.zeros(len(at), TEXT) for part, at in parts])
        )
    return Cells(joined, np.concatenate(lines), separator)


def _batches(rows: Rows) -> Iterator[tuple[Array, Array, list[str]]]:
    """Line numbers, row lengths and all cells in one list: a list for each row would keep the collector busy."""
    while True:
        cells: list[str] = []
        lines, sizes = [], []
        for line, row in rows:
            if row:
                lines.append(line)
                sizes.append(len(row))
                cells.extend(row)
                if len(cells) >= BATCH:
                    break
        if not lines:
            return
        yield np.array(lines, np.int32), np.array(sizes), cells
