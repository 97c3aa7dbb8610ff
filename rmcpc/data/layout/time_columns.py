"""Which columns tell the time, and in what role."""

import re
from collections.abc import Callable

import numpy as np

from rmcpc.data.formats.cells import Cells
from rmcpc.data.layout.columns import Layout, bare, folded, words
from rmcpc.data.stamps import is_clock, is_date, is_serial, month_number
from rmcpc.runtime.errors import InputError

PARTS = {
    "year": r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o",
    "month": r"month|mo|mon|monat|mois|mes",
    "day": r"day|dy|dd|day of month|tag|jour|d[ií]a",
    "yearday": r"doy|day of year",
    "hour": r"(\w+ )?(hours?|hr|he|stunde|heure|hora|ora|uur|time|hhmm)( ?(end|start|begin|of day)\w*)?|hh?",
    "period": r"(\w+ ?)?(period|periode|periodo|interval|slot|quarter)( id| number)?|sp|ptu",
    "minute": r"minutes?|min|mi",
}
TELLING = 200  # rows
TIME_NAME = re.compile(r"time|dat[eu]|stamp|zeit|epoch|unix|fecha|tijd|(^|_)(ts?|at)$", re.I)
END_NAME = re.compile(r"(?<![a-z])(end|ending|ende|to|bis|until|fin|fine|tot|hasta|slutt?|he)(?![a-z])", re.I)


def time_part(name: str) -> str | None:
    words = folded(bare(name).strip("# "))
    return next((part for part, pattern in PARTS.items() if re.fullmatch(pattern, words)), None)


def tells_time(name: str) -> bool:
    return len(name) < 30 and bool(TIME_NAME.search(name) or time_part(name))


def _candidates(layout: Layout, chosen: list[int], anchor: int | None) -> dict[str, list[int]]:
    """For each role, the columns that could play it."""
    cells, names = layout.cells, layout.names
    rows = np.unique(np.linspace(0, len(cells) - 1, 9).astype(int))
    found: dict[str, list[int]] = {}
    for position in chosen or range(len(names)):
        sample, part = cells.columns[position][rows].tolist(), time_part(names[position])
        # "Hour" may count in fractions, but "Kilowatt hour" with fractions is a measurement.
        fraction = r"\.0+" if " " in folded(bare(names[position])) or part != "hour" else r"[.,]\d+"
        counter = re.compile(rf"(HE?)? ?\d{{1,4}}({fraction}| ?[ABX*])?|\d+\s?[-–]\s?\d+", re.I)
        counted = all(map(counter.fullmatch, sample))
        if part and (counted or part == "month" and all(map(month_number, sample))):
            found.setdefault(part, []).append(position)
        elif _most(is_date, sample):
            found.setdefault("date", []).append(position)
        elif _most(is_clock, sample):
            found.setdefault("clock", []).append(position)
        elif (position in (anchor, *chosen) or says_end(names[position])) and _most(is_serial, sample):
            found.setdefault("serial", []).append(position)
        elif chosen:
            found.setdefault("period", []).append(position)
    return found


def _most(test: Callable[[str], bool], sample: list[str]) -> bool:
    """A damaged cell does not change its column's role. It is reported later, with its line."""
    return sum(map(test, sample)) > len(sample) / 2


def time_roles(layout: Layout, chosen: list[int], anchor: int | None) -> dict[str, int]:
    """`chosen` are the columns that the user named, and `anchor` the one that marks the rows of data."""
    cells, names, found = layout.cells, layout.names, _candidates(layout, chosen, anchor)

    finer = [
        cells.columns[at][:TELLING] for role in ("clock", "hour", "period") for at in found.get(role, [])[:1]
    ]

    def variety(position: int) -> int:
        """How many of the first rows a column tells apart: alone, or if it has no time of day with those that do."""
        column = cells.columns[position][:TELLING]
        return len(set(zip(column, *finer * (":" not in column[0]), strict=True)))

    def preference(position: int) -> tuple[bool, ...]:
        """Full stamps before dates, starts before ends, the site's clock before UTC. A date of revision comes last."""
        first, last = cells.columns[position][[0, -1]]
        rivals = next(positions for positions in found.values() if position in positions)
        coarse = 2 * variety(position) < max(map(variety, rivals))
        universal = re.search(r"utc|gmt", names[position], re.I) or first.endswith(("Z", "+00:00"))
        local = "local" in names[position].lower()
        return coarse, first == last, ":" not in first, says_end(names[position]), bool(universal), not local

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
        f"no dates were found in {layout.listing(chosen or range(len(names)))}; choose a file or columns that have them"
    )


def end_roles(layout: Layout) -> dict[str, int] | None:
    """The same roles with other columns, where the table has a second time that may end each interval."""
    found = _candidates(layout, [], None)
    roles = dict(layout.time)
    for role in roles.keys() & found.keys() & {"date", "clock", "serial"}:
        others = [position for position in found[role] if position != roles[role]]
        roles[role] = max(others, key=lambda position: says_end(layout.names[position]), default=roles[role])
    return None if roles == layout.time else roles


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
    return bool(END_NAME.search(words(name)))
