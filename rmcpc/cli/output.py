"""What commands print: aligned text for people, strict JSON for programs."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def json_text(result: Mapping[str, Any]) -> str:
    """NumPy values become plain ones, and NaN becomes null."""
    return json.dumps(_plain(result), indent=2, allow_nan=False, default=str)


def print_json(result: Mapping[str, Any]) -> None:
    print(json_text(result))


def print_facts(facts: Mapping[str, Any]) -> None:
    print_table(facts.items())


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def printable(value: Any) -> str:
    """A number to four digits or so, or text without control characters."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "".join(char if char.isprintable() else " " for char in str(value))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
