"""The options that settle what a file leaves open, and the record of how it was understood."""

import difflib
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self
from zoneinfo import ZoneInfo

from rmcpc.runtime.checks import choice, count
from rmcpc.runtime.errors import InputError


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

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        check_keys(given, cls.names(), "option")
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    def __post_init__(self) -> None:
        for name in ("missing", "time"):
            if not isinstance(getattr(self, name), list | tuple):
                object.__setattr__(self, name, [getattr(self, name)])
        kinds = dict.fromkeys(("encoding", "separator", "sheet", "timezone"), (str, "text"))
        for name, (kind, wanted) in {**kinds, "dayfirst": (bool, "true or false")}.items():
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} must be {wanted}; got {getattr(self, name)!r}")
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must map column names to values; got {self.where!r}")
        choices = {"decimal": ".,", "stamps": ("start", "end"), "duplicates": ("first", "last", "mean")}
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), list(allowed))
        if self.year is not None:
            count("year", self.year, least=1900, most=2200)
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"separator must be one character, or tab; got {self.separator!r}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"timezone {self.timezone!r} is unknown; use one like Europe/Paris"
                ) from None


class Notes(list[str]):
    """What was decided about a file, in sentences."""

    def warn(self, note: str) -> None:
        self.append(note)
        warnings.warn(note, DataWarning, stacklevel=2)


def option(name: str, *values: Any) -> str:
    """An option as it is written in Python and on the command line, for a message."""
    flag = f"--{name}" + ("/--monthfirst" if name == "dayfirst" else "")
    return f"{' or '.join(f'{name}={value!r}' for value in values)} ({flag})"


def quoted(text: Any) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_keys(given: Collection[str], known: Collection[str], what: str) -> None:
    for key in given:
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
            advice = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
            raise InputError(f"unknown {what} {quoted(key)}: {advice}")
