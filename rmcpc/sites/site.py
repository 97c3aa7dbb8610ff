"""Site files: a measured history, a battery and a generator, in TOML. Power is in kW and energy in kWh."""

import os
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from rmcpc.core.checks import number
from rmcpc.core.errors import FitWarning, InputError
from rmcpc.data.calibration import calibrate, checked_series, on_days
from rmcpc.data.clock import epoch_seconds, usual_step
from rmcpc.data.options import Options, check_keys, quoted
from rmcpc.data.series import series_from
from rmcpc.data.stamps import HOUR
from rmcpc.data.table import Table
from rmcpc.problems import Microgrid

MOST_BYTES = 1_000_000
SERIES_KEYS = ("column", "scale", "unit", "kind", "file", *Options.names())
SECTIONS = {
    "data": ("file", *Options.names()),
    "load": SERIES_KEYS,
    "solar": SERIES_KEYS,
    "battery": (
        "capacity", "max_charge", "max_discharge", "charge_efficiency", "discharge_efficiency", "min_soc",
    ),
    "generator": ("min_output", "max_output", "start_cost", "fuel_price", "fuel_exponent"),
    "calibration": ("months", "weekdays", "innovations"),
}  # fmt: skip
TOP_KEYS = ("p", "horizon", "step", "substeps", "start_hour")
UNITS = {
    **dict.fromkeys(("horizon", "step", "start_hour"), "h"),
    **dict.fromkeys(("max_charge", "max_discharge", "min_output", "max_output"), "kW"),
    "capacity": "kWh",
}
# The proportions of the paper's microgrid; its start costs 0.63 hours at full output.
RATE_PER_CAPACITY, LEAST_OUTPUT_SHARE, START_HOURS = 0.6, 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Site:
    """A site file, read. `settings` has every number, and `defaults` names those that the file left out."""

    path: Path
    net_demand: pd.Series = field(repr=False)  # load less solar, in kW
    settings: Mapping[str, Any]
    defaults: frozenset[str]
    calibration: Mapping[str, Any]
    sources: Mapping[str, str] = field(repr=False)  # each series, in words
    notes: tuple[str, ...] = field(repr=False)  # how the data was read

    @property
    def history(self) -> pd.Series:
        """The net demand in the months and on the weekdays that the site is calibrated for."""
        return on_days(self.net_demand, self.calibration.get("months"), self.calibration.get("weekdays"))

    def microgrid(self, history: pd.Series | None = None, **changes: Any) -> Microgrid:
        """The site's problem, calibrated on `history` (all of it by default), with any argument changed."""
        given = dict(self.settings)
        step, horizon = given.pop("step"), given.pop("horizon")
        given |= {"dt": step, "n_steps": round(horizon / step), **changes}
        demand = calibrate(self.net_demand if history is None else history, given["dt"], **self.calibration)
        problem = Microgrid(**{"demand": demand, **given})
        if (
            problem.p
            and problem.demand.innovations is None
            and (tail := demand.fit.tail(problem.p)).understated
        ):
            warnings.warn(
                f"Gaussian innovations understate the risk: a rise in demand that they give {100 * tail.p:g}% of "
                f'steps came in {tail.share:.2%}; set innovations = "empirical" under [calibration]',
                FitWarning,
                stacklevel=2,
            )
        return problem

    def describe(self, problem: Microgrid | None = None) -> dict[str, str]:
        """The inputs as understood, in words. Defaults are marked, and `problem` shows what it changed."""
        index, missing = self.net_demand.index, int(self.net_demand.isna().sum())
        span = f"{len(index):,} rows from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}, {missing:,} missing"
        facts = {**self.sources, "net demand": f"mean {self.net_demand.mean():,.5g} kW; {span}"}

        def setting(key: str) -> str:
            value = self.settings[key] if key == "step" else getattr(problem, key, self.settings[key])
            mark = "*" * (key in self.defaults and value == self.settings[key])
            return f"{key} {value:.6g} {UNITS.get(key, '')}".strip() + mark

        groups = {"run": TOP_KEYS, "battery": SECTIONS["battery"], "generator": SECTIONS["generator"]}
        facts |= {name: ", ".join(map(setting, keys)) for name, keys in groups.items()}
        chosen = {"innovations": "gaussian*", **self.calibration}
        facts["calibration"] = ", ".join(f"{key} {value}" for key, value in chosen.items())
        return facts | {"*": "a default; the site file may set it"}


def read_site(path: str | os.PathLike[str]) -> Site:
    """Read a site file and the data that it names; `read_site(path).microgrid()` is its problem."""
    path = Path(path)
    try:
        document = _document(path)
        _check_document(document)
        net_demand, sources, notes = _net_demand(document, path.parent)
        file_step = usual_step(epoch_seconds(checked_series(net_demand).index)) / HOUR
        given = {key: document[key] for key in TOP_KEYS if key in document}
        given |= document.get("battery", {}) | document.get("generator", {})
        settings = _with_defaults({key: number(key, value) for key, value in given.items()}, file_step)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    defaults = frozenset(settings.keys() - given.keys())
    return Site(path, net_demand, settings, defaults, document.get("calibration", {}), sources, notes)


def _document(path: Path) -> dict[str, Any]:
    advice = "a site file is TOML, and `rmcpc init` writes one"
    try:
        if path.exists() and (not path.is_file() or path.stat().st_size > MOST_BYTES):
            raise InputError(f"this is not a file of at most {MOST_BYTES:,} bytes; {advice}")
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}; {advice}") from None
    except UnicodeError:
        raise InputError("this is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        paths = "; write a path with backslashes in single quotes" * ("\\" in text)
        raise InputError(f"{error}; {advice}{paths}") from None


def _tables(document: Mapping[str, Any], section: str) -> list[dict[str, Any]]:
    """A section's tables. Load and solar may each be a sum of several."""
    value = document.get(section, [])
    several = isinstance(value, list) and (section in ("load", "solar") or section not in document)
    tables = value if several else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(
            f"{section} must be a section: write [{section}], and {SECTIONS[section][0]} = ... below it"
        )
    return tables


def _check_document(document: Mapping[str, Any]) -> None:
    places = {
        "at the top": (*TOP_KEYS, *SECTIONS),
        **{f"under [{name}]": keys for name, keys in SECTIONS.items()},
    }
    found = [("at the top", document)]
    found += [(f"under [{name}]", table) for name in SECTIONS for table in _tables(document, name)]
    for place, table in found:
        for key in table:
            homes = [home for home, keys in places.items() if key in keys]
            if homes and place not in homes:
                raise InputError(f"{quoted(key)} is {place}, but belongs {homes[0]}; move it")
        check_keys(table, places[place], f"key {place},")
    for section, key in (("battery", "capacity"), ("generator", "max_output")):
        if key not in document.get(section, {}):
            raise InputError(f"{key} is missing; give it in {UNITS[key]} under [{section}]")
    if not _tables(document, "load"):
        raise InputError('the load is missing; add [load], and column = "..." below it')


def _net_demand(
    document: Mapping[str, Any], folder: Path
) -> tuple[pd.Series, dict[str, str], tuple[str, ...]]:
    tables: dict[str, Table] = {}
    terms, sources = [], {}
    for section, sign in (("load", 1), ("solar", -1)):
        for index, entry in enumerate(_tables(document, section)):
            options = document.get("data", {}) | entry
            file, scale = options.pop("file", None), number("scale", options.pop("scale", 1))
            if not isinstance(file, str):
                raise InputError(f'the {section} has no file; add [data], and file = "..." below it')
            meaning = {key: options.pop(key, None) for key in ("column", "kind", "unit")}
            key = repr((file, options))
            if key not in tables:
                tables[key] = Table(folder / os.path.expanduser(file), Options.of(options))
            series = scale * series_from(tables[key], **meaning, to="kW", assume_kilo=True)
            terms.append(sign * series)
            sources[f"{section} {index + 1}" if index else section] = (
                f"{scale:g} × {quoted(series.name)} of {Path(file).name}: "
                f"mean {series.mean():,.4g} kW, peak {series.abs().max():,.4g} kW"
            )
    notes = [f"{table.path.name}: {note}" for table in tables.values() for note in table.notes]
    return _total(terms).rename("net demand"), sources, tuple(dict.fromkeys(notes))


def _total(terms: list[pd.Series]) -> pd.Series:
    """The sum, on the clock of the first term and at the longest step of any."""
    zone = terms[0].index.tz
    if any((term.index.tz is None) != (zone is None) for term in terms):
        raise InputError('one file has a time zone and another has none; add timezone = "..." under [data]')
    steps = [usual_step(epoch_seconds(term.index)) for term in terms]
    if len(set(steps)) > 1:
        terms = [term.resample(pd.Timedelta(seconds=max(steps))).mean() for term in terms]
    total = sum(terms[1:], terms[0])
    if total.isna().all():
        raise InputError("the load and the solar have no time in common; give files for the same days")
    total.attrs = {"unit": "kW"}
    return total if zone is None else total.tz_convert(zone)


def _with_defaults(given: dict[str, float], file_step: float) -> dict[str, float]:
    """Defaults are proportions of the site's own sizes, so that no scale is assumed."""
    capacity, most = (
        number("capacity", given["capacity"], least=0),
        number("max_output", given["max_output"], above=0),
    )
    price = given.get("fuel_price", Microgrid.fuel_price)
    exponent = number("fuel_exponent", given.get("fuel_exponent", Microgrid.fuel_exponent), above=0, most=5)
    settings = {
        "p": 0.05,
        "horizon": 48.0,
        "step": min(max(file_step, 0.25), 1.0),
        "substeps": 10,
        "start_hour": 0.0,
        "capacity": capacity,
        "max_charge": RATE_PER_CAPACITY * capacity,
        "max_discharge": RATE_PER_CAPACITY * capacity,
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "min_soc": 0.0,
        "min_output": LEAST_OUTPUT_SHARE * most,
        "max_output": most,
        "start_cost": START_HOURS * price * most**exponent,
        "fuel_price": price,
        "fuel_exponent": exponent,
    } | given
    # To the second, so that 0.1667 is ten minutes.
    settings["step"] = round(number("step", settings["step"], least=1 / HOUR, most=24) * HOUR) / HOUR
    steps = number("horizon", settings["horizon"], above=0) / settings["step"]
    if abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"horizon must be a whole number of steps of {settings['step']:g} h; got {settings['horizon']:g}"
        )
    return settings
