"""NEM12, the Australian market operator's format for interval data.

A record 200 opens a channel and gives its meter, unit and step. Each record 300 below it holds
one day, on a clock that never changes, and records 400 give the quality of parts of that day.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from rmcpc.data.formats.cells import MOST_CELLS, Rows, cell_text, within_limit
from rmcpc.data.options import Notes, quoted
from rmcpc.runtime.errors import InputError

MINUTES_A_DAY = 1440
NO_DATA = "N"  # the quality of values that are written as 0 but were never measured


def is_nem12(rows: Sequence[Sequence[str]]) -> bool:
    return any(
        (row[0].strip(), below[0].strip()) == ("200", "300")
        and len(below) > 24
        and re.fullmatch(r"\d{8}", below[1].strip())
        for row, below in pairwise(rows)
    )


def nem12_rows(rows: Rows, notes: Notes) -> Rows:
    """A column for each channel. A day that is sent again replaces the first."""
    days: dict[str, dict[tuple[str, str, str], list[str]]] = defaultdict(dict)
    channel, lines, values, size = ("", "", ""), {}, [""], 0
    for line, written in rows:
        record, *fields = [cell.strip() for cell in written] or [""]
        try:
            if record == "200":
                channel, size = (fields[0], fields[3], fields[6]), MINUTES_A_DAY // int(fields[7])
            elif record == "300":
                if fields[size + 1][:1].isdecimal():
                    raise ValueError(f"it has more than {size} values")
                values = [_value(text) for text in fields[1 : size + 1]]
                if channel in days[fields[0]]:
                    notes.warn(f"line {line} gives {fields[0]} of {channel[1]} again, and replaces the first")
                lines[fields[0]] = line
                days[fields[0]][channel] = values = [""] * size if fields[size + 1] == NO_DATA else values
            elif record == "400" and fields[2] == NO_DATA:
                for slot in range(int(fields[0]) - 1, int(fields[1])):
                    values[slot] = ""
        except (ValueError, IndexError, ZeroDivisionError) as error:
            cause = error if isinstance(error, ValueError) else "it is too short"
            raise InputError(
                f"line {line} is no valid NEM12 record {record} ({cause}); export it again"
            ) from None
    channels = list(dict.fromkeys(channel for day in days.values() for channel in day))
    within_limit(
        len(channels) * sum(max(map(len, day.values())) for day in days.values()), MOST_CELLS, "cells"
    )
    meters = {meter for meter, _, _ in channels}
    notes.append(f"NEM12 file of {', '.join(map(quoted, sorted(meters)[:10]))}; its clock has no summer time")
    yield 1, ["time", *(f"{meter * (len(meters) > 1)} {name} ({unit})" for meter, name, unit in channels)]
    for date, day in days.items():
        slots: dict[int, list[str]] = defaultdict(lambda: [""] * len(channels))
        for column, channel in enumerate(channels):
            for slot, value in enumerate(day.get(channel, ())):
                slots[slot * MINUTES_A_DAY // len(day[channel])][column] = value
        for minute in sorted(slots):
            yield lines[date], [f"{date} {minute // 60:02}:{minute % 60:02}", *slots[minute]]


def _value(text: str) -> str:
    """The format has no thousands marks, so 1.234 is never ambiguous."""
    return cell_text(float(text.replace(",", "."))) if re.fullmatch(r"-?\d*[.,]\d+", text) else text
