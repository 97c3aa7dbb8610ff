"""`rmcpc inspect`"""

from typing import TYPE_CHECKING, Any

from rmcpc.cli import reading_options
from rmcpc.cli.options import Json
from rmcpc.cli.output import print_facts, print_json, print_table, printable
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.data.table import Table

SHOWN = ("position", "name", "unit", "missing", "mean", "least", "most", "mean_kw")


@reading_options.with_reading_options
def command(
    reading: dict[str, Any],
    file: reading_options.DataFile,
    column: reading_options.Column = None,
    kind: reading_options.Kind = None,
    unit: reading_options.Unit = None,
    as_json: Json = False,
) -> None:
    """Show how a data file is understood."""
    import numpy as np

    from rmcpc.data.clock import epoch_seconds
    from rmcpc.data.options import Options
    from rmcpc.data.table import Table

    table = Table(file, Options.of(reading))
    with table.naming_the_file():
        several = column is None and len(table.positions) > 1
        positions = table.positions if several else [table.position(column)]
    columns = [_summary(table, position, kind, unit) for position in positions]
    problems = [each["problem"] for each in columns if "problem" in each]
    if not any("missing" in each for each in columns):
        raise InputError(problems[0])
    index = table.index.unique()
    gaps = np.diff(epoch_seconds(index))
    facts = {
        "file": str(file),
        "rows": len(index),
        "step_minutes": table.step / 60,
        "first": index[0].isoformat(" "),
        "last": index[-1].isoformat(" "),
        "gaps": int(np.sum(gaps > 1.5 * table.step)),
    }
    if as_json:
        return print_json(facts | {"notes": table.notes, "columns": columns})
    print_facts({name.replace("_minutes", " (minutes)"): value for name, value in facts.items()})
    print("", *(f"- {printable(note)}" for note in table.notes), "", sep="\n")
    print_table([[*SHOWN[:-1], "mean kW"], *([each.get(key, "") for key in SHOWN] for each in columns)])
    for problem in problems:
        print(f"! {printable(problem.removeprefix(f'{file}: '))}")


def _summary(table: "Table", position: int, kind: str | None, unit: str | None) -> dict[str, Any]:
    """A column that cannot be read as asked is listed with the reason."""
    from rmcpc.data.intervals import time_average
    from rmcpc.data.series import measure
    from rmcpc.data.units import factor, is_energy
    from rmcpc.data.values.blanks import blank_hours
    from rmcpc.data.values.counters import LooksLikeCounter

    known = {"position": position, "name": table.layout.title(position)}
    try:
        series, unit, lengths = measure(table, position, kind, unit)
    except LooksLikeCounter as error:  # Its mean would mislead, but the file itself is understood.
        readings, written = table.values(position)
        return known | {"unit": written, "missing": int(readings.isna().sum()), "problem": str(error)}
    except InputError as error:
        return known | {"problem": str(error)}
    if note := blank_hours(series):
        table.notes.warn(note)
    values = series.to_numpy()
    mean = series.mean() if is_energy(unit) else time_average(values, lengths)
    figures = {"mean": mean, "least": series.min(), "most": series.max()}
    if unit and lengths.all():
        figures["mean_kw"] = time_average(values * factor(unit, "kW", lengths), lengths)
    return known | {"unit": unit, "missing": int(series.isna().sum())} | figures
