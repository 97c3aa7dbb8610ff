"""The options of the commands that read a data file."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rmcpc.runtime.errors import InputError

DataFile = Annotated[
    Path, Argument(metavar="FILE", help="A data file, such as CSV, xlsx, JSON or a zip of one.")
]
Column = Annotated[str | None, Option("--column", "-c", help="A name, a part of one, or a position from 0.")]
Kind = Annotated[str | None, Option(help="power, energy (for each interval) or counter (cumulative).")]
Unit = Annotated[str | None, Option(help="The column's unit, such as kW or Wh, if the file names none.")]
OPTIONS = {
    "encoding": Annotated[str | None, Option(help="Such as cp1250.")],
    "separator": Annotated[str | None, Option(help="One character, or tab.")],
    "sheet": Annotated[str | None, Option(help="A workbook's sheet, an archive's file or a list in JSON.")],
    "decimal": Annotated[str | None, Option(help="The decimal mark: . or ,")],
    "missing": Annotated[
        list[str] | None, Option(help="A further mark for a missing value; may be repeated.")
    ],
    "blanks": Annotated[
        str | None, Option(help="Read blank and absent values as zero, or hold the last one.")
    ],
    "time": Annotated[list[str] | None, Option(help="A column that tells the time; may be repeated.")],
    "dayfirst": Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")],
    "year": Annotated[int | None, Option(help="The first year, where dates have none.")],
    "step": Annotated[
        float | None, Option(help="The hours that each row covers, where the file does not show it.")
    ],
    "stamps": Annotated[str | None, Option(help="Whether stamps mark the start or the end of an interval.")],
    "timezone": Annotated[str | None, Option(help="The site's clock, such as Europe/Paris or +05:30.")],
    "duplicates": Annotated[
        str | None, Option(help="Of rows with one time, take the first, last, mean or sum.")
    ],
    "where": Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Keep only such rows; repeat it for several values."),
    ],
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command those of OPTIONS that it lacks. Its parameter `reading` receives those that were set."""
    own = [each for each in signature(command).parameters.values() if each.name != "reading"]
    added = [name for name in OPTIONS if name not in signature(command).parameters]

    @wraps(command)
    def extended(**arguments: Any) -> None:
        given = {name: value for name in added if (value := arguments.pop(name)) not in (None, [])}
        if "where" in given:
            given["where"] = _conditions(given["where"])
        command(reading=given, **arguments)

    own += [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=OPTIONS[name]) for name in added]
    vars(extended)["__signature__"] = Signature(own)
    extended.__annotations__ = {each.name: each.annotation for each in own}
    return extended


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE; got {text!r}")
        where.setdefault(column, []).append(value)
    return where
