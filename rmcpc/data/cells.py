"""From a text file or a workbook to columns of trimmed text."""

import codecs
import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import note_input

# Ten years of one-minute data are 5.3 million rows.
MOST_BYTES = 1_000_000_000
MOST_ROWS = 8_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000
BATCH = 50_000  # cells
TEXT = np.dtypes.StringDType()
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Cells:
    """The rows that are not empty, as columns of equal length, and the line on which each row starts."""

    columns: list[Array]
    lines: Array
    separator: str | None  # None for a workbook

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int | np.integer) -> list[str]:
        return [column[index] for column in self.columns]

    def take(self, rows: Array | slice) -> "Cells":
        return Cells([column[rows] for column in self.columns], self.lines[rows], self.separator)


def read_cells(path: Path, options: Options, notes: Notes) -> Cells:
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file; name a CSV, TSV or xlsx file")
        _within_limit(path.stat().st_size, MOST_BYTES, "bytes")
        note_input(path)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    if content.startswith(b"PK\x03\x04"):
        return _columns(_workbook_rows(content, options.sheet, notes), None)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel workbook; save it as xlsx or CSV")
    encoding = _encoding(content, options.encoding, notes)
    if not codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
        content = content.replace(b"\0", b"")
    separator = options.separator or _separator(content[:400_000].decode(encoding, "ignore"))
    _within_limit(max(content.count(b"\n"), content.count(b"\r")), MOST_ROWS, "rows")
    _within_limit(content.count(separator.encode()) * (separator != " "), MOST_CELLS, "cells")
    notes.append(f"{encoding.removesuffix('-sig')} text, separated by {SEPARATORS.get(separator, separator)}")
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    return _columns(_text_rows(text, separator), separator)


def _within_limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{size:,} {what} are past the limit of {limit:,}; split the file or drop columns")


def _encoding(content: bytes, given: str | None, notes: Notes) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if not (given or marked) and b"\0" in head and not _padded(head):
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 3 or min(even, odd) > len(head) / 20:
            raise InputError("this is not text or an xlsx workbook; export it as CSV")
        marked = "utf-16-be" if even > odd else "utf-16-le"
    encoding = given or marked or "utf-8-sig"
    try:
        content.decode(encoding)
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown; use one like utf-8 or cp1250") from None
    except UnicodeError:
        if given or marked:
            raise InputError(f"this is not {encoding} text; pass {option('encoding', 'cp1252')}") from None
        notes.append(f"not UTF-8; if names look wrong, pass another {option('encoding', 'cp1250')}")
        return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    return encoding


def _padded(head: bytes) -> bool:
    """Whether NUL bytes only pad the ends of cells, as in some fixed-width exports."""
    return not re.search(rb'\0[^\0\s",;|]|[\x01-\x08]', head)


def _separator(head: str) -> str:
    """The first that splits most rows of data. Commas come late, since they may be decimal marks."""
    if declared := re.match(r'"?sep=(.)"?\s', head, re.I):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "0", line) for line in head.splitlines()[:2000]]
    # Data outweighs the words of titles and metadata in digits, even in a short file.
    weights: Counter[str] = Counter()
    for line in lines:
        digits = len(re.findall(r"\d", line))
        weights.update({mark: digits for mark in ("", *SEPARATORS) if mark in line.strip()})
    return next((mark for mark in SEPARATORS if weights[mark] > weights[""] / 2), ",")


def _text_rows(text: Iterable[str], separator: str) -> Iterator[tuple[int, Sequence[str]]]:
    reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            # Names may hold a line break, but a cell that swallows rows of data is a stray quote.
            if reader.line_num > line + 1 and re.search(r"\n[^\n]*\d[-./:]\d+[-./: ]\d", "".join(row)):
                raise csv.Error("a quotation mark is never closed")
            yield line + 1, row
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line + 1} cannot be split into cells ({error}); check its quotes") from None


def _workbook_rows(content: bytes, name: str | None, notes: Notes) -> Iterator[tuple[int, Sequence[str]]]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _within_limit(unpacked, MOST_BYTES, "unpacked bytes")
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = _sheet(book.worksheets, name)
        notes.append(f"xlsx workbook, sheet {quoted(sheet.title)}")
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            _within_limit(line, MOST_ROWS, "rows")
            yield line, [_cell_text(value) for value in row]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"this is not a readable xlsx workbook ({error}); save it again, or as CSV"
        ) from None


def _sheet(sheets: list[Any], name: str | None) -> Any:
    """The named sheet, or the only one with a table of any length."""
    for sheet in sheets:
        sheet.reset_dimensions()  # Some writers declare wrong ones.
    if name is None:
        sizes = [sum(map(any, islice(sheet.iter_rows(values_only=True), 100))) for sheet in sheets]
        found = [sheet for sheet, size in zip(sheets, sizes, strict=True) if size >= max(sizes) / 2]
    else:
        found = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    if len(found) != 1:
        titles = ", ".join(quoted(sheet.title) for sheet in sheets)
        raise InputError(f"the sheets are {titles}; choose one with {option('sheet', sheets[0].title)}")
    return found[0]


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):  # Stored as a fraction of a day, so a hair off the second.
        return f"{value + dt.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    text = str(value)
    # A stored number is never ambiguous; a fourth decimal keeps 1.234 from looking so.
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." else text


def _columns(rows: Iterator[tuple[int, Sequence[str]]], separator: str | None) -> Cells:
    batches: list[list[Array]] = []
    lines, width, height = [], 0, 0
    for numbers, sizes, cells in _batches(rows):
        width, height = max(width, sizes.max()), height + len(sizes)
        _within_limit(width, MOST_COLUMNS, "columns")
        _within_limit(width * height, MOST_CELLS, "cells")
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


def _batches(rows: Iterator[tuple[int, Sequence[str]]]) -> Iterator[tuple[Array, Array, list[str]]]:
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
