"""From a column of text to numbers: decimal marks, thousands separators and marks for missing values."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

import numpy as np
import pandas as pd

from rmcpc.data.formats.cells import TEXT, Cells
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.units import factor, is_energy
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

MISSING = re.compile(
    r"[-–—?*./_x]*|n[./]? ?[aevd]\.?|-?nan|null|none|nil|missing|no data|unavailable|unknown"
    r"|k\.a\.|\\n|<na>|#[\w/]+[!?]?|#+",
    re.I,
)
SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
UNIT_SUFFIX = re.compile(r"(?<=\d) ?([kMG]?Wh?)$")
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
LEDGER_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
SIGNS = str.maketrans("−–", "--", "$€£¥")
# Other columns show the decimal mark in their first rows, if at all.
WITNESSES = 2_000
# Values so many times the 99th percentile are spikes. They matter where they hold this share of the total.
SPIKE, SPIKES_SHARE, LEAST_FOR_SPIKES = 20, 0.05, 24


def _written_with(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<gap>[{group} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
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
    written, marks = cells.columns[position], {str(mark).casefold() for mark in options.missing}

    def place(rows: Array) -> str:
        row = np.argmax(rows)
        return f"line {cells.lines[row]} has {quoted(written[row])} in {quoted(name)}"

    texts, unit, scales = _cleaned(written, marks)
    point = options.decimal or _decimal_mark(texts, cells)
    if point is None:
        raise InputError(
            f"{place(texts == next(filter(_is_ambiguous, texts)))}, which is ambiguous: the mark may be a "
            f"decimal mark or separate thousands; pass {option('decimal', '.', ',')}"
        )
    values = _values(texts, point)
    if (invalid := np.isinf(values)).any():
        raise InputError(
            f"{place(invalid)}, which is not a finite number with the decimal mark {point!r}; "
            f"correct it, or skip it with {option('missing', written[np.argmax(invalid)][:60])}"
        )
    if point == ",":
        notes.append(f"{quoted(name)} has decimal commas")
    values[np.isin(values, _values(np.array(list(marks), TEXT), point))] = np.nan
    sentinel = np.isin(values, SENTINELS)
    if sentinel.any() and not (values[~sentinel] < values[sentinel].max() / 4).any():
        notes.warn(f"{place(sentinel)}, far below the rest: such values are read as missing")
        values[sentinel] = np.nan
    values *= scales
    if (spike := _spike(values)) is not None:
        notes.warn(
            f"{place(spike)}, over {SPIKE} times what 99% of its values reach, and such values distort the mean; "
            f"if it is a logger's error, skip it with {option('missing', written[np.argmax(spike)])}"
        )
    return values, unit


def _spike(values: Array) -> Array | None:
    """The rows of the largest value, if a few such carry much of the total, as an error code like 65535 does."""
    sizes = np.nan_to_num(np.abs(values))
    usual = sizes[sizes > 0]
    if len(usual) < LEAST_FOR_SPIKES:
        return None
    spikes = usual[usual > SPIKE * np.quantile(usual, 0.99, method="lower")]
    return sizes == sizes.max() if spikes.sum() > SPIKES_SHARE * usual.sum() else None


def _is_plain(texts: Array, point: str) -> Array:
    """Digits with at most a minus sign and one mark. Nearly all cells are, and NumPy reads those at once."""
    unsigned = np.where(np.strings.startswith(texts, "-"), np.strings.replace(texts, "-", "", 1), texts)
    return np.strings.isdecimal(np.strings.replace(unsigned, point, "", 1))


def _cleaned(written: Array, marks: set[str]) -> tuple[Array, str, Array | float]:
    """The cells with missing values blank, plain signs and no unit; that unit; and each cell's factor to it."""
    odd = ~_is_plain(written, ".")
    if not odd.any():
        return written, "", 1.0
    odd[odd] = ~_is_plain(written[odd], ",")
    odd |= np.isin(written, list(marks)) if marks else False
    codes, distinct = pd.factorize(written[odd].astype(object))
    cleaned = ["" if text.casefold() in marks or is_missing(text) else _normal(text) for text in distinct]
    suffixes = [found[1] if (found := UNIT_SUFFIX.search(text)) else "" for text in cleaned]
    units = {suffix for suffix, text in zip(suffixes, cleaned, strict=True) if text}
    # A display may switch between W and kW. Then a bare number could be either.
    alike = len(units) == 1 or ("" not in units and len(set(map(is_energy, units))) == 1 and odd.all())
    unit, texts, scales = max(units) if alike else "", written.copy(), np.ones(len(written))
    if unit:
        scales[odd] = np.array([factor(suffix or unit, unit, 0) for suffix in suffixes])[codes]
    texts[odd] = np.array([UNIT_SUFFIX.sub("", text) if unit else text for text in cleaned], TEXT)[codes]
    return texts, unit, scales


def _values(texts: Array, point: str) -> Array:
    """NaN for a blank, and infinity for what is no number."""
    plain, values = _is_plain(texts, point), np.empty(len(texts))
    values[plain] = (texts[plain] if point == "." else np.strings.replace(texts[plain], ",", ".")).astype(
        float
    )
    codes, distinct = pd.factorize(texts[~plain].astype(object))
    bare, valid = str.maketrans({**dict.fromkeys(".,'’ "), point: "."}), NUMBER[point].fullmatch
    others = [float(text.translate(bare)) if valid(text) else np.inf if text else np.nan for text in distinct]
    values[~plain] = np.array(others)[codes]
    return values


def _normal(text: str) -> str:
    """With plain digits, spaces and minus signs, and no sign of a currency."""
    if not text.isascii() or "$" in text:
        text = unicodedata.normalize("NFKC", text).translate(SIGNS).strip() or text
    found = LEDGER_NEGATIVE.fullmatch(text)
    return f"-{found[1] or found[2]}" if found else text


def _is_ambiguous(text: str) -> bool:
    return bool(AMBIGUOUS.fullmatch(text))


def _decimal_mark(texts: Array, cells: Cells) -> str | None:
    """From the column, else from the rest of the file; None where it matters and nothing settles it."""
    commas = np.strings.find(texts, ",") >= 0
    marked = texts[commas | (np.strings.find(texts, ".") >= 0)]
    if mark := _shown_mark(text for text in marked if not _is_ambiguous(text)):
        return mark
    if not any(map(_is_ambiguous, marked)):
        return "."
    others = {_shown_mark(map(_normal, column[:WITNESSES])) for column in cells.columns} - {None}
    if len(others) == 1:
        return others.pop()
    # Between commas a point is decimal, unless 1.020 stands beside 980.
    hundreds = (np.strings.isdecimal(texts) & (np.strings.str_len(texts) == 3)).any()
    return "." if cells.separator == "," and not hundreds and not commas.any() else None


def _shown_mark(texts: Iterable[str]) -> str | None:
    """The mark of most of the first numbers that can be read in one way only."""
    readings = ([mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)] for text in texts)
    shown = list(islice((marks[0] for marks in readings if len(marks) == 1), 25))
    return max(NUMBER, key=shown.count) if shown else None
