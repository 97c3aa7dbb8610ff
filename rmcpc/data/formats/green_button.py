"""Green Button XML (ESPI), in which North American utilities give out interval data.

It is an Atom feed. Links lead from each IntervalBlock to its MeterReading, and from that to the
ReadingType that gives the unit and the direction of flow.
"""

import io
from decimal import Decimal
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

from rmcpc.data.formats.cells import MOST_ROWS, Rows, cell_text, within_limit
from rmcpc.data.options import Notes
from rmcpc.runtime.errors import InputError

UNITS = {"72": "Wh", "38": "W", "73": "varh", "71": "VAh", "169": "therm"}
FLOWS = {"1": "delivered", "19": "received", "4": "net"}


class _Block(NamedTuple):
    parent: str  # the address of its MeterReading
    latest_type: Element | None  # for feeds without links
    readings: list[tuple[int, int, Decimal]]  # start, duration and value


def green_button_rows(content: bytes, notes: Notes) -> Rows:
    """A row for each reading, with its series and unit beside it."""
    types: dict[str, Element] = {}
    related: dict[str, list[str]] = {}
    blocks, total = [], 0
    try:
        for _, entry in iterparse(io.BytesIO(content)) if b"<!ENTITY" not in content else ():
            if entry.tag.rpartition("}")[2] != "entry":
                continue
            links = [(link.get("rel"), link.get("href", "")) for link in entry.iterfind("{*}link")]
            own = dict(links).get("self") or dict(links).get("up") or ""
            if (found := entry.find(".//{*}ReadingType")) is not None:
                types[own or str(len(types))] = found
            elif readings := [_reading(each) for each in entry.iterfind(".//{*}IntervalReading")]:
                within_limit(total := total + len(readings), MOST_ROWS, "rows")
                latest = next(reversed(types.values()), None)
                blocks.append(_Block(own.partition("/IntervalBlock")[0], latest, readings))
            related[own] = [address for relation, address in links if relation == "related"]
            entry.clear()
        if not (blocks and types):
            raise InputError("this is XML or HTML, but no Green Button feed of readings; export it as CSV")
        notes.append("Green Button feed")
        yield 1, ["start", "end", "value", "series", "unit"]
        numbers: dict[tuple[str, int], int] = {}
        line = 1
        for parent, latest, readings in blocks:
            linked = [types[address] for address in related.get(parent, ()) if address in types]
            kind = next(each for each in (*linked, latest, *types.values()) if each is not None)
            scale = Decimal(10) ** int(kind.findtext("{*}powerOfTenMultiplier") or 0)
            number = numbers.setdefault((parent, id(kind)), len(numbers) + 1)
            name = f"{FLOWS.get(kind.findtext('{*}flowDirection', ''), 'reading')} {number}"
            unit = UNITS.get(kind.findtext("{*}uom", ""), "other")
            for start, duration, value in readings:
                yield (
                    (line := line + 1),
                    [str(start), str(start + duration), cell_text(value * scale), name, unit],
                )
    except InputError:
        raise
    except (ParseError, ValueError, ArithmeticError) as error:
        raise InputError(f"this is not a readable Green Button feed ({error}); export it again") from None


def _reading(element: Element) -> tuple[int, int, Decimal]:
    start, duration = (
        int(element.findtext(f"{{*}}timePeriod/{{*}}{name}", "")) for name in ("start", "duration")
    )
    return start, duration, Decimal(element.findtext("{*}value") or "NaN")
