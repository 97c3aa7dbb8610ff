"""Where a file's table is: its rows of data, the names of its columns, and which of them tell the time."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, takewhile
from numbers import Integral

import numpy as np

from rmcpc.data.cells import Cells
from rmcpc.data.numbers import is_missing, is_number
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.stamps import is_clock, is_date, month_number, split_stamp
from rmcpc.runtime.errors import InputError

HEAD = 500  # The table starts within so many rows.
PARTS = {
    "year": r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o",
    "month": r"month|mo|mon|monat|mois|mes",
    "day": r"day|dy|dd|day of month|tag|jour|d[ií]a",
    "yearday": r"doy|day of year",
    "hour": r"(\w+ )?(hours?|hr|he|stunde|heure|hora|ora|uur|time|hhmm)( ?(end|start|begin|of day)\w*)?|hh?",
    "period": r"(\w+ ?)?(period|periode|periodo|interval|slot|quarter)( id| number)?|sp|ptu",
    "minute": r"minutes?|min|mi",
}
TIME_NAME = re.compile(r"time|dat[eu]|stamp|zeit|epoch|unix|fecha|^ts?$", re.I)
END_NAME = re.compile(r"(?<![a-z])(end|ending|ende|to|bis|until|fin|he)(?![a-z])", re.I)
UNIT_CELL = re.compile(
    r"[\[(].*[\])]|[kMG]?(Wh?|VAr?h?)(/.*)?|.{0,3}/.{1,4}|°.|[-%VA]|units?|(dd|yy|hh).*", re.I
)
SUMMARY = re.compile(r"#|(sub|grand )?total|sum|gesamt|average|mean|mittel|min|max", re.I)


@dataclass(frozen=True)
class Layout:
    """`time` maps a role to a column: "date" (perhaps with a time), "clock", "serial", or one of PARTS."""

    cells: Cells
    names: list[str]  # empty where a column has none
    labels: list[str]  # everything written above each column
    time: dict[str, int]

    def title(self, position: int) -> str:
        return self.names[position] or f"column {position}"

    def find(self, column: str | int, among: Sequence[int]) -> int:
        """A position from 0, a name, or a part that only one name has."""
        if isinstance(column, bool) or not isinstance(column, str | Integral):
            raise InputError(f"a column is a name or a position; got {column!r}")
        wanted, found = _folded(str(column)), []
        if isinstance(column, str):
            found = [index for index in among if self.title(index) == column]
            found = found or [index for index in among if _folded(self.title(index)) == wanted]
            found = found or [index for index in among if _folded(_bare(self.names[index])) == wanted]
        if not found and re.fullmatch(r"-?\d{1,5}", wanted):
            found = [index for index in among if int(wanted) in (index, index - max(among) - 1)]
        if isinstance(column, str):
            for texts in (self.names, self.labels):
                found = found or [index for index in among if wanted in _folded(texts[index])]
        if len(found) == 1:
            return found[0]
        cause = "several columns match" if found else "no column of values matches"
        raise InputError(f"{cause} {column!r}; choose from {self.listing(found or among)}")

    def listing(self, positions: Sequence[int]) -> str:
        shown = ", ".join(f"{index} {quoted(self.names[index] or 'unnamed')}" for index in positions[:40])
        return shown + ", ..." * (len(positions) > 40)


def find_layout(cells: Cells, options: Options, notes: Notes) -> Layout:
    cells = _dates_filled_down(cells, notes)
    head = [cells.row(index) for index in range(min(HEAD, len(cells)))]
    _refuse_a_column_a_day(head)
    anchor, dated = _anchor(head)
    start = _first_row(head, anchor, dated)
    names, labels, height = _header(head[:start], head[start : start + 50], anchor)
    if start > height:
        notes.append(f"skipped {start - height} line(s) above the table, from {_shown(head[0])}")
    notes.append(f"the header ends on line {cells.lines[start - 1]}" if height else "there is no header")
    body = _without_extras(cells.take(slice(start, None)), anchor, head[:start], notes)
    layout = Layout(body, names, labels, {})
    _check_long_rows(layout)
    last = max(index for index, cell in enumerate(head[start]) if cell)
    if names[anchor] and not names[last] and not _tells_time(names[anchor]) and is_number(head[start][last]):
        notes.warn(
            "the header has fewer names than the rows have cells; check that each stands over its column"
        )
    everything = range(len(names))
    for column, value in (options.where or {}).items():
        position = layout.find(column, everything)
        texts = layout.cells.columns[position]
        if not (kept := texts == str(value)).any():
            seen = ", ".join(map(quoted, sorted(set(texts))[:10]))
            raise InputError(f"no row has {quoted(value)} in {quoted(names[position])}; it holds {seen}")
        layout = replace(layout, cells=layout.cells.take(kept))
    chosen = [layout.find(column, everything) for column in options.time]
    return replace(layout, time=_time_roles(layout, chosen, anchor))


def _dates_filled_down(cells: Cells, notes: Notes) -> Cells:
    """A date that stands only beside its day's first row, as merged cells leave it, holds for the rest."""
    for position, (dates, slots) in enumerate(pairwise(cells.columns[:4])):
        written = np.flatnonzero(dates[:HEAD] != "")
        spans = zip(written, np.diff(written, append=min(HEAD, len(dates))), strict=True)
        long = [row for row, span in spans if span >= 23 and is_date(dates[row])]
        if long and ":" not in dates[long[0]] and len(set(slots[long[0] : long[0] + 23])) > 20:
            source = np.maximum.accumulate(np.where(dates != "", np.arange(len(dates)), 0))
            filled = np.where(np.strings.isdecimal(slots.astype("U1")), dates[source], dates)
            notes.append("each date is written once, and holds for the rows below it")
            return replace(cells, columns=[*cells.columns[:position], filled, *cells.columns[position + 1 :]])
    return cells


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def _bare(name: str) -> str:
    """Without its unit."""
    return re.sub(r"\s*[\[(].*", "", name)


def _part(name: str) -> str | None:
    words = _folded(_bare(name).strip("# "))
    return next((part for part, pattern in PARTS.items() if re.fullmatch(pattern, words)), None)


def _tells_time(name: str) -> bool:
    return len(name) < 30 and bool(TIME_NAME.search(name) or _part(name))


def _is_serial(text: str) -> bool:
    """Days from 1900 as a spreadsheet counts them, or seconds or milliseconds from 1970."""
    return bool(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?|[12]\d{9}(\d{3})?(\.\d+)?", text))


def _refuse_a_column_a_day(head: list[list[str]]) -> None:
    for row, below in pairwise(head[:50]):
        days = {split_stamp(cell)[0].strip() for cell in row[:8] if is_date(cell)}
        if len(days) >= 5 and not any(map(is_date, below[:8])):
            raise InputError(
                f"the dates run across the top, in {_shown(row)}; transpose the table to a row for each day"
            )


def _anchor(head: list[list[str]]) -> tuple[int, list[bool]]:
    """A column that marks the rows of data, and which of the first rows it marks."""
    for index, row in enumerate(head[:-1]):
        if not any(map(is_number, row)):
            parts = {_part(cell): position for position, cell in enumerate(row) if cell}
            day = parts.get("yearday", parts.get("day") if "month" in parts else None)
            if day is not None and any(is_number(later[day]) for later in head[index + 1 : index + 4]):
                return day, [at > index and is_number(later[day]) for at, later in enumerate(head)]
    measured = [row for row in head if any(map(is_number, row))][-50:] or head
    votes = Counter(position for row in measured for position, cell in enumerate(row) if is_date(cell))
    if votes and max(votes.values()) >= len(measured) / 4:
        anchor = min(votes, key=lambda position: (-votes[position], position))
        return anchor, [is_date(row[anchor]) for row in head]
    for position in range(len(head[0])):
        marked = [_is_serial(row[position]) for row in head]
        named = any(TIME_NAME.search(row[position]) for row in head)
        if sum(marked) > len(measured) / 2 and (named or position == 0):
            return position, marked
    marked = [bool(re.match(r"(19|20)\d\d,[01]?\d,[0-3]?\d,", ",".join(row))) for row in head]
    if any(marked):
        return 2, marked
    raise InputError(
        f"no rows with a date were found; the file starts with {_shown(head[0])}. It needs a column of "
        f"dates, or columns named month and day. If cells are split wrongly, pass {option('separator', ';')}"
    )


def _first_row(head: list[list[str]], anchor: int, dated: list[bool]) -> int:
    """Metadata may hold a date or two, so the table starts with a longer run, or a date with a value."""
    runs = [list(rows) for marked, rows in groupby(range(len(dated)), dated.__getitem__) if marked]
    start = max(runs, key=lambda run: min(len(run), 4))[0]
    numeric = [is_number(cell) for cell in head[start]]
    if not any(numeric):
        return start
    alike = [[is_number(cell) for cell in row] == numeric for row in head[: start + 1]]
    start = next(run[0] for run in runs if alike[run[0]])
    while start and alike[start - 1] and head[start - 1][anchor][:1].isdecimal():
        start -= 1  # A row with a damaged date is data, and no header.
    return start


def _header(above: list[list[str]], rows: list[list[str]], anchor: int) -> tuple[list[str], list[str], int]:
    """The names, all that is written above each column, and the number of header rows."""
    width = len(rows[0])
    numeric = [index for index in range(width) if any(is_number(row[index]) for row in rows)] or range(width)
    block = list(
        takewhile(lambda row: any(row[index] for index in numeric) or _tells_time(row[anchor]), above[:-7:-1])
    )

    def likelihood(row: list[str]) -> tuple[bool, int, int]:
        """That this is the row of names, rather than of units, groups or metadata."""
        words = [row[index] for index in numeric if row[index] and not is_date(row[index])]
        words = [word for word in words if len(words) > 3 or not is_number(word)]
        names = [word for word in words if not UNIT_CELL.fullmatch(word)]
        return bool(words) and _tells_time(row[anchor]), len(names), len(set(names))

    if not block:
        return [""] * width, [""] * width, 0
    main = max(range(len(block)), key=lambda index: likelihood(block[index]))
    names = [" ".join(name.split()) for name in block[main]]
    repeated = {name for name, times in Counter(filter(None, names)).items() if times > 1}
    block = block[: main + 1 + bool(repeated)]
    if repeated and len(block) > main + 1:  # Group names, each written once over its columns.
        group = ""
        for index, cell in enumerate(block[-1]):
            group = cell or group
            names[index] = f"{group} {names[index]}".strip() if names[index] in repeated else names[index]
    labels = [
        " ".join([name, *(row[index] for row in block[:main])]).strip() for index, name in enumerate(names)
    ]
    return [name or label for name, label in zip(names, labels, strict=True)], labels, len(block)


def _without_extras(body: Cells, anchor: int, above: list[list[str]], notes: Notes) -> Cells:
    """Drop totals, comments, repeated headers and a footer. Any other row must have a date."""
    marks = body.columns[anchor]
    suspects = np.flatnonzero(~np.strings.isdecimal(marks.astype("U1"))).tolist()
    undated = [index for index in suspects if not is_date(marks[index])]
    for index in range(max(len(body) - 5, 1), len(body)):  # A footer may start with a digit.
        pairs = zip(body.row(index), body.row(0), strict=True)
        total = any(SUMMARY.match(cell) and is_number(top) and not is_missing(cell) for cell, top in pairs)
        sentence = re.search(r"[^\W\d]{4}", marks[index]) and not is_date(marks[index])
        if (total or sentence) and index not in undated:
            undated.append(index)
    kept = np.ones(len(body), dtype=bool)
    kept[undated] = False
    last = np.flatnonzero(kept)[-1]
    for index in undated:
        row = body.row(index)
        text = next(cell for cell in row if cell)
        harmless = row in above or SUMMARY.match(text) or not any(map(is_number, row))
        if index < last and not harmless:
            raise InputError(
                f"line {body.lines[index]} has values but no date: {_shown(row)}; correct or remove it"
            )
    if not undated:
        return body
    first = undated[0]
    note = f"skipped {len(undated)} line(s) with no date, from line {body.lines[first]}: {_shown(body.row(first))}"
    words = [cell for cell in body.row(first) if not (is_number(cell) or is_missing(cell))]
    (notes.append if words else notes.warn)(note)
    return body.take(kept)


def _check_long_rows(layout: Layout) -> None:
    """In a file separated by commas, a number with an unquoted comma spills into the next cell."""
    cells = layout.cells
    if cells.separator != ",":
        return
    named = [index for index, name in enumerate(layout.names) if name]
    usual = [index for index, column in enumerate(cells.columns) if np.mean(column != "") > 0.5]
    width = max(named or usual) + 1
    for column in cells.columns[width : width + 1]:
        for index in np.flatnonzero(column != "")[:1000]:
            row = cells.row(index)
            text = f",{','.join(row[: width + 1])},"
            thousands = re.search(r",-?\d{1,3},\d{3}(\.\d+)?,", text)
            decimals = re.search(r",-?\d+,\d+,", text) and not re.search(r",-?\d+\.\d+,", text)
            if is_number(row[width]) and (thousands or decimals):
                raise InputError(
                    f"line {cells.lines[index]} has more cells than the table has columns: {_shown(row)}. "
                    "If its numbers hold commas, quote them or save the file with semicolons"
                )


def _time_roles(layout: Layout, chosen: list[int], anchor: int) -> dict[str, int]:
    cells, names = layout.cells, layout.names
    rows = np.unique(np.linspace(0, len(cells) - 1, 9).astype(int))
    found: dict[str, list[int]] = {}
    for position in chosen or range(len(names)):
        sample, part = cells.columns[position][rows].tolist(), _part(names[position])
        # "Hour" may count in fractions, but "Kilowatt hour" with fractions is a measurement.
        fraction = r"\.0+" if " " in _folded(_bare(names[position])) or part != "hour" else r"[.,]\d+"
        counter = re.compile(rf"(HE?)? ?\d{{1,4}}({fraction}| ?[ABX*])?|\d+\s?[-–]\s?\d+", re.I)
        counted = all(map(counter.fullmatch, sample))
        if part and (counted or part == "month" and all(map(month_number, sample))):
            found.setdefault(part, []).append(position)
        elif sum(map(is_date, sample)) > len(sample) / 2:
            found.setdefault("date", []).append(position)
        elif sum(map(is_clock, sample)) > len(sample) / 2:
            found.setdefault("clock", []).append(position)
        elif position in (anchor, *chosen) and all(map(_is_serial, sample)):
            found.setdefault("serial", []).append(position)
        elif chosen:
            found.setdefault("period", []).append(position)

    def preference(position: int) -> tuple[bool, ...]:
        """Full stamps before dates, starts before ends, the site's clock before UTC."""
        first, last = cells.columns[position][[0, -1]]
        universal = re.search(r"utc|gmt", names[position], re.I) or first.endswith(("Z", "+00:00"))
        local = "local" in names[position].lower()
        return first == last, ":" not in first, says_end(names[position]), bool(universal), not local

    roles = {role: min(positions, key=preference) for role, positions in found.items()}
    if "hour" not in roles:
        roles.pop("minute", None)  # Then "min" is a minimum.
    if roles.keys() == {"date"} and not chosen:
        roles |= _unnamed_periods(cells, roles["date"])
    if roles.keys() & {"date", "serial", "yearday"} or roles.keys() >= {"month", "day"}:
        return roles
    if not chosen and anchor == 2 and len(names) > 4:
        return {"year": 0, "month": 1, "day": 2, "hour": 3}
    order = ("year", "month", "day", "hour", "minute")
    if len(chosen) >= 3:
        return dict(zip(order, chosen, strict=False))
    raise InputError(
        f"no column holds dates; name the columns that do with {option('time', ['Date', 'Hour'])}"
    )


def _unnamed_periods(cells: Cells, dates: int) -> dict[str, int]:
    """Where a date repeats, a column that counts through its rows holds periods, whatever its name."""
    first_day = np.flatnonzero(cells.columns[dates][:4] == cells.columns[dates][0])
    for position, column in enumerate(cells.columns):
        counts = [int(text) for text in column[first_day] if re.fullmatch(r"\d{1,4}", text)]
        restarts = column[0] in column[1:1500]
        if len(counts) == 4 and restarts and set(np.diff(counts)) in ({1}, {-1}):
            return {"period": position}
    return {}


def says_end(name: str) -> bool:
    """Whether a time column's name says that it holds the ends of intervals."""
    return bool(END_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def _shown(row: Sequence[str]) -> str:
    return quoted(", ".join(cell for cell in row if cell))
