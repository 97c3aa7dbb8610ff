"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter

from rmcpc.data.formats.cells import MOST_CELLS, MOST_ROWS, Rows, within_limit
from rmcpc.data.options import Notes, option
from rmcpc.runtime.errors import InputError

HEAD = 400_000  # bytes
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def find_encoding(content: bytes, given: str | None, notes: Notes) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if not (given or marked) and b"\0" in head and not _padded(head):
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 3 or min(even, odd) > len(head) / 20:
            raise InputError("this is not text, an xlsx workbook or another known format; export it as CSV")
        marked = "utf-16-be" if even > odd else "utf-16-le"
    encoding = given or marked or "utf-8-sig"
    try:
        content.decode(encoding)
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown; use one like utf-8 or cp1250") from None
    except UnicodeError:
        if given or marked:
            raise InputError(
                f"this is not {encoding} text; pass another {option('encoding', 'latin-1')}"
            ) from None
        notes.append(f"not UTF-8; if names look wrong, pass another {option('encoding', 'cp1250')}")
        return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    return encoding


def _padded(head: bytes) -> bool:
    """Whether NUL bytes only pad the ends of cells, as in some fixed-width exports."""
    return not re.search(rb'\0[^\0\s",;|]|[\x01-\x08]', head)


def find_separator(head: str, decimal: str | None) -> str:
    """The first that splits most rows of data. Commas come late, since they may be decimal marks."""
    if declared := re.match(r'"?sep=(.)"?\s', head, re.I):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "0", line) for line in head.splitlines()[:2000]]
    if all(re.fullmatch(r"-?\d*(,\d+)?", line) for line in lines[5:] or "?") and (
        decimal == "," or any(line and not re.search(r",(?!0\d)", line) for line in lines)
    ):
        return (
            ";"  # One column of numbers: a line with no comma, or 1,05, shows that commas are decimal marks.
        )
    # Data outweighs the words of titles and metadata in digits, even in a short file.
    weights: Counter[str] = Counter()
    for line in lines:
        digits = len(re.findall(r"\d", line))
        weights.update({mark: digits for mark in ("", *SEPARATORS) if mark in line.strip()})
    return next((mark for mark in SEPARATORS if weights[mark] > weights[""] / 2), ",")


def text_rows(content: bytes, encoding: str, separator: str, notes: Notes) -> Rows:
    if not codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
        content = content.replace(b"\0", b"")
    within_limit(max(content.count(b"\n"), content.count(b"\r")), MOST_ROWS, "rows")
    within_limit(content.count(separator.encode()) * (separator != " "), MOST_CELLS, "cells")
    notes.append(f"{encoding.removesuffix('-sig')} text, separated by {SEPARATORS.get(separator, separator)}")
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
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
