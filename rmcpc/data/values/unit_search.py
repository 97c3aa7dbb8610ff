"""Find a column's unit wherever people put it: in its heading, beside each value, or in the file's notes."""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from rmcpc.data.layout.columns import Layout, bare, words
from rmcpc.data.layout.labels import Label
from rmcpc.data.numbers import is_missing, is_number
from rmcpc.data.options import Notes, Options, option, quoted, several
from rmcpc.data.units import UNIT, factor, is_energy, plainly_spelt, units_in
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

UNIT_WORD = re.compile(
    r"\b(units?|uom|u\.?m\b|unit[éeaà]s?|unidad\w*|\w*einheit\w*|\w*eenhe\w+|enhe[td]\w*|jedno[st]+k\w|yksikkö|birim)\b"
    r"|единиц|[单単][位]"
)
POWER_WORD = re.compile(r"power|puissance|leistung|poten[cz]|vermogen|effekt")
ENERGY_WORD = re.compile(r"[eé]nerg|arbeit")
# A heading that gives a unit of another kind, or names another quantity, takes none from elsewhere.
OTHER_QUANTITY = re.compile(
    r"[(\[] ?(°.*|deg.*|%|[va]c?|hz|k?va.*|m/s|m[3³]|.*/ ?(m[2²]|[km]wh)) ?[)\]]|[$€£]"
    r"|\b(temp|volt|cost|pri[cx]|preis|kosten|frequen|humid|speed|irradi|soc\b)"
)
# A unit that goes with a number, as in "5 kW" or "Capacity (kW): 5", is that number's.
QUANTITY = re.compile(rf"\d *{UNIT.pattern}|{UNIT.pattern}[)\] ]*[:=] *[-+]?\d", re.I)
# "Inverter 5kW" is a size, whereas "Meter 5 kW" may be the fifth meter.
SIZE = re.compile(r"(?<![\w.,])[1-9][\d.,]*[kM]?Wh?\b")
DECLARED = re.compile(rf"(^|[(\[]|\b(in|en|em|i|w|v) ) *{UNIT.pattern} *($|[)\].,;])", re.I)


class Claim(IntEnum):
    """How surely a note gives a column's unit, the surest first."""

    ABOUT_THE_COLUMN = 0  # P: power of the array (W)
    NAMED_AS_UNIT = 1  # Unit: kWh
    DECLARED = 2  # Consumption in kWh
    MENTIONED = 3  # Export of the kWh meter


def find_unit(
    layout: Layout,
    position: int,
    labels: Sequence[Label],
    series: Sequence[int],
    options: Options,
    notes: Notes,
) -> tuple[str, Array | float]:
    """The unit or "", and what brings each row to it. `series` are all the columns that hold numbers."""
    heading = layout.headings[position]
    own = units_in(heading)
    if not own and OTHER_QUANTITY.search(words(heading)):
        return "", 1.0
    if len(set(own)) != 1 and (label := _label_with_units(layout, position, labels, series)):
        return _unit_of_rows(label, layout.title(position), options, notes)
    if own:
        return _unit_in_heading(heading, own, notes), 1.0
    return _unit_in_remarks(layout, position, series, notes), 1.0


def _unit_in_heading(heading: str, units: list[str], notes: Notes) -> str:
    """The last that is not a size, as in "Yield (Wh) of the 5 kW array". A doubtful choice gives a warning."""
    free = units_in(QUANTITY.sub(" ", plainly_spelt(heading)))
    unit = (free or units)[-1]
    if len(set(free)) > 1 or (unit == "W" and unit not in units) or (not free and SIZE.search(heading)):
        others = dict.fromkeys([unit, *units, "W"])
        notes.warn(
            f"{quoted(heading)} is read in {unit}; confirm or change that with {option('unit', *others)}"
        )
    return unit


def _unit_of(text: str) -> str:
    return "".join(units_in(QUANTITY.sub("", plainly_spelt(text)))[-1:])


def _label_with_units(
    layout: Layout, position: int, labels: Sequence[Label], series: Sequence[int]
) -> Label | None:
    """A column of units, or else labels such as "Import (kWh)"."""
    named = [label for label in labels if UNIT_WORD.search(words(label.name))]
    if len(named) > 1:  # Each belongs to the series on one side of it.
        side = 1 if named[-1].position > max(series, default=position) else -1
        return next((label for label in named if label.position == position + side), None)
    if named:
        return named[0]
    for label in labels:
        units = {_unit_of(text) for text in label.texts[:1000]}
        if units - {"", "W"} or units == {"W"}:  # Among other labels, W may be the west.
            return label
    return None


def _unit_of_rows(label: Label, name: str, options: Options, notes: Notes) -> tuple[str, Array | float]:
    units = {text: _unit_of(text) for text in label.texts if not is_missing(text)}
    unit = next(filter(None, units.values()), "")
    if not unit:
        return "", 1.0
    if any(not each or is_energy(each) != is_energy(unit) for each in units.values()):
        where = {**(options.where or {}), label.name: next(text for text in units if units[text])}
        raise InputError(
            f"{quoted(name)} mixes the quantities {several(units)}; choose one with {option('where', where)}"
        )
    notes.append(f"{quoted(name)} is read in {unit}, from {several(units)} in {quoted(label.name)}")
    return unit, np.array([factor(units.get(text, unit), unit, 0) for text in label.texts])[label.codes]


def _unit_in_remarks(layout: Layout, position: int, series: Sequence[int], notes: Notes) -> str:
    name = layout.title(position)
    powers, energies = POWER_WORD.search(words(name)), ENERGY_WORD.search(words(name))
    claims = [
        (claim, unit, text)
        for claim, unit, text in _claims(layout, position, series)
        if unit and (claim < Claim.DECLARED or not (powers if is_energy(unit) else energies))
    ]
    surest = [each for each in claims if each[0] == min(claims)[0]]
    if len(units := sorted({unit for _, unit, _ in surest})) > 1:
        notes.append(
            f"the notes speak of {' and '.join(units)}, so they do not settle the unit of {quoted(name)}"
        )
    if len(units) != 1:
        return ""
    claim, unit, text = surest[0]
    note = f"{quoted(name)} is read in {unit}, from the note {quoted(text)}"
    if claim == Claim.MENTIONED:
        notes.warn(f"{note}; confirm or change that with {option('unit', unit)}")
    else:
        notes.append(note)
    return unit


def _claims(layout: Layout, position: int, series: Sequence[int]) -> Iterator[tuple[Claim, str, str]]:
    """Each unit in the lines above and below the table that may be this column's, with the line."""
    names = {at: bare(layout.names[at]) for at in {*series, position} if bare(layout.names[at])}
    patterns = {
        at: re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", re.I * (len(name) > 2))
        for at, name in names.items()
    }
    rows = list(layout.cells.remarks)
    for above, row, below in zip([(), *rows], rows, [*rows[1:], ()], strict=False):
        line = ", ".join(filter(None, row))
        if not units_in(line):
            continue
        cells = [_without_quantity(above, row, below, at) for at in range(len(row))]
        text = ", ".join(filter(None, cells))
        mentions = sorted(
            (found.start(), at) for at, pattern in patterns.items() for found in pattern.finditer(text)
        )
        for (start, at), (end, _) in zip(mentions, [*mentions[1:], (len(text), 0)], strict=False):
            if at == position:
                yield Claim.ABOUT_THE_COLUMN, "".join(units_in(text[start:end])[:1]), line
        if any(at != position for _, at in mentions):
            continue
        places = [at for at, cell in enumerate(cells) if units_in(cell)]
        if len(row) == len(layout.names) and len(series) > 1 and set(places) <= set(series) and places:
            # A row of units or of groups above the names. A group reaches to the next.
            places = [at for at in range(position + 1) if row[at]][-1:]
        for at in places:
            around = " ".join([*row[max(at - 1, 0) : at + 1], *above[at : at + 1]])
            named, declared = UNIT_WORD.search(words(around)), DECLARED.search(cells[at])
            claim = Claim.NAMED_AS_UNIT if named else Claim.DECLARED if declared else Claim.MENTIONED
            yield from ((claim, unit, line) for unit in units_in(cells[at]))


def _without_quantity(above: Sequence[str], row: Sequence[str], below: Sequence[str], at: int) -> str:
    """A cell of a note, less any unit that is a number's, whether that stands in the cell or next to it."""
    text, left = QUANTITY.sub("", plainly_spelt(row[at])).strip(), row[max(at - 1, 0) : at]
    if UNIT_WORD.search(words(" ".join([*left, text, *above[at : at + 1]]))):
        return text
    beside = [*(left if UNIT.fullmatch(text) else ()), *row[at + 1 : at + 2], *below[at : at + 1]]
    return UNIT.sub("", text) if any(map(is_number, beside)) else text
