"""`rmcpc calibrate`"""

from typing import Annotated, Any

from typer import Option

import rmcpc
from rmcpc.cli import reading_options
from rmcpc.cli.options import Json, Out
from rmcpc.cli.output import print_facts, print_json, print_table
from rmcpc.runtime.errors import InputError

MOST_SLOTS_SHOWN = 48


@reading_options.with_reading_options
def command(
    reading: dict[str, Any],
    file: reading_options.DataFile,
    column: reading_options.Column = None,
    step: Annotated[
        float | None, Option(help="Hours between decisions, and between undated rows; the file's by default.")
    ] = None,
    months: Annotated[str | None, Option(help="Such as 6,7,8 or jun,jul,aug.")] = None,
    weekdays: Annotated[str | None, Option(help="Such as sat,sun; Monday is 0.")] = None,
    innovations: Annotated[str | None, Option(help="gaussian or empirical.")] = None,
    as_json: Json = False,
    out: Out = None,
    kind: reading_options.Kind = None,
    unit: reading_options.Unit = None,
) -> None:
    """Fit the demand process to a column or a site.

    FILE is a data file, or a site file (.toml), whose net demand is fitted.
    """
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.data.series import read_power

    page = Page(out, f"Calibration of {file.name}") if out else None
    if file.suffix.lower() == ".toml":
        if reading or column or kind or unit:
            raise InputError("a site file says how its data is read; put these options there")
        site = rmcpc.data.read_site(file)
        series, notes, inputs = site.net_demand, site.notes, dict(site.sources)
        settings: dict[str, Any] = {"step": site.settings["step"], **site.calibration}
    else:
        series = read_power(file, column, kind, unit, reading, step)
        notes, inputs, settings = series.attrs["notes"], {"column": str(series.name)}, {}
    given: dict[str, Any] = {
        "step": step,
        "months": _listed(months),
        "weekdays": _listed(weekdays),
        "innovations": innovations,
    }
    process = rmcpc.data.calibrate(
        series, **settings | {key: value for key, value in given.items() if value is not None}
    )
    result, slots = sections.fit_result(process), sections.slot_rows(process)
    if page:
        page.section("Inputs", inputs, notes)
        sections.add_fit(page, process)
        page.write(result)
    if as_json:
        return print_json(result)
    print_facts(inputs | sections.fit_facts(process))
    print()
    print_table([slots[0], *slots[1 :: -(-(len(slots) - 1) // MOST_SLOTS_SHOWN)]])
    if page:
        print(f"\nwrote {page.path}")


def _listed(text: str | None) -> list[int | str] | None:
    if text is None:
        return None
    return [int(item) if item.isdecimal() else item for item in text.replace(",", " ").split()]
