"""A continuous backtest in its three forms: data for JSON, tables for the terminal, and a page to send on."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rmcpc.cli.output import printable
from rmcpc.cli.report.page import Page
from rmcpc.cli.report.sections import with_error
from rmcpc.data.clock import clock_seconds
from rmcpc.data.stamps import DAY
from rmcpc.plots import dispatch
from rmcpc.runtime.files import check_writable, write_text
from rmcpc.sites.site import Site
from rmcpc.sites.year.contest import RIVALS
from rmcpc.sites.year.maps import decision_maps
from rmcpc.sites.year.result import BASELINE, BEST, OURS, ContinuousBacktest

TITLES = {
    "litres": "fuel (litres)",
    "cost": "cost",
    "generator_hours": "generator hours",
    "starts": "starts",
    "imported": "imported (kWh)",
    "exported": "exported (kWh)",
    "unserved": "unserved (kWh)",
    "spilled": "spilled (kWh)",
    "renewable_share": "renewable share",
    "battery_cycles": "battery cycles",
    "final_charge": "final charge (kWh)",
}
NOT_POWERS = {"charge": "charge_kwh", "start": "start", "litres": "litres", "cost": "cost"}
DEFINITIONS = (
    "The charge and the generator's state carry from each step to the next. Each policy sees the present net "
    "demand and nothing later, and was trained or tuned on other days than those it runs.",
    "Load following uses the battery first, and buys only what it lacks. Cycle charging also fills the battery "
    "to a tuned level. The lookahead plans as if demand would follow its expected path. Hindsight knows all "
    "demand in advance, so no real controller can match it.",
    "The possible saving is the gap in cost from load following to hindsight. Errors are standard errors over weeks.",
    "The renewable share is 1 less the energy generated and imported over that served and exported. A battery "
    "cycle is one capacity discharged. Costs include starts and wear, and put no price on unserved "
    "energy or the final charge.",
)


def year_page(folder: Path | None, title: str) -> Page | None:
    if folder is None:
        return None
    for name in ("dispatch.csv", "totals.csv", "months.csv"):
        check_writable(folder / name, "--out")
    return Page(folder, title, width="double")


def year_result(found: ContinuousBacktest) -> dict[str, Any]:
    return {key.replace(" ", "_"): period for key, period in found.periods.items()} | {
        "n_steps": len(found.load),
        "seed": found.seed,
        "policies": found.to_frame().to_dict("index"),
        "months": found.by_month().to_dict("index"),
        "demand_models": [scores_result(each.scores) for each in found.controllers],
    }


def total_rows(found: ContinuousBacktest) -> list[list[str]]:
    """A column for each policy."""
    table = found.to_frame()
    rows = [["", *table.index], *([TITLES[key], *_cells(table[key])] for key in _measures(found))]
    gaps = [with_error(row.difference, row.difference_se) for row in table.iloc[1:].itertuples()]
    rows.append(["cost less the controller's", "", *gaps])
    return rows + [["share of the possible saving", *_cells(table["saving"])]] * bool(
        table["saving"].notna().any()
    )


def summary(found: ContinuousBacktest) -> str:
    table = found.to_frame()
    ours, rule, best = (table.loc[name] for name in (OURS, BASELINE, BEST))
    fuel = f" burned {printable(ours.litres)} litres and" * bool(ours.litres > 0)
    saving = f" It made {ours.saving:.0%} of the possible saving." * bool(ours.saving >= 0)
    served = "all demand" if not ours.unserved else f"all but {printable(ours.unserved)} kWh of the demand"
    return (
        f"Over {found.periods['tested on']}, the controller{fuel} cost {printable(ours.cost)}, against "
        f"{printable(rule.cost)} for load following and {printable(best.cost)} with hindsight.{saving} "
        f"It served {served}."
    )


def caveats(found: ContinuousBacktest) -> list[str]:
    site, notes = found.problem, []
    if site.max_output and site.fuel_curve is None:
        notes.append("Litres are not shown, as the generator has no fuel_slope or fuel_curve.")
    if saved := [name for name in found.dispatch if name not in (OURS, BASELINE, BEST, *RIVALS)]:
        notes.append(f"{', '.join(saved)} ran as saved, and may have been trained on the test period.")
    if site.substeps == 1:
        return [
            *notes,
            f"Demand is taken as constant for {60 * site.dt:g} minutes, so shorter peaks are not seen.",
        ]
    return [
        *notes,
        "Demand is replayed as straight lines between the file's values, so peaks between them are not seen.",
    ]


def scores_result(scores: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    held_out = {name: {"crps": score, "gap_se": error} for name, (score, error) in scores.items()}
    return {"chosen": min(scores, key=lambda name: scores[name][0]), "held_out": held_out}


def score_rows(scores: Mapping[str, tuple[float, float]]) -> list[list[Any]]:
    best = min(score for score, _ in scores.values())
    return [
        ["demand model", "score on held-out days (CRPS)", "less the best"],
        *(
            [name, score, with_error(score - best, error) if score > best else "chosen"]
            for name, (score, error) in sorted(scores.items(), key=lambda item: item[1][0])
        ),
    ]


def add_scores(page: Page, scores: Mapping[str, tuple[float, float]]) -> None:
    page.section("The controller's demand model")
    page.paragraph(
        "Each model forecasts the next step's net demand on days that it was not fitted to. The continuous ranked "
        "probability score (CRPS) is the mean error of that forecast distribution, in the unit of demand. "
        "Lower is better."
    )
    page.table(score_rows(scores))


def add_year(page: Page, found: ContinuousBacktest, site: Site) -> None:
    page.section("Totals")
    page.paragraph(summary(found))
    page.table(total_rows(found))
    page.section("Dispatch")
    page.paragraph(
        "Net demand is the load less solar and wind. Supplies are stacked above zero, and what takes up a "
        "surplus is stacked below it. The file dispatch.csv has every step."
    )
    for which, why in (
        ("typical", "of median cost"),
        ("worst", "of most unserved energy, or else of highest cost"),
    ):
        page.figure(
            f"{which}_week", f"The controller's week {why}.", [partial(dispatch.dispatch_week, found, which)]
        )
    months, measures = found.by_month(), _measures(found)
    page.section("By month")
    columns = [_cells(months[key]) for key in measures]
    page.table([["month", *(TITLES[key] for key in measures)], *zip(months.index, *columns, strict=True)])
    page.figure("months", "The cost of each policy in each month.", [partial(dispatch.monthly_costs, found)])
    _add_maps(page, found)
    page.section("Method", found.periods | {"seed": found.seed}, [*DEFINITIONS, *caveats(found)])
    add_scores(page, found.controllers[0].scores)
    inputs = site.describe(found.problem, continuous=True)
    page.section("Inputs", inputs, site.notes)
    steps = found.dispatch[OURS].rename(columns=lambda name: NOT_POWERS.get(name, f"{name}_kw"))
    write_text(page.folder / "dispatch.csv", steps.to_csv(float_format="%.10g", lineterminator="\n"))
    for name, table in (("totals", found.to_frame().reset_index()), ("months", months.reset_index())):
        page.csv(name, [list(table.columns), *table.itertuples(index=False)])


def _add_maps(page: Page, found: ContinuousBacktest) -> None:
    site, controller, week = found.problem, found.controllers[0], found.week().index
    policy = controller.policies[controller.season_of(clock_seconds(week)[0] // DAY)]
    maps, season = (
        decision_maps(policy, found.seed),
        f", around {week[0]:%B}" * (len(controller.policies) > 1),
    )
    page.section("The policy")
    page.paragraph(
        "To read a map, take the nearest time of day, find the net demand across and the battery's charge up, "
        "and the colour there is the power to buy; grey is none, and the battery takes up the rest. States that "
        "the site almost never reaches at that time are faded."
        + " A generator that is already running keeps running to the right of the orange line."
        * bool(site.max_output)
    )
    sources = {}
    if site.max_output:
        sources["generator"] = site.output_range, "The generator's output if it was off"
    if site.has_grid:
        most = max(abs(each.grid[0]).max() for each in maps) or 1.0
        sources["grid"] = (-most * (site.export_limit > 0), most), "The grid's power, negative for an export"
    for source, (limits, caption) in sources.items():
        panels = [partial(dispatch.decision_map, each, source, limits) for each in maps]
        page.figure(f"policy_{source}", f"{caption}{season}.", panels)


def _measures(found: ContinuousBacktest) -> list[str]:
    """Those that the site's equipment gives a meaning."""
    site = found.problem
    needs = dict.fromkeys(("generator_hours", "starts"), site.max_output)
    needs |= {
        "litres": site.fuel_curve is not None,
        "imported": site.import_limit,
        "exported": site.export_limit,
    }
    return [key for key in TITLES if needs.get(key, True)]


def _cells(values: pd.Series) -> list[str]:
    """A measure's values, all to the same number of places."""
    if values.name in ("saving", "renewable_share"):
        return ["" if math.isnan(value) else f"{value + 0.0:.1%}" for value in values]
    largest = values.abs().max()
    places = 0 if (values.round(6) % 1 == 0).all() else min(max(3 - math.floor(math.log10(largest)), 0), 4)
    return [f"{value:,.{places}f}" for value in values]
