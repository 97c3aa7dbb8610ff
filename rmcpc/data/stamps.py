"""From written dates and times to days and seconds.

pandas reads neither 24:00, intervals nor dates without a year, and settles day or month first by
itself. So a stamp is cut into its date and its time here, and each distinct one is read once.
"""

import calendar
import datetime as dt
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from rmcpc.data.options import Notes, Options, option, quoted
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

HOUR, DAY = 3_600, 86_400
EPOCH = dt.date(1970, 1, 1).toordinal()
# Stand-ins where a file gives no year: a common year and a leap year.
COMMON_YEAR, LEAP_YEAR = 2023, 2024

# How the months begin in English (always first), German, French, Spanish, Italian and Dutch.
MONTHS = (
    "jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|ma[ig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "oct|o[kt]t", "nov", "dec|d[eéi][cz]",
)  # fmt: skip
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|^(?:mo|di|mi|do|fr|sa|so)\W+")
# The autumn's repeated hour may be written 2A:00 and 2B:00.
CLOCK = r"\d\d?[AB]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?"
# An offset of -01:00 and an interval ending at 01:00 look alike: only a clock with seconds, or
# one after a T, takes a negative offset with a colon.
OFFSET = r" ?(?:Z\b|\(?(?:UTC|GMT)\)?(?![-+])|(?:UTC|GMT)?(?:\+\d\d:?(?:\d\d)?|\+\d(?::\d\d)?|-\d{4}\b))"
NEGATIVE_OFFSET = (
    r"(?:(?<=:\d\d:\d\d) ?|(?<=T\d\d:\d\d)|(?<=\.\d{3})|(?<=\.\d{6})| ?UTC| ?GMT)-\d\d(?::\d\d)?(?![:\d])"
    r"| ?(?:UTC|GMT)-\d(?::\d\d)?"
)
STAMP = re.compile(rf"(.*?)(?<![\d:])({CLOCK}(?:{OFFSET}|{NEGATIVE_OFFSET})?)(?![\d:])(.*)", re.S)
COMPACT = re.compile(r"((?:19|20)\d{6})[T: _-]?(\d\d)(\d\d)?(\d\d)?(Z?|[-+]\d{4})")
# A whole date, then a time in any punctuation: 14, 14h, 14.30, 14-30-00, 1430 or 2 PM.
LOOSE = re.compile(
    r"(\d{1,4}([-./_])\w+\2\d{1,4}\.?|\d\d?[a-z]{3}\d{2,4})(?:(?:, |[ T_-])(?!\d+:|(?<= )\d+-\d+$)|:)"
    r"(\d\d?)(?:([-.:_]?)(\d\d)(?:\4(\d\d))?)?(?: ?(?:h|uhr))?( ?[ap]m|Z)?",
    re.I,
)
SERIAL = re.compile(
    r"[2-6]\d{4}([.,]\d+)?|([12]\d|[3-9])\d{8}(\d{3}){0,3}([.,]\d+)?|1[.,]\d{6,}e\+?(09|12|15|18)", re.I
)

# As C and Unix write it: Mon Jan 1 00:00:00 CET 2024.
YEAR_LAST = re.compile(r"(?:[A-Za-z]{3} +){1,2}\d\d? [\d:]+ (?:[A-Z]{3,4} )?\d{4}")


class Written(NamedTuple):
    """A date's numbers. With `in_doubt`, month and day are in the order written and may be swapped."""

    year: int | None
    month: int
    day: int
    in_doubt: bool = False


class Stamps(NamedTuple):
    """For each row: the written date as a code into `dates`, and the time of day."""

    codes: Array
    dates: list[str]
    seconds: Array  # NaN where no time is written
    offsets: Array  # seconds ahead of UTC; NaN where none is written
    intervals: bool  # the stamps give both ends, and these are the starts


def split_stamp(text: str) -> tuple[str, str, str]:
    """The date, the time with its offset, and what follows."""
    if found := COMPACT.fullmatch(text):
        return found[1], f"{found[2]}:{found[3] or '00'}:{found[4] or '00'}{found[5]}", ""
    # Before STAMP, which would take the end of 2010-01-01:00 for a time. But 1-2-3-4 is no stamp.
    if (found := LOOSE.fullmatch(text)) and len(found[1]) > 5:
        date = found[1].replace("_", "-")
        return date, f"{found[3]}:{found[5] or '00'}:{found[6] or '00'}{found[7] or ''}", ""
    if found := STAMP.match(text):
        if found[3] and YEAR_LAST.fullmatch(text):
            return found[1] + text[-4:], found[2], ""
        return (found[1], found[2], found[3]) if found[1] else (_date_after(found[3]), found[2], found[3])
    return text, "", ""


def _date_after(rest: str) -> str:
    return rest if parse_date(rest) else ""


def split_stamps(texts: Iterable[str]) -> Stamps:
    dates: dict[str, int] = defaultdict(count().__next__)
    clocks: dict[str, int] = defaultdict(count().__next__)
    date_codes, clock_codes, rest, cut = array("i"), array("i"), "", 0
    for text in texts:
        # Most stamps are a date and a time that were both seen before, and need no search.
        date, clock = text[:cut], text[cut:]
        if date not in dates or clock not in clocks:
            date, clock, after = split_stamp(text)
            rest, cut = after or rest, len(date)
        date_codes.append(dates[date])
        clock_codes.append(clocks[clock])
    if re.fullmatch(r"\s+[-+]?\d+(\.\d+)?", rest):
        raise InputError(f"the stamps run on into a number, {quoted(rest)}; pass {option('separator', ' ')}")
    seconds, offsets = np.array([parse_clock(clock) for clock in clocks]).reshape(-1, 2).T[:, clock_codes]
    return Stamps(np.array(date_codes), list(dates), seconds, offsets, bool(re.search(CLOCK, rest)))


def parse_clock(text: str) -> tuple[float, float]:
    """Seconds from midnight, infinite if there is no such time, and the offset from UTC."""
    found = re.match(r"(\d+)[ab]?[:h](\d+)(?::(\d+(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?(.*)", text.lower())
    if not found:
        return np.nan, np.nan
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4] == "p")
    seconds = round(hour * HOUR + minute * 60 + second)
    offset = 0.0 if found[5] else np.nan
    if shift := re.search(r"([-+])(\d\d?):?(\d\d)?", found[5]):
        offset = int(f"{shift[1]}1") * (int(shift[2]) * HOUR + int(shift[3] or 0) * 60)
    return seconds if minute < 60 and second < 61 and seconds <= DAY + HOUR else np.inf, offset


def parse_date(text: str) -> Written | None:
    if len(text) > 40:
        return None
    text = WEEKDAY.sub("", re.sub(r"(?<=\d)T$|[\s,;_-]+$", "", text).strip().lower())
    if found := re.fullmatch(
        r"(\d{4})[-/. 年](\d\d?)[-/. 月](\d\d?)[.日]?|((?:19|20)\d\d)([01]\d)([0-3]\d)", text
    ):
        year, month, day = (int(part) for part in found.groups() if part)
        return Written(year, month, day)
    if found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)(?:\2(\d{4}|\d\d)?)?", text):
        return Written(_full_year(found[4]), int(found[1]), int(found[3]), in_doubt=True)
    words = re.findall(r"[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    numbers = sorted(re.findall(r"\d+", text), key=lambda digits: len(digits) == 4)
    if (
        len(words) == 1
        and len(numbers) in (1, 2)
        and len(numbers[0]) <= 2
        and (named := month_number(words[0]))
    ):
        return Written(_full_year("".join(numbers[1:])), named, int(numbers[0]))
    return None


def month_number(name: str) -> int | None:
    return next((number for number, starts in enumerate(MONTHS, 1) if re.match(starts, name, re.I)), None)


def _full_year(digits: str | None) -> int | None:
    if not digits:
        return None
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 70 else 1900)


def is_date(text: str) -> bool:
    """With or without a time. A bare 1.5 is a number, not the first of May."""
    return not re.fullmatch(r"\d+\.\d+", text) and parse_date(split_stamp(text)[0]) is not None


def is_clock(text: str) -> bool:
    date, clock, _ = split_stamp(text)
    return bool(clock) and not date


def is_serial(text: str) -> bool:
    """Days from 1900 as a spreadsheet counts them, or from 1970 in anything from seconds to nanoseconds."""
    return bool(SERIAL.fullmatch(text))


def day_numbers(stamps: Stamps, lines: Array, options: Options, notes: Notes) -> Array:
    """Each row's date, in days from 1970."""

    def place(index: int) -> str:
        return f"line {lines[np.argmax(stamps.codes == index)]} has {quoted(stamps.dates[index].strip())}"

    written = []
    for index, text in enumerate(stamps.dates):
        if (date := parse_date(text)) is None:
            raise InputError(f"{place(index)} where a date should be; correct or remove that line")
        written.append(date)
    years = [date.year for date in written if date.in_doubt and date.year]
    short = all(re.fullmatch(r"\d\d\D\d\d\D\d\d\W*T?", text) for text in stamps.dates)
    if short and len(years) > 2 and np.count_nonzero(np.diff(years)) > len(years) / 2:
        notes.append("dates have the year first, since their last number changes from day to day")
        written = [Written(_full_year(f"{d.month:02}"), d.day, (d.year or 0) % 100) for d in written]
    doubtful = [index for index, date in enumerate(written) if date.in_doubt and date.month != date.day]
    dayfirst = options.dayfirst
    if doubtful and dayfirst is None:
        for_day = sum(written[index].month > 12 for index in doubtful)
        for_month = sum(written[index].day > 12 for index in doubtful)
        dotted = "." in stamps.dates[doubtful[0]]  # No convention puts the month first between points.
        if not (for_day or for_month or dotted):
            raise InputError(
                f"{place(doubtful[0])}, and no date shows whether the day or the month comes first, so the "
                f"dates are ambiguous; pass {option('dayfirst', True, False)}"
            )
        dayfirst = for_day >= for_month
    if doubtful:
        notes.append(f"dates have the {'day' if dayfirst else 'month'} first")
    if dayfirst:
        written = [Written(d.year, d.day, d.month) if d.in_doubt else d for d in written]
    days = []
    for index, (year, date) in enumerate(zip(_years(written, options.year, notes), written, strict=True)):
        if not (
            1800 < year < 2250
            and 1 <= date.month <= 12
            and 1 <= date.day <= calendar.monthrange(year, date.month)[1]
        ):
            raise InputError(
                f"{place(index)}, but {year} has no day {date.day} of month {date.month}; correct it"
            )
        days.append(dt.date(year, date.month, date.day).toordinal() - EPOCH)
    return np.array(days)[stamps.codes]


def _years(written: Sequence[Written], first: int | None, notes: Notes) -> list[int]:
    """Without years, one is chosen, and it turns where December meets January."""
    if any(date.year for date in written):
        return [date.year or 0 for date in written]
    jumps = np.diff([date.month for date in written], prepend=written[0].month)
    turns = np.cumsum((jumps < -6).astype(int) - (jumps > 6))
    turns -= turns.min()
    if first is None:
        leap = [turn for turn, date in zip(turns, written, strict=True) if date[1:3] == (2, 29)]
        first = LEAP_YEAR - leap[0] if leap else COMMON_YEAR - turns.max()
        notes.append(f"no year is given, so {first} stands in; for true weekdays pass {option('year', 2019)}")
    return (first + turns).tolist()
