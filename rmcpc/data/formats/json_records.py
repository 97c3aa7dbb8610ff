"""JSON and JSON Lines: find the records, however deep they lie, and lay them out as rows.

A table is a list of records or of lists, an object of equally long lists, or an object whose keys
are stamps. Where a list holds several tables, they are stacked, and what stands beside each one
(a meter's name, a unit) becomes a column.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from rmcpc.data.formats.cells import MOST_CELLS, Rows, cell_text, within_limit
from rmcpc.data.formats.parts import Parts
from rmcpc.data.options import Notes, quoted
from rmcpc.data.stamps import is_clock, is_date, is_serial
from rmcpc.runtime.errors import InputError

Record = dict[str, Any]
SPACE = re.compile(r"\s*")


def json_rows(text: str, parts: Parts, notes: Notes) -> tuple[Rows, list[list[str]]]:
    """The rows of the table, and as remarks the keys and values that lie outside it."""
    within_limit(text.count(","), MOST_CELLS, "cells")
    tables: dict[str, list[Record]] = defaultdict(list)
    remarks: list[list[str]] = []
    try:
        documents = list(_documents(text))
        for path, records in _tables(documents[0] if len(documents) == 1 else documents, "", remarks):
            tables[path or "."] += records
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON ({error}); export it again") from None
    if not tables:
        raise InputError("this JSON holds no list of records; export the data as CSV")
    path = parts.choose({path: len(records) for path, records in tables.items()}, "lists")
    notes.append(f"JSON, with a row for each record of {quoted(path)}")
    names = list(dict.fromkeys(chain.from_iterable(tables[path])))
    rows = ([cell_text(record.get(name)) for name in names] for record in tables[path])
    return chain([(0, names)], enumerate(rows, 1)), remarks


def _documents(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(), 0
    while (end := _after_space(text, end)) < len(text):
        document, end = decoder.raw_decode(text, end)
        yield document


def _after_space(text: str, start: int) -> int:
    return found.end() if (found := SPACE.match(text, start)) else start


def _tables(node: Any, path: str, remarks: list[list[str]]) -> Iterator[tuple[str, list[Record]]]:
    if _is_scalar(node):
        remarks.append([path.replace(".", " "), cell_text(node)])
    elif isinstance(node, dict):
        yield from _tables_of_object(node, path, remarks)
    elif any(map(_holds_table, node[:20])):
        for item in node:
            beside = {key: value for key, value in _items(item) if not _holds_table(value)}
            labels = _flat(beside) if isinstance(item, dict) else {}
            for inner, records in _tables(item, path, []):
                yield inner, [labels | record for record in records]
    elif node:
        yield path, [_flat(item) for item in node]


def _tables_of_object(
    node: Record, path: str, remarks: list[list[str]]
) -> Iterator[tuple[str, list[Record]]]:
    if _has_stamps_as_keys(node):
        yield path, [{"time": key} | _flat(value) for key, value in node.items()]
        return
    names, rows = node.get("columns"), node.get("data", node.get("values"))
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        for record, (_, stamp) in zip(records, _items(node.get("index")), strict=False):
            record["index time"] = stamp
        yield path, records
        return
    columns = {key: value for key, value in node.items() if _is_column(value)}
    longest = max(map(len, columns.values()), default=0)
    columns = {key: value for key, value in columns.items() if len(value) > longest / 2}
    merged: dict[Any, Record] = defaultdict(dict)
    for key, column in columns.items():
        stamped = isinstance(column, dict) and _has_stamps_as_keys(column)
        for row, value in _items(column):
            merged[row] |= {"time": row, key: value} if stamped else {key: value}
    if merged:
        yield path, list(merged.values())
    for key, value in node.items():
        if key not in columns:
            yield from _tables(value, f"{path}.{key}".lstrip("."), remarks)


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _items(node: Any) -> Iterator[tuple[Any, Any]]:
    return iter(()) if _is_scalar(node) else iter(node.items()) if isinstance(node, dict) else enumerate(node)


def _is_time(value: Any) -> bool:
    return _is_scalar(value) and (
        is_date(text := str(value)) or is_clock(text) or len(text) > 8 and is_serial(text)
    )


def _has_stamps_as_keys(node: Record) -> bool:
    return bool(node) and all(map(_is_time, islice(node, 3)))


def _is_column(node: Any) -> bool:
    """A list of plain values, or an object of them keyed by stamps or by the numbers of rows."""
    keyed = isinstance(node, list) or isinstance(node, dict) and ("0" in node or _has_stamps_as_keys(node))
    return keyed and len(node) > 1 and all(_is_scalar(value) for _, value in islice(_items(node), 20))


def _holds_table(node: Any) -> bool:
    """Whether it has, at any depth, a list of records that tell the time or an object keyed by stamps."""
    if isinstance(node, dict):
        return _has_stamps_as_keys(node) or any(map(_holds_table, node.values()))
    if not isinstance(node, list) or not node:
        return False
    return any(_is_time(value) for _, value in _items(node[0])) or _holds_table(node[0])


def _flat(node: Any, name: str = "") -> Record:
    """Nested keys joined by points, as in power.solar."""
    if _is_scalar(node):
        return {name or "value": node}
    record: Record = {}
    for key, value in _items(node):
        record |= _flat(value, f"{name}.{key}" if name else f"column {key}" if isinstance(key, int) else key)
    return record
