"""Where a file's table is: its rows of data, the names of its columns, and which of them tell the time."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise, takewhile

import numpy as np

from rmcpc.data.formats.cells import Cells
from rmcpc.data.layout.columns import Layout, folded
from rmcpc.data.layout.labels import selected
from rmcpc.data.layout.time_columns import TIME_NAME, tells_time, time_part, time_roles
from rmcpc.data.numbers import is_missing, is_number
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.stamps import COMMON_YEAR, is_clock, is_date, is_serial
from rmcpc.data.units import units_in
from rmcpc.runtime.errors import InputError

HEAD = 500  # The table starts within so many rows.
UNIT_CELL = re.compile(
    r"[\[(].*[\])]|[kMG]?(Wh?|VAr?h?)(/.*)?|.{0,3}/.{1,4}|°.|[-%VA]|units?|(dd|yy|hh).*", re.I
)
SUMMARY = re.compile(r"#|(sub|grand )?total|sum|gesamt|average|mean|mittel|min|max", re.I)


def find_layout(cells: Cells, options: Options, notes: Notes) -> Layout:
    cells = _dates_filled_down(cells, notes)
    head = [cells.row(index) for index in range(min(HEAD, len(cells)))]
    found = _anchor(head)
    anchor, marked = found or _undated_anchor(head, options)
    start = _first_row(head, anchor, marked)
    names, headings, height, top = _header(head[:start], head[start : start + 50], anchor)
    if start > height:
        notes.append(f"skipped {start - height} line(s) above the table, from {_shown(head[0])}")
    notes.append(f"the header ends on line {cells.lines[start - 1]}" if height else "there is no header")
    body, extras = _without_extras(cells.take(slice(start, None)), anchor, head[:start], notes, bool(found))
    remarks = [*cells.remarks, *head[:top], *extras.values()]
    within = {line: row for line, row in extras.items() if line < body.lines[-1]}
    renamed = _renamed(head[top:start], within, anchor)
    layout = Layout(replace(body, remarks=remarks), names, headings, {}, renamed=renamed)
    _check_long_rows(layout)
    last = max(index for index, cell in enumerate(head[start]) if cell)
    if names[anchor] and not names[last] and not tells_time(names[anchor]) and is_number(head[start][last]):
        notes.warn(
            "the header has fewer names than the rows have cells; check that each stands over its column"
        )
    layout = selected(layout, options.where or {})
    chosen = [layout.find(column, range(len(names))) for column in options.time]
    return replace(layout, time=time_roles(layout, chosen, anchor)) if found or chosen else layout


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


def _anchor(head: list[list[str]]) -> tuple[int, list[bool]] | None:
    """A column that marks the rows of data, and which of the first rows it marks."""
    for index, row in enumerate(head[:-1]):
        if not any(map(is_number, row)):
            parts = {time_part(cell): position for position, cell in enumerate(row) if cell}
            day = parts.get("yearday", parts.get("day") if "month" in parts else None)
            if day is not None and any(is_number(later[day]) for later in head[index + 1 : index + 4]):
                return day, [at > index and is_number(later[day]) for at, later in enumerate(head)]
    measured = [row for row in head if any(map(is_number, row))][-50:] or head
    votes = Counter(position for row in measured for position, cell in enumerate(row) if is_date(cell))
    if votes and max(votes.values()) >= len(measured) / 4:
        anchor = min(votes, key=lambda position: (-votes[position], position))
        return anchor, [is_date(row[anchor]) for row in head]
    for position in range(len(head[0])):
        marked = [is_serial(row[position]) for row in head]
        named = any(TIME_NAME.search(row[position]) for row in head)
        stamps = [row[position] for row, mark in zip(head, marked, strict=True) if mark]
        # Watts may look like serial days, but they go up and down.
        in_order = not 0.1 < np.mean([early <= late for early, late in pairwise(stamps)] or 1) < 0.9
        if len(stamps) > len(measured) / 2 and (named or position == 0 and in_order):
            return position, marked
    marked = [bool(re.match(r"(19|20)\d\d,[01]?\d,[0-3]?\d,", ",".join(row))) for row in head]
    return (2, marked) if any(marked) else None


def _undated_anchor(head: list[list[str]], options: Options) -> tuple[int, list[bool]]:
    """Rows of bare values are taken to start on 1 January, but only where the user gives a year or a step."""
    votes = Counter(position for row in head for position, cell in enumerate(row) if is_number(cell))
    if votes and (options.year or options.step or options.time):
        anchor = votes.most_common(1)[0][0]
        return anchor, [is_number(row[anchor]) for row in head]
    if votes:
        fix = f"If its values start at midnight on 1 January, pass {option('year', COMMON_YEAR)}"
    else:
        fix = f"If its cells are split wrongly, pass another {option('separator', ';')}"
    raise InputError(f"no rows with a date were found; the file starts with {_shown(head[0])}. {fix}")


def _first_row(head: list[list[str]], anchor: int, dated: list[bool]) -> int:
    """Metadata may hold a date or two, so the table starts with a longer run, or a date with a value."""
    runs = [list(rows) for marked, rows in groupby(range(len(dated)), dated.__getitem__) if marked]
    start = max(runs, key=lambda run: min(len(run), 4))[0]
    numeric = [[is_number(cell) for cell in row[:anchor] + row[anchor + 1 :]] for row in head[: start + 1]]
    if not any(numeric[start]):
        return start
    alike = [row == numeric[start] for row in numeric]
    start = next(run[0] for run in runs if alike[run[0]])
    while start and alike[start - 1] and head[start - 1][anchor][:1].isdecimal():
        start -= 1  # A row with a damaged date is data, and no header.
    return start


def _header(
    above: list[list[str]], rows: list[list[str]], anchor: int
) -> tuple[list[str], list[str], int, int]:
    """The names, the headings, the number of header rows, and the number of rows above the names."""
    width = len(rows[0])
    numeric = [index for index in range(width) if any(is_number(row[index]) for row in rows)] or range(width)
    block = list(
        takewhile(lambda row: any(row[index] for index in numeric) or tells_time(row[anchor]), above[:-7:-1])
    )

    def likelihood(row: list[str]) -> tuple[bool, int, int]:
        """That this is the row of names, rather than of units, groups or metadata."""
        words = [row[index] for index in numeric if row[index] and not is_date(row[index])]
        words = [word for word in words if len(words) > 3 or not is_number(word)]
        names = [word for word in words if not UNIT_CELL.fullmatch(word)]
        return bool(words) and tells_time(row[anchor]), len(names), len(set(names))

    if not block:
        return [""] * width, [""] * width, 0, len(above)
    main = max(range(len(block)), key=lambda index: likelihood(block[index]))
    names = [" ".join(name.split()) for name in block[main]]
    repeated = {name for name, times in Counter(filter(None, names)).items() if times > 1}
    block = block[: main + 1 + bool(repeated)]
    if repeated and len(block) > main + 1:  # Group names, each written once over its columns.
        group = ""
        for index, cell in enumerate(block[-1]):
            group = cell or group
            names[index] = f"{group} {names[index]}".strip() if names[index] in repeated else names[index]
    headings = [
        " ".join([name, *(row[index] for row in block[:main])]).strip() for index, name in enumerate(names)
    ]
    names = [name or heading for name, heading in zip(names, headings, strict=True)]
    return names, headings, len(block), len(above) - main - 1


def _without_extras(
    body: Cells, anchor: int, above: list[list[str]], notes: Notes, dated: bool
) -> tuple[Cells, dict[int, list[str]]]:
    """Set apart totals, comments, repeated headers and a footer, by their lines. Any other row must be data."""
    marks = body.columns[anchor]
    suspects = np.flatnonzero(~np.strings.isdecimal(marks.astype("U1"))).tolist()
    is_data = is_date if dated else lambda text: is_number(text) or is_missing(text)
    undated = [index for index in suspects if not is_data(marks[index])]
    for index in range(max(len(body) - 5, 1), len(body)):  # A footer may start with a digit.
        pairs = zip(body.row(index), body.row(0), strict=True)
        total = any(SUMMARY.match(cell) and is_number(top) and not is_missing(cell) for cell, top in pairs)
        sentence = re.search(r"[^\W\d]{4}", marks[index]) and not is_date(marks[index])
        if (total or sentence) and index not in undated:
            undated.append(index)
    totals = _totals_of_days(body, anchor)
    undated = sorted({*undated, *totals})
    kept = np.ones(len(body), dtype=bool)
    kept[undated] = False
    last = np.flatnonzero(kept)[-1]
    for index in undated:
        row = body.row(index)
        text = next(cell for cell in row if cell)
        harmless = row in above or index in totals or SUMMARY.match(text) or not any(map(is_number, row))
        if index < last and not harmless:
            raise InputError(
                f"line {body.lines[index]} has values but no date: {_shown(row)}; correct or remove it"
            )
    if not undated:
        return body, {}
    first = undated[0]
    note = f"skipped {len(undated)} line(s) with no date, from line {body.lines[first]}: {_shown(body.row(first))}"
    words = [cell for cell in body.row(first) if not (is_number(cell) or is_missing(cell))]
    (notes.append if words else notes.warn)(note)
    rows = {int(body.lines[index]): body.row(index) for index in undated}
    return body.take(kept), dict([each for each in rows.items() if each[1] not in above][-HEAD:])


def _totals_of_days(body: Cells, anchor: int) -> set[int]:
    """Rows that have a date, and a word such as "Total" in place of the time."""
    if anchor + 1 == len(body.columns) or not is_clock((times := body.columns[anchor + 1])[0]):
        return set()
    worded = np.flatnonzero(~np.strings.isdecimal(times.astype("U1"))).tolist()
    return {index for index in worded if SUMMARY.match(times[index])}


def _renamed(header: list[list[str]], later: dict[int, list[str]], anchor: int) -> dict[int, tuple[int, str]]:
    """Columns that a later header calls otherwise, as where exports with other settings were pasted together."""
    found: dict[int, tuple[int, str]] = {}
    for line, row in later.items():
        for own in header:
            if own[anchor] == row[anchor] and not any(map(is_number, row)):
                for position, (old, new) in enumerate(zip(own, row, strict=True)):
                    if (own[anchor] and new or units_in(new)) and folded(new) != folded(old):
                        found.setdefault(position, (line, new))
    return found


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


def _shown(row: Sequence[str]) -> str:
    return quoted(", ".join(cell for cell in row if cell))
