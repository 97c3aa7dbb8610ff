"""A site file's text: its sections and keys, in TOML. Power is in kW and energy in kWh."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rmcpc.data.options import Options, check_keys, quoted
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import note_input

MOST_BYTES = 1_000_000
SERIES_KEYS = ("column", "scale", "unit", "kind", "file", *Options.names())
SECTIONS = {
    "data": ("file", *Options.names()),
    "load": SERIES_KEYS,
    "solar": SERIES_KEYS,
    "wind": (*SERIES_KEYS, "power_curve"),
    "battery": (
        "capacity", "max_charge", "max_discharge", "charge_efficiency", "discharge_efficiency", "min_soc",
        "initial_soc", "wear_cost",
    ),
    "generator": (
        "min_output", "max_output", "start_cost", "fuel_price", "fuel_exponent", "fuel_intercept", "fuel_slope",
        "fuel_curve",
    ),
    "grid": ("import_limit", "export_limit", "price", "export_price"),
    "calibration": ("months", "weekdays", "innovations"),
}  # fmt: skip
SIGNS = {"load": 1, "solar": -1, "wind": -1}  # in the net demand
EQUIPMENT = ("battery", "generator", "grid")
TOP_KEYS = ("p", "horizon", "step", "substeps", "start_hour")
UNITS = {
    **dict.fromkeys(("horizon", "step", "start_hour"), "h"),
    **dict.fromkeys(("max_charge", "max_discharge", "min_output", "max_output"), "kW"),
    **dict.fromkeys(("import_limit", "export_limit"), "kW"),
    **dict.fromkeys(("price", "export_price", "wear_cost"), "a kWh"),
    "capacity": "kWh",
    "fuel_intercept": "L/h",
    "fuel_slope": "L/kWh",
}
REQUIRED = {"battery": ("capacity",), "generator": ("max_output",), "grid": ("import_limit", "price")}
# Text in quotes, which is kept as it is; or a space that pages and word processors put in, wide or not.
PASTED_SPACE = re.compile(
    r"""(#.*|"(?:\\.|[^"\\\n])*"|'[^'\n]*')|([\u00a0\u2000-\u200a\u202f\u3000])|[\u200b\u2060\ufeff]"""
)
FENCED = re.compile(r"\A\s*(?:```|~~~).*|^[ \t]*(?:```+|~~~+)\s*\Z", re.M)


def read_document(path: Path) -> dict[str, Any]:
    advice = "a site file is TOML, and `rmcpc init` writes one"
    try:
        if path.exists() and (not path.is_file() or path.stat().st_size > MOST_BYTES):
            raise InputError(f"this is not a file of at most {MOST_BYTES:,} bytes; {advice}")
        note_input(path)
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(_as_typed(text))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}; {advice}") from None
    except UnicodeError:
        raise InputError("this is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        paths = "; write a path with backslashes in single quotes" * ("\\" in text)
        raise InputError(f"{error}; {advice}{paths}") from None


def _as_typed(text: str) -> str:
    """Without what pasting brings along: other line ends, no-break spaces and a Markdown fence."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = PASTED_SPACE.sub(lambda found: found[1] or " " * bool(found[2]), text)
    return FENCED.sub(lambda found: "\n" * found[0].count("\n"), text)  # Messages keep their line numbers.


def section_tables(document: Mapping[str, Any], section: str) -> list[dict[str, Any]]:
    """A section's tables. Load, solar and wind may each be a sum of several."""
    value = document.get(section, [])
    several = isinstance(value, list) and (section in SIGNS or section not in document)
    tables = value if several else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(
            f"{section} must be a section: write [{section}], and {SECTIONS[section][0]} = ... below it"
        )
    return tables


def check_keys_and_sections(document: Mapping[str, Any]) -> None:
    places = {
        "at the top": (*TOP_KEYS, *SECTIONS),
        **{f"under [{name}]": keys for name, keys in SECTIONS.items()},
    }
    found = [("at the top", document)]
    found += [(f"under [{name}]", table) for name in SECTIONS for table in section_tables(document, name)]
    for place, table in found:
        for key in table:
            homes = [home for home, keys in places.items() if key in keys]
            if homes and place not in homes:
                raise InputError(f"{quoted(key)} is {place}, but belongs {homes[0]}; move it")
        check_keys(table, places[place], f"key {place},")
    needed = {"battery", "grid" if "grid" in document else "generator", *document}
    for section, keys in REQUIRED.items():
        for key in keys if section in needed else ():
            if key not in document.get(section, {}):
                unit = f"{'for' if key == 'price' else 'in'} {UNITS[key]}"
                other = ", or add a [grid]" * (
                    section == "generator" and not {section, "grid"} & set(document)
                )
                raise InputError(f"{key} is missing; give it {unit} under [{section}]{other}")
    if not section_tables(document, "load"):
        raise InputError('the load is missing; add [load], and column = "..." below it')
