"""The options of the commands that read a data file."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from rmcpc.core.errors import InputError

DataFile = Annotated[Path, Argument(metavar="FILE", help="A CSV, TSV or xlsx file.")]
Column = Annotated[str | None, Option("--column", "-c", help="A name, a part of one, or a position from 0.")]
Kind = Annotated[str | None, Option(help="power, energy (for each interval) or counter (cumulative).")]
Unit = Annotated[str | None, Option(help="The column's unit, such as kW or Wh, if its header has none.")]
Encoding = Annotated[str | None, Option(help="Such as cp1250.")]
Separator = Annotated[str | None, Option(help="One character, or tab.")]
Sheet = Annotated[str | None, Option(help="The workbook's sheet.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Missing = Annotated[list[str] | None, Option(help="A further mark for a missing value; may be repeated.")]
Time = Annotated[list[str] | None, Option(help="A column that tells the time; may be repeated.")]
Dayfirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")]
Year = Annotated[int | None, Option(help="The first year, where dates have none.")]
Stamps = Annotated[str | None, Option(help="Whether stamps mark the start or the end of an interval.")]
Timezone = Annotated[str | None, Option(help="The site's clock, such as Europe/Paris.")]
Duplicates = Annotated[str | None, Option(help="Of rows with one time, keep the first, last or mean.")]
Where = Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only such rows.")]


def reading_options(context: Context) -> dict[str, Any]:
    """Those of the command's parameters that are options of `read_series`, and were given."""
    from rmcpc.data.options import Options

    given = {
        name: context.params[name] for name in Options.names() if context.params[name] not in (None, (), [])
    }
    if "where" in given:
        if not all("=" in condition for condition in given["where"]):
            raise InputError(f"--where takes COLUMN=VALUE; got {' '.join(given['where'])!r}")
        given["where"] = dict(condition.split("=", 1) for condition in given["where"])
    return given
