"""From a table's time columns to what the site's clock read on each row."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmcpc.data.cells import TEXT, Cells
from rmcpc.data.clock import elapsed_to_clock
from rmcpc.data.numbers import is_missing, is_number
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.stamps import DAY, HOUR, MONTHS, Stamps, day_numbers, is_clock, parse_date, split_stamps
from rmcpc.data.table_location import Layout, says_end
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

SPREADSHEET_EPOCH = 25_569  # 1 January 1970, as a spreadsheet counts days
SLOTS_A_DAY = np.array([24, 48, 96, 144, 288, 1440])
SLOT_NAME = re.compile(r"([^\W\d]{0,10})[ _.-]?(\d{1,4}(?:[.,]\d+)?(?: ?- ?\d+)? ?[abx*]?)h?", re.I)


class Times(NamedTuple):
    """For each row, in seconds: the clock's reading from 1970, and its lead on UTC if written."""

    clock: Array
    offsets: Array | None
    ending: bool
    yearless: bool


def unfold_days(layout: Layout, notes: Notes) -> Layout:
    """Turn a row a day, with a column a slot, into a row a slot. Other layouts come back unchanged."""
    cells, names = layout.cells, layout.names
    dates = layout.time.get("date")
    if dates is not None and np.nansum(split_stamps(cells.columns[dates][:50]).seconds):
        return layout
    if layout.time.keys() & {"clock", "hour", "period"} or not _whole_days(layout):
        return layout
    others = [index for index in range(len(names)) if index not in layout.time.values()]
    role, slots = _slot_columns(layout, others)
    if not slots:
        return layout
    named = [layout.title(index) for index in slots]
    partial = len(slots) % 24 and len(slots) % 25 and len(slots) > 12
    (notes.warn if partial else notes.append)(
        f"a row a day, with {len(slots)} slots from {named[0]} to {named[-1]}"
    )
    width, labels = len(slots), list(slots.values())
    values = np.stack([cells.columns[index] for index in slots], axis=1).ravel()
    columns = [cells.columns[index].repeat(width) for index in layout.time.values()]
    columns += [np.tile(np.array(labels, TEXT), len(cells)), values]
    # The columns for the autumn's extra hour are blank on every other day.
    regular = max(SLOTS_A_DAY[width >= SLOTS_A_DAY], default=width)
    blank = np.array([sum(map(is_missing, cells.columns[index][:400])) for index in slots])
    spare = np.zeros(width, dtype=bool)
    spare[np.argsort(blank, kind="stable")[regular:]] = width - regular <= regular // 24
    kept = ~np.tile(spare, len(cells))
    kept[~kept] = [not is_missing(text) for text in values[~kept]]
    titles = [*(names[index] for index in layout.time.values()), "slot", "value"]
    unit_hints = [*titles[:-1], " ".join(names[index] for index in others[:1])]
    long = Cells(columns, cells.lines.repeat(width), cells.separator).take(kept)
    roles = {name: index for index, name in enumerate([*layout.time, role])}
    return replace(layout, cells=long, names=titles, labels=unit_hints, time=roles)


def _whole_days(layout: Layout) -> bool:
    serial = layout.time.get("serial")
    return serial is None or bool((_serials(layout.cells.columns[serial][:50]) % DAY == 0).all())


def _slot_columns(layout: Layout, others: list[int]) -> tuple[str, dict[int, str]]:
    """Whether slots are named by time or by number, and each one's column and name."""
    names = {index: _plain_number(layout.names[index]) for index in others}
    clocks = {index: name for index, name in names.items() if is_clock(name)}
    if len(clocks) >= 4:
        return "clock", clocks
    found = {index: match for index, name in names.items() if (match := SLOT_NAME.fullmatch(name))}
    prefixes = [match[1] for match in found.values()]
    numbered = {index: match[2] for index, match in found.items() if prefixes.count(match[1]) >= 24}
    if numbered:
        return "period", numbered
    numeric = [index for index in others if any(map(is_number, layout.cells.columns[index][:50]))]
    if len(numeric) in SLOTS_A_DAY and not any(names.values()):
        return "period", {index: str(slot) for slot, index in enumerate(numeric)}
    return "", {}


def _plain_number(name: str) -> str:
    try:
        return format(float(unicodedata.normalize("NFKC", name)), "g")
    except ValueError:
        return name


def read_times(layout: Layout, options: Options, notes: Notes) -> Times:
    cells, roles = layout.cells, layout.time
    used = ["date"] if "date" in roles else ["serial"] * ("serial" in roles)
    offsets, intervals, yearless = np.full(len(cells), np.nan), False, False
    if used == ["serial"]:
        texts = cells.columns[roles["serial"]]
        days, seconds = np.divmod(_serials(texts), DAY)
        if len(texts[0].partition(".")[0]) >= 10 and "," not in texts[0]:
            offsets[:] = 0
    else:
        used = used or [role for role in ("year", "month", "day", "yearday") if role in roles]
        stamps = (
            split_stamps(cells.columns[roles["date"]]) if "date" in used else _joined_parts(layout, options)
        )
        days = day_numbers(stamps, cells.lines, options, notes)
        seconds, offsets, intervals = stamps.seconds, stamps.offsets, stamps.intervals
        yearless = not getattr(parse_date(stamps.dates[0]), "year", None)
    counted = False
    if not np.nansum(seconds) and "clock" in roles:
        used.append("clock")
        _, _, seconds, offsets, intervals = split_stamps(cells.columns[roles["clock"]])
        seconds[np.isnan(seconds)] = np.inf
    elif not np.nansum(seconds) and roles.keys() & {"hour", "period"}:
        used += [role for role in ("hour", "period", "minute") if role in roles]
        seconds, counted = _counted_seconds(layout, days, options)
    seconds = np.nan_to_num(seconds, nan=0, posinf=np.inf)  # Spreadsheets leave out a time of 00:00.
    if not np.isfinite(seconds + days).all():
        row = int(np.argmin(np.isfinite(seconds + days)))
        raise InputError(f"line {cells.lines[row]} has no valid time in {quoted(cells.row(row))}; correct it")
    names = [layout.title(roles[role]) for role in used]
    notes.append(f"time is read from {', '.join(map(quoted, names))}")
    # Some files close each day with a 00:00 that bears the same date.
    closing = np.r_[False, (seconds[1:] == 0) & (days[1:] == days[:-1]) & (seconds[:-1] >= 18 * HOUR)]
    if 2 * closing.sum() > np.sum(seconds == 0):
        seconds[closing] = DAY
    ending = not (intervals or counted) and (
        says_end(names[-1]) or seconds.min() > 0 and seconds.max() >= DAY
    )
    if options.stamps and not (intervals or counted):
        ending = options.stamps == "end"
    if np.isnan(offsets).all() and re.search(r"(?<![a-z])utc(?![a-z]| ?[-+])", names[-1], re.I):
        offsets[:] = 0
    written = None if np.isnan(offsets).any() else offsets.astype(np.int64)
    return Times((days * DAY + seconds).astype(np.int64), written, bool(ending), yearless)


def _serials(texts: Array) -> Array:
    """Seconds from 1970, from spreadsheet days or from Unix seconds or milliseconds."""
    values = pd.to_numeric(np.strings.replace(texts, ",", ".").astype(object), errors="coerce")
    spreadsheet = (values - SPREADSHEET_EPOCH) * DAY
    seconds = np.round(np.select([values < 1e5, values < 1e11], [spreadsheet, values], values / 1000))
    # A day with five decimals is good to a second only.
    minutes = np.round(seconds / 60) * 60
    seconds = minutes if np.nanmax(np.abs(seconds - minutes)) <= 5 else seconds
    return np.where(np.abs(seconds) < 9e9, seconds, np.nan)


def _joined_parts(layout: Layout, options: Options) -> Stamps:
    """Write separate year, month and day columns as dates."""
    written = {role: layout.cells.columns[position] for role, position in layout.time.items()}
    parts = {role: np.strings.replace(texts, ".0", "") for role, texts in written.items()}
    if "month" in parts and "day" in parts:
        months = {text: _month_name(text) for text in set(parts["month"])}
        texts = parts["day"] + np.array([f" {months[text]} " for text in parts["month"]], TEXT)
        texts = texts + parts.get("year", "")
    else:
        years = parts.get("year", np.full(len(layout.cells), str(options.year or 2023), TEXT))
        joined = pd.Series((years + " " + parts["yearday"]).astype(object))
        dates = pd.to_datetime(joined, format="%Y %j", errors="coerce")
        texts = dates.dt.strftime("%Y-%m-%d").fillna(joined).to_numpy()
    codes, dates = pd.factorize(texts.astype(object))
    nothing = np.full(len(codes), np.nan)
    return Stamps(codes, list(dates), nothing, nothing.copy(), False)


def _month_name(text: str) -> str:
    return MONTHS[int(text) - 1][:3] if text.isdecimal() and 1 <= int(text) <= 12 else text


def _counts(layout: Layout, role: str) -> Array:
    """The first number in each cell, as in 3, HE03, 3B or 2-3."""
    codes, texts = pd.factorize(layout.cells.columns[layout.time[role]].astype(object))
    found = [re.search(r"\d+([.,]\d+)?", text) for text in texts]
    if not all(found):
        row = np.argmax(codes == found.index(None))
        raise InputError(f"line {layout.cells.lines[row]} has no {role}; correct or remove it")
    return np.array([float(match[0].replace(",", ".")) for match in found if match])[codes]


def _counted_seconds(layout: Layout, days: Array, options: Options) -> tuple[Array, bool]:
    """Seconds from midnight from numbered hours or periods, and whether they are known to be starts."""
    roles = layout.time
    role = "hour" if "hour" in roles else "period"
    counts = _counts(layout, role)
    if counts.max() >= 1500 and (counts % 100 < 60).all():
        return counts // 100 * HOUR + counts % 100 * 60, False
    within = np.zeros(len(counts))
    if role == "hour" and "minute" in roles:
        within = 60 * _counts(layout, "minute")
        if counts.max() < 24 or not within[counts == 24].any() and counts.min() == 0:
            return counts * HOUR + within, False
        if within.min() > 0 and within.max() == HOUR:
            return (counts - 1) * HOUR + within, False
    elif role == "hour" and "period" in roles and (quarters := _counts(layout, "period")).max() <= 12:
        within = (quarters - quarters.min()) * HOUR / (np.ptp(quarters) + 1)
    if (counts % 1).any():
        return np.round(counts * 60) * 60, False
    says_ending = options.stamps == "end" or says_end(layout.names[roles[role]])
    first = int(counts.min() >= 1 and (role == "period" or counts.max() >= 24 or says_ending))
    slots = int(pd.Series(counts).groupby(days).max().mode().max()) + 1 - first
    if role == "hour" and slots <= 25 or len(set(days[[0, -1]])) == 1 and slots <= 24:
        slots = 24
    elif DAY % slots or len(np.unique(days)) <= 3:
        nearest = SLOTS_A_DAY[np.argmin(np.abs(SLOTS_A_DAY - counts.max()))]
        if abs(nearest - (counts.max() + 1 - first)) > nearest / 24:
            raise InputError(
                f"{quoted(layout.title(roles[role]))} counts {slots} periods a day, which gives them no "
                f"usual length; include a whole day, or choose other columns with {option('time', ['Date', 'Hour'])}"
            )
        slots = int(nearest)
    seconds = (counts - first) * (DAY // slots) + within
    return elapsed_to_clock(days, seconds, options.timezone), bool(first) or options.stamps != "end"
