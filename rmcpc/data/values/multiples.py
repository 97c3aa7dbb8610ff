"""Units with a factor, as in "thousand kWh" or "kWh/day", and a meter's multiplier in the notes."""

import re

from rmcpc.data.layout.columns import Layout, words
from rmcpc.data.options import Notes, option, quoted
from rmcpc.data.stamps import DAY
from rmcpc.data.units import UNIT, is_energy, plainly_spelt
from rmcpc.runtime.checks import Array

# A sign of multiplication, unless a count precedes it, as in "2 x 10 kW".
TIMES, THOUSAND = r"(?<!\d)(?<!\d )(?:(?<![^\W_])x|[×*]) ?", r"1[,.' ]?000"
MULTIPLES = {
    1e6: rf"millions?|millones|mio\.?|10\^6|{TIMES}1(?:[,.' ]?000){{2}}",
    1e3: rf"thousands?|tausend|tsd\.?|milliers|10\^3|['’(]000s?|{TIMES}{THOUSAND}|in {THOUSAND}",
    100: rf"{TIMES}100",
    10: rf"{TIMES}10",
    **{10.0**-places: rf"(?:[(\[]|{TIMES})0[.,]{'0' * (places - 1)}1" for places in (1, 2, 3)},
}
# "PV (10 kW)" may be the array's size, and "kW x 10" may mean ten times too much or too little.
UNCLEAR = re.compile(
    rf"[(\[] ?(?:10+|{THOUSAND}) ?{UNIT.pattern} ?[)\]]"
    rf"|{UNIT.pattern} ?[)\]]? ?[(\[]?[x×*/] ?(?:10|{THOUSAND}|0[.,]0*1)(?!\d* ?m)",
    re.I,
)
PER_DAY = re.compile(r"Wh ?(?:/|per|pro|par|por) ?(?:d|day|tag|dag|j|jour|d[ií]a|giorno)(?![^\W_])", re.I)
MULTIPLIER = re.compile(
    r"(?:multipl\w+|meter constant|[cv]t ratio|wandler\w+|zählerkonstante)[^\w]{1,4}(\d+(?:[.,]\d+)?)"
)


def stated_factor(
    layout: Layout, position: int, unit: str, lengths: Array | None, notes: Notes
) -> Array | float:
    """What brings a column to plain `unit`. `lengths` are its intervals in seconds, or None for a counter."""
    name = quoted(layout.title(position))
    heading = " ".join(plainly_spelt(layout.headings[position].replace("³", "^3")).split())
    for multiple, pattern in MULTIPLES.items():
        if re.search(rf"(?:{pattern}) ?(?:of |de )?{UNIT.pattern}", heading, re.I):
            notes.warn(
                f"{name} is multiplied by {multiple:g} to give {unit}, as its heading says; do not scale it again"
            )
            return multiple
    doubts = [found[0] for found in UNCLEAR.finditer(heading)]
    for row in layout.cells.remarks:
        if (found := MULTIPLIER.search(words(" ".join(row)))) and float(found[1].replace(",", ".")) != 1:
            doubts.append(found[0])
    if doubts:
        notes.warn(
            f"{quoted(doubts[0])} may be a factor on {name}, and is not applied; a site file's scale applies "
            f"one. If the values are right as they stand, confirm that with {option('unit', unit)}"
        )
    if lengths is not None and is_energy(unit) and PER_DAY.search(heading):
        notes.append(f"{name} is a rate for a day, so each value is scaled to its own interval")
        return lengths / DAY
    return 1.0
