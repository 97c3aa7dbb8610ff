"""Tables with a row for each day and a column for each slot of the day."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from rmcpc.data.formats.cells import TEXT
from rmcpc.data.layout.columns import Layout
from rmcpc.data.layout.labels import is_label
from rmcpc.data.layout.times import SLOTS_A_DAY, serial_seconds
from rmcpc.data.numbers import is_missing, is_number
from rmcpc.data.options import Notes
from rmcpc.data.stamps import DAY, is_clock, split_stamps

SLOT_NAME = re.compile(r"([^\W\d]{0,10})[ _.-]?(\d{1,4}(?:[.,]\d+)?(?: ?- ?\d+)? ?[abx*]?)h?", re.I)


def unfold_days(layout: Layout, notes: Notes) -> Layout:
    """Turn a row a day, with a column a slot, into a row a slot. Other layouts come back unchanged."""
    cells, names = layout.cells, layout.names
    dates = layout.time.get("date")
    if dates is not None and np.nansum(split_stamps(cells.columns[dates][:50]).seconds):
        return layout
    if not layout.time or layout.time.keys() & {"clock", "hour", "period"} or not _whole_days(layout):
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
    describing = [index for index in others if index not in slots and is_label(layout, index)]
    columns += [cells.columns[index].repeat(width) for index in describing]
    # The columns for the autumn's extra hour are blank on every other day.
    regular = max(SLOTS_A_DAY[width >= SLOTS_A_DAY], default=width)
    blank = np.array([sum(map(is_missing, cells.columns[index][:400])) for index in slots])
    spare = np.zeros(width, dtype=bool)
    spare[np.argsort(blank, kind="stable")[regular:]] = width - regular <= regular // 24
    kept = ~np.tile(spare, len(cells))
    kept[~kept] = [not is_missing(text) for text in values[~kept]]
    titles = [*(names[index] for index in layout.time.values()), "slot", "value"]
    headings = [*titles[:-1], _heading_of_slots(layout, list(slots))]
    long = replace(cells, columns=columns, lines=cells.lines.repeat(width)).take(kept)
    roles = {name: index for index, name in enumerate([*layout.time, role])}
    rest = [names[index] for index in describing]
    return Layout(long, titles + rest, headings + rest, roles, len(titles))


def _heading_of_slots(layout: Layout, slots: list[int]) -> str:
    """What stands over the slots, the dates, and any column of the slots' sums. Each may give their unit."""
    row = [
        float(text.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]\d+)?", text) else 0
        for text in layout.cells.row(len(layout.cells) // 2)
    ]
    total = sum(row[index] for index in slots)
    sums = [index for index, value in enumerate(row) if total and np.isclose(value, total, rtol=0.01)]
    texts = [index for index in range(slots[0]) if not any(map(is_number, layout.cells.sample(index)))]
    return " ".join(layout.headings[index] for index in (*texts, *layout.time.values(), *sums, slots[0]))


def _whole_days(layout: Layout) -> bool:
    serial = layout.time.get("serial")
    return serial is None or bool((serial_seconds(layout.cells.columns[serial][:50]) % DAY == 0).all())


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
