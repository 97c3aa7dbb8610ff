"""Tell a file's format from its content, and read it into cells."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise, zip_longest
from pathlib import Path

from rmcpc.data.formats.archives import unpacked
from rmcpc.data.formats.cells import MOST_BYTES, MOST_CELLS, Cells, Rows, cells_from, within_limit
from rmcpc.data.formats.green_button import green_button_rows
from rmcpc.data.formats.json_records import json_rows
from rmcpc.data.formats.nem12 import is_nem12, nem12_rows
from rmcpc.data.formats.parquet import parquet_rows
from rmcpc.data.formats.parts import Parts
from rmcpc.data.formats.text import HEAD, find_encoding, find_separator, text_rows
from rmcpc.data.formats.workbook import workbook_rows
from rmcpc.data.options import Notes, Options
from rmcpc.data.stamps import is_date, is_serial
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import note_input

JSON_START = re.compile(r'\s*(\[\s*)*\{\s*"|\s*\[\s*[\["]|\s*\[\s*-?[\d.]+\s*,')
FIRST_ROWS, FIRST_CELLS = 50, 12


def read_cells(path: Path, options: Options, notes: Notes) -> Cells:
    parts = Parts(options.sheet, notes)
    content = unpacked(_content(path), parts, notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel workbook; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _tabulated(workbook_rows(content, parts, notes), None, notes)
    if content.startswith(b"PAR1"):
        return _tabulated(parquet_rows(content, notes), None, notes)
    encoding = find_encoding(content, options.encoding, notes)
    head = content[:HEAD].decode(encoding, "ignore")
    if JSON_START.match(head):
        rows, remarks = json_rows(content.decode(encoding), parts, notes)
        return replace(_tabulated(rows, ",", notes), remarks=remarks)
    if re.match(r"\s*<(\?xml|!doctype|html|(\w+:)?feed)", head, re.I):
        return cells_from(green_button_rows(content, notes), None)
    separator = options.separator or find_separator(head, options.decimal)
    return _tabulated(text_rows(content, encoding, separator, notes), separator, notes)


def _content(path: Path) -> bytes:
    note_input(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file; name one, such as a CSV or xlsx file")
        within_limit(path.stat().st_size, MOST_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def _tabulated(rows: Rows, separator: str | None, notes: Notes) -> Cells:
    """With time running down the rows, whichever way the file has it."""
    first = list(islice(rows, FIRST_ROWS))
    filled = [(line, row) for line, row in first if any(row)]
    if is_nem12([row for _, row in filled]):
        return cells_from(nem12_rows(chain(first, rows), notes), None)
    for at, ((_, row), (_, below)) in enumerate(pairwise(filled)):
        if _runs_in_time(row) and not any(map(_is_stamp, below[:FIRST_CELLS])):
            notes.append("the dates run across the top, so each row is read as a column")
            turned = cells_from(_transposed(chain(filled[at:], rows)), separator)
            return replace(turned, remarks=[row for _, row in filled[:at]])
    return cells_from(chain(first, rows), separator)


def _is_stamp(text: str) -> bool:
    """A slot of the day may be named 1-2, and a meter's reading may look like a spreadsheet's day."""
    return len(text) > 5 and is_date(text.strip()) or len(text) > 9 and text.isdecimal() and is_serial(text)


def _runs_in_time(row: Sequence[str]) -> bool:
    """Meters' numbers may look like Unix times, but they are not whole minutes apart."""
    stamps = set(filter(_is_stamp, row[:FIRST_CELLS]))
    return len(stamps) >= 5 and len({int(text) % 60 for text in stamps if not is_date(text.strip())}) <= 1


def _transposed(rows: Rows) -> Rows:
    """The first column that tells the rows apart names them, and what else they say goes below the names."""
    table, width = [], 0
    for _, row in rows:
        if any(row):
            table.append(row)
            within_limit(len(table) * (width := max(width, len(row))), MOST_CELLS, "cells")
    columns = enumerate(zip_longest(*table, fillvalue=""), 1)
    labels = [
        column for _, column in islice(columns, list(map(_is_stamp, table[0][:FIRST_CELLS])).index(True))
    ]
    if labels:
        names = max(labels, key=lambda column: len(set(column[1:])))
        yield 1, ["time", *names[1:]]
        others = [column[1:] for column in labels if column is not names]
        yield 1, ["", *map(" ".join, zip(*others, strict=True))]
    yield from columns
