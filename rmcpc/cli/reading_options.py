"""The options of the commands that read a data file."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rmcpc.runtime.errors import InputError

DataFile = Annotated[Path, Argument(metavar="FILE", help="A CSV, TSV or xlsx file.")]
Column = Annotated[str | None, Option("--column", "-c", help="A name, a part of one, or a position from 0.")]
Kind = Annotated[str | None, Option(help="power, energy (for each interval) or counter (cumulative).")]
Unit = Annotated[str | None, Option(help="The column's unit, such as kW or Wh, if its header has none.")]
OPTIONS = {
    "encoding": Annotated[str | None, Option(help="Such as cp1250.")],
    "separator": Annotated[str | None, Option(help="One character, or tab.")],
    "sheet": Annotated[str | None, Option(help="The workbook's sheet.")],
    "decimal": Annotated[str | None, Option(help="The decimal mark: . or ,")],
    "missing": Annotated[
        list[str] | None, Option(help="A further mark for a missing value; may be repeated.")
    ],
    "time": Annotated[list[str] | None, Option(help="A column that tells the time; may be repeated.")],
    "dayfirst": Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")],
    "year": Annotated[int | None, Option(help="The first year, where dates have none.")],
    "stamps": Annotated[str | None, Option(help="Whether stamps mark the start or the end of an interval.")],
    "timezone": Annotated[str | None, Option(help="The site's clock, such as Europe/Paris.")],
    "duplicates": Annotated[str | None, Option(help="Of rows with one time, keep the first, last or mean.")],
    "where": Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only such rows.")],
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all of OPTIONS. Its parameter `reading` receives those that were set."""

    @wraps(command)
    def extended(**arguments: Any) -> None:
        given = {name: value for name in OPTIONS if (value := arguments.pop(name)) not in (None, [])}
        if "where" in given:
            if not all("=" in condition for condition in given["where"]):
                raise InputError(f"--where takes COLUMN=VALUE; got {' '.join(given['where'])!r}")
            given["where"] = dict(condition.split("=", 1) for condition in given["where"])
        command(reading=given, **arguments)

    own = [each for each in signature(command).parameters.values() if each.name != "reading"]
    own += [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in OPTIONS.items()
    ]
    vars(extended)["__signature__"] = Signature(own)
    extended.__annotations__ = {each.name: each.annotation for each in own}
    return extended
