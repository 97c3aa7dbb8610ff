"""`rmcpc calibrate`"""

import warnings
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

    FILE is a data file, or a site file (.toml), whose net demand is fitted. It also scores the demand
    models of a controller on held-out days.
    """
    from rmcpc.cli.report import sections, year
    from rmcpc.cli.report.page import Page
    from rmcpc.data.series import read_power

    page = Page(out, f"Calibration of {file.name}") if out else None
    if file.suffix.lower() == ".toml":
        if reading or column or kind or unit:
            raise InputError("a site file says how its data is read; put these options there")
        site = rmcpc.data.read_site(file)
        series, notes, inputs = site.net_demand, site.notes, dict(site.sources)
        settings: dict[str, Any] = {"step": site.settings["step"], **site.calibration}
        substeps = site.settings["substeps"]
    else:
        series = read_power(file, column, kind, unit, reading, step)
        notes, inputs, settings = series.attrs["notes"], {"column": str(series.name)}, {}
        substeps = 1
    given: dict[str, Any] = {
        "step": step,
        "months": _listed(months),
        "weekdays": _listed(weekdays),
        "innovations": innovations,
    }
    settings |= {key: value for key, value in given.items() if value is not None}
    process = rmcpc.data.calibrate(series, **settings)
    result, slots = sections.fit_result(process), sections.slot_rows(process)
    if scores := _model_scores(series, process.fit.step, substeps, settings):
        result["demand_model"] = year.scores_result(scores)
    if page:
        page.section("Inputs", inputs, notes)
        sections.add_fit(page, process)
        if scores:
            year.add_scores(page, scores)
        page.write(result)
    if as_json:
        return print_json(result)
    print_facts(inputs | sections.fit_facts(process))
    if scores:
        print()
        print_table(year.score_rows(scores))
    print()
    print_table([slots[0], *slots[1 :: -(-(len(slots) - 1) // MOST_SLOTS_SHOWN)]])
    if page:
        print(f"\nwrote {page.path}")


def _model_scores(series: Any, step: float, substeps: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Empty where the history is too short, or the step too fine, for a controller."""
    from rmcpc.runtime.checks import count
    from rmcpc.sites.calibration import on_days
    from rmcpc.sites.operation.demand_models import choose_model
    from rmcpc.sites.operation.steps import on_steps

    try:
        with warnings.catch_warnings(action="ignore"):  # The main fit has given them.
            chosen = on_days(series, settings.get("months"), settings.get("weekdays"))
            return choose_model(on_steps(chosen, step, count("substeps", substeps))).scores
    except InputError:
        return {}


def _listed(text: str | None) -> list[int | str] | None:
    if text is None:
        return None
    return [int(item) if item.isdecimal() else item for item in text.replace(",", " ").split()]
