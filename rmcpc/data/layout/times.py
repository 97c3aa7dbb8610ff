"""From a table's time columns to what the site's clock read on each row."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmcpc.data.clock import elapsed_to_clock
from rmcpc.data.formats.cells import TEXT
from rmcpc.data.layout.columns import Layout
from rmcpc.data.layout.time_columns import end_roles, says_end
from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.data.stamps import (
    COMMON_YEAR,
    DAY,
    HOUR,
    MONTHS,
    Stamps,
    day_numbers,
    parse_date,
    split_stamp,
    split_stamps,
)
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

SPREADSHEET_EPOCH = 25_569  # 1 January 1970, as a spreadsheet counts days
MOST_HOURS = 50 * 8766
SLOTS_A_DAY = np.array([24, 48, 96, 144, 288, 1440])


class Times(NamedTuple):
    """For each row, in seconds: the clock's reading from 1970, and its lead on UTC if written."""

    clock: Array
    offsets: Array | None
    ending: bool
    yearless: bool


def read_times(layout: Layout, options: Options, notes: Notes) -> Times:
    cells, roles = layout.cells, layout.time
    used = ["date"] if "date" in roles else ["serial"] * ("serial" in roles)
    offsets, intervals, yearless = np.full(len(cells), np.nan), False, False
    if used == ["serial"]:
        texts = cells.columns[roles["serial"]]
        days, seconds = np.divmod(serial_seconds(texts), DAY)
        if not re.fullmatch(r"\d{5}([.,]\d+)?", texts[0]):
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


def undated_times(layout: Layout, options: Options, likely_step: float | None, notes: Notes) -> Times:
    """Rows that follow one another from 1 January. A `likely_step` yields to a count that fills one year."""
    lines = layout.cells.lines
    places = (lines - lines[0]) // max(
        np.gcd.reduce(np.diff(lines)), 1
    )  # An empty line may be a missing value.
    year_steps = {days * slots: 24 / slots for slots in SLOTS_A_DAY.tolist() for days in (365, 366)}
    places = np.arange(len(lines)) if len(lines) in year_steps else places
    rows, year = int(places[-1]) + 1, options.year or COMMON_YEAR
    yearly = year_steps.get(rows)
    step = options.step or yearly or likely_step
    if not step:
        raise InputError(
            f"there are no dates, and {rows:,} rows do not fill a year; give the hours in each with {option('step', 1)}"
        )
    if rows * step > MOST_HOURS:
        raise InputError(f"{rows:,} rows of {step:g} h span more than 50 years; pass a shorter step")
    note = f"there are no dates, so the {rows:,} rows are {step:g} h each, from 1 January {year}"
    if yearly and options.step and abs(step - yearly) > 1e-3 * step:
        notes.warn(f"{note}; they would fill one year with {option('step', yearly)}")
    else:
        notes.append(note)
    first = np.datetime64(f"{year}-01-01", "s").astype(np.int64)
    return Times(first + places.astype(np.int64) * round(step * HOUR), None, False, False)


def stated_lengths(layout: Layout, starts: Times, options: Options) -> Array | None:
    """Seconds from each row's time to a second one that the row gives, in its stamp or in other columns."""
    for role in layout.time.keys() & {"date", "clock"}:
        texts = layout.cells.columns[layout.time[role]]
        if split_stamp(split_stamp(texts[0])[2])[1]:
            ends = split_stamps(split_stamp(text)[2] for text in texts).seconds
            return np.asarray((ends - starts.clock - 1) % DAY + 1)
    if not (roles := end_roles(layout)):
        return None
    try:
        other = read_times(replace(layout, time=roles), options, Notes())
    except InputError:  # Those columns are not needed, so they may be damaged.
        return None
    lengths = other.clock - starts.clock
    return lengths % DAY if roles.get("date", -1) == layout.time.get("date") else lengths


def serial_seconds(texts: Array) -> Array:
    """Seconds from 1970, from spreadsheet days or from Unix time in anything from seconds to nanoseconds."""
    values = pd.to_numeric(np.strings.replace(texts, ",", ".").astype(object), errors="coerce")
    spreadsheet = (values - SPREADSHEET_EPOCH) * DAY
    unix = values / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], values)
    seconds = np.round(np.where(values < 1e5, spreadsheet, unix))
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
                "usual length; include a whole day"
            )
        slots = int(nearest)
    seconds = (counts - first) * (DAY // slots) + within
    return elapsed_to_clock(days, seconds, options.zone), bool(first) or options.stamps != "end"
