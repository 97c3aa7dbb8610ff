"""Units of power and of energy: how people spell them, and how they convert."""

import re
import unicodedata
from typing import Any

import numpy as np

from rmcpc.data.options import option
from rmcpc.data.stamps import HOUR
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
UNITS = [*KILOWATTS, *(f"{unit}h" for unit in KILOWATTS)]
KINDS = ("power", "energy", "counter")
UNIT = re.compile(r"(?<![^\W_])(?!(?-i:mW))[kmg]?wh?(?![^\W_])", re.I)
SPELLINGS: tuple[tuple[str, Any], ...] = (
    (
        r"(?i)(?<![a-z])(?:(?:(k)ilo|(m)[eé]ga|(g)iga)[ -]?)?(?:watt?|vatio)s?(?=[ -]?(?:ho|he|st|or|uu|ti)|[^a-z]|$)",
        lambda found: "".join(found.groups("")).upper() + "W",
    ),
    (r"(?<![^\W_])([кМГ]?)Вт", lambda found: found[1].translate(str.maketrans("кМГ", "kMG")) + "W"),
    (r"([千兆])瓦", lambda found: " kW" if found[1] == "千" else " MW"),
    (r"(?i)(peak|bank|week|network|block)(?=(?-i:W))", r"\1 "),  # whose k is no kilo
    (r"(?i)(kwh|(?-i:MWh))", r" \1 "),  # usagekwh, KWHIMPORT
    (r"(?<=[a-z\d])([kKMG][Ww]h?|(?<![km])Wh?)(?![a-z])", r" \1"),  # LoadkW, loadW
    (r"(?<![^\W_])(?<!/)([kMG]?Wh?)(?=[A-Z][a-z])", r"\1 "),  # kWDemand
    (r"(?<![^\W_])([kKMG])[ _](?=Wh?(?![a-z]))", r"\1"),  # k W
    (
        r"(?<=W)[ ·⋅*.-]?(?i:h|hrs?|hours?|heures?|stunden?|horas?|or[ae]|uur|timer|ч|[时時])(?![^\W_])",
        "h",
    ),  # kW·h
    (r"(?i)(?<=W)h ?(?:/|per) ?(?:h|hr|hour)(?![^\W_])", ""),  # kWh/h
    (r"(?i)(/|\b(?:per|pro|par|por|je)\b) *[kmg]?wh?(?![^\W_])|wh? */ *[mo]", ""),  # EUR/MWh, W/m2
)


def known_unit(name: str, value: Any) -> str:
    for unit in UNITS:
        if isinstance(value, str) and value.lower() == unit.lower() and not value.startswith("mW"):
            return unit
    raise InputError(f"{name} must be one of {', '.join(UNITS)}; got {value!r}")


def plainly_spelt(text: str) -> str:
    """With each unit as one of UNITS, in some letter case, and set off from the words around it."""
    text = unicodedata.normalize("NFKC", text)
    for spelling, plain in SPELLINGS:
        text = re.sub(spelling, plain, text)
    return text


def units_in(label: str) -> list[str]:
    """The units in a name, as in "Load (kW)" or "pv_kwh", but not in "EUR/MWh"."""
    found = UNIT.findall(plainly_spelt(label))
    found = [unit for unit in found if len(unit) > 1] or found  # A lone W may also be the west, or a phase.
    return [known_unit("the unit", unit) for unit in found]


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


def factor(unit: str, to: str, seconds: Array | float) -> Array | float:
    """What turns values in `unit` into `to`, where their intervals last so many seconds."""
    scale = KILOWATTS[unit.rstrip("h")] / KILOWATTS[to.rstrip("h")]
    if is_energy(unit) == is_energy(to):
        return scale
    if not np.all(seconds):
        raise InputError(f"one row shows no interval, so {unit} cannot become {to}; pass {option('step', 1)}")
    return scale * (seconds / HOUR) ** (1 if is_energy(to) else -1)
