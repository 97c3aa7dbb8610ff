"""From a column of text to numbers: decimal marks, thousands separators and marks for missing values."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rmcpc.core.checks import Array
from rmcpc.core.errors import InputError
from rmcpc.data.cells import Cells
from rmcpc.data.options import Notes, Options, option, quoted

MISSING = re.compile(
    r"[-–—?*./_x]*|n[./]? ?[aevd]\.?|-?nan|null|none|nil|missing|no data|k\.a\.|\\n|<na>|#[\w/]+[!?]?|#+",
    re.I,
)
SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
UNIT_SUFFIX = re.compile(r"(?<=\d) ?([kMG]?Wh?)$")
SIGNS = str.maketrans("−–", "--", "$€£¥")
# Other columns show the decimal mark in their first rows, if at all.
WITNESSES = 2_000


def _written_with(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


NUMBER = {".": _written_with(".", ","), ",": _written_with(",", ".")}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(UNIT_SUFFIX.sub("", _normal(text))) for pattern in NUMBER.values())


def is_missing(text: str) -> bool:
    return bool(MISSING.fullmatch(text))


def parse_numbers(
    cells: Cells, position: int, name: str, options: Options, notes: Notes
) -> tuple[Array, str]:
    """A column's values, with NaN where missing, and the unit written after each, if any."""
    codes, distinct = pd.factorize(cells.columns[position].astype(object))
    marks = {str(mark).casefold() for mark in options.missing}
    texts = ["" if text.casefold() in marks or is_missing(text) else _normal(text) for text in distinct]
    suffixes = {found[1] if (found := UNIT_SUFFIX.search(text)) else "" for text in texts if text}
    unit = suffixes.pop() if len(suffixes) == 1 else ""
    if unit:
        texts = [UNIT_SUFFIX.sub("", text) for text in texts]

    def place(index: int) -> str:
        return (
            f"line {cells.lines[np.argmax(codes == index)]} has {quoted(distinct[index])} in {quoted(name)}"
        )

    point = options.decimal or _decimal_mark(texts, cells)
    if point is None:
        index = next(index for index, text in enumerate(texts) if _is_ambiguous(text))
        raise InputError(
            f"{place(index)}, which is ambiguous: the mark may be a decimal mark or separate thousands; "
            f"pass {option('decimal', '.', ',')}"
        )
    plain = str.maketrans({**dict.fromkeys(".,'’ "), point: "."})
    values, valid = np.full(len(texts), np.nan), NUMBER[point].fullmatch
    for index, text in enumerate(texts):
        if text:
            values[index] = float(text.translate(plain)) if valid(text) else np.inf
    if np.isinf(values).any():
        index = int(np.argmax(np.isinf(values)))
        raise InputError(
            f"{place(index)}, which is not a finite number with the decimal mark {point!r}; "
            f"correct it, or skip it with {option('missing', distinct[index][:60])}"
        )
    if point == "," and any("," in text for text in texts):
        notes.append(f"{quoted(name)} has decimal commas")
    values[np.isin(values, [float(mark) for mark in marks if re.fullmatch(r"-?\d+(\.\d+)?", mark)])] = np.nan
    sentinel = np.isin(values, SENTINELS)
    if sentinel.any() and not (values[~sentinel] < values[sentinel].max() / 4).any():
        notes.warn(f"{place(int(np.argmax(sentinel)))}, far below the rest: such values are read as missing")
        values[sentinel] = np.nan
    return values[codes], unit


def _normal(text: str) -> str:
    """With plain digits, spaces and minus signs, and no sign of a currency."""
    if text.isascii() and "$" not in text:
        return text
    return unicodedata.normalize("NFKC", text).translate(SIGNS).strip() or text


def _is_ambiguous(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text))


def _decimal_mark(texts: list[str], cells: Cells) -> str | None:
    """From the column, else from the rest of the file; None where it matters and nothing settles it."""
    if mark := _shown_mark(texts):
        return mark
    doubtful = [text for text in texts if _is_ambiguous(text)]
    if not doubtful:
        return "."
    others = {_shown_mark(map(_normal, column[:WITNESSES])) for column in cells.columns} - {None}
    if len(others) == 1:
        return others.pop()
    # Between commas a point is decimal, unless 1.020 stands beside 980.
    hundreds = any(re.fullmatch(r"[-+]?\d{3}", text) for text in texts)
    return "." if cells.separator == "," and not hundreds and "," not in "".join(doubtful) else None


def _shown_mark(texts: Iterable[str]) -> str | None:
    """The mark of most of the first numbers that can be read in one way only."""
    shown: list[str] = []
    for text in texts:
        marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            shown += marks
            if len(shown) == 25:
                break
    return max(NUMBER, key=shown.count) if shown else None
