"""The options that settle what a file leaves open, and the record of how it was understood."""

import datetime as dt
import difflib
import json
import re
import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any, Self
from zoneinfo import ZoneInfo

from rmcpc.runtime.checks import choice, count, number
from rmcpc.runtime.errors import InputError

FIXED_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", re.I)
_in_site_file = ContextVar("in_site_file", default=False)


class DataWarning(UserWarning):
    """Values were left out, or may not mean what they seem to."""


@dataclass(frozen=True)
class Options:
    """Each is found from the file when left out. docs/reading-data.md describes them."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: Sequence[Any] = ()
    time: Sequence[str | int] = ()
    dayfirst: bool | None = None
    year: int | None = None
    stamps: str | None = None
    timezone: str | None = None
    duplicates: str | None = None
    where: Mapping[str, Any] | None = None
    blanks: str | None = None
    step: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        check_keys(given, cls.names(), "option")
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    def __post_init__(self) -> None:
        for name in ("missing", "time"):
            object.__setattr__(self, name, listed(getattr(self, name)))
        kinds = dict.fromkeys(("encoding", "separator", "sheet", "timezone"), (str, "text"))
        for name, (kind, wanted) in {**kinds, "dayfirst": (bool, "true or false")}.items():
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} must be {wanted}; got {getattr(self, name)!r}")
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must map column names to values; got {self.where!r}")
        choices = {
            "decimal": ".,",
            "stamps": ("start", "end"),
            "duplicates": ("first", "last", "mean", "sum"),
            "blanks": ("zero", "hold"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), list(allowed))
        if self.year is not None:
            object.__setattr__(self, "year", count("year", self.year, least=1900, most=2200))
        if self.step is not None:
            number("step", self.step, least=1 / 3600, most=8784)
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"separator must be one character, or tab; got {self.separator!r}")
        if self.timezone is not None:
            time_zone(self.timezone)

    @property
    def zone(self) -> dt.tzinfo | None:
        return None if self.timezone is None else time_zone(self.timezone)


def time_zone(name: str) -> dt.tzinfo:
    """A zone of the tz database, or a fixed lead on UTC such as +05:30."""
    if found := FIXED_OFFSET.fullmatch(name):
        lead = dt.timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return dt.timezone(-lead if found[1] == "-" else lead)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone {name!r} is unknown; use one like Europe/Paris or +05:30") from None


class Notes(list[str]):
    """What was decided about a file, in sentences."""

    def warn(self, note: str) -> None:
        if note not in self:
            self.append(note)
            warnings.warn(note, DataWarning, stacklevel=2)


@contextmanager
def advising_site_files() -> Iterator[None]:
    """Within the block, messages write options as a site file does, since flags cannot reach its data."""
    token = _in_site_file.set(True)
    try:
        yield
    finally:
        _in_site_file.reset(token)


def option(name: str, *values: Any) -> str:
    """An option with each of these values, written so that a message's reader can copy it."""
    if _in_site_file.get():
        return f"{name} = {' or '.join(map(_as_toml, values))} in the site file"
    keywords = " or ".join(f"{name}={value!r}" for value in values)
    return f"{keywords} ({' or '.join(_as_flags(name, value) for value in values)})"


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _as_flags(name: str, value: Any) -> str:
    if name == "dayfirst":
        return "--dayfirst" if value else "--monthfirst"
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, item in value.items() for each in listed(item)]
    return " ".join(f"--{name} {shlex.quote(str(each))}" for each in listed(value))


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def several(texts: Iterable[Any], most: int = 12) -> str:
    texts = list(texts)
    return ", ".join(map(quoted, texts[:most])) + ", ..." * (len(texts) > most)


def quoted(text: Any) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_keys(given: Collection[str], known: Collection[str], what: str) -> None:
    for key in given:
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
            advice = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
            raise InputError(f"unknown {what} {quoted(key)}: {advice}")
