"""Each kind of result in its three forms: data for JSON, facts in words, and a section of the page."""

import math
import warnings
from dataclasses import asdict, fields, is_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import rmcpc
from rmcpc import plots
from rmcpc.cli.report.page import Page
from rmcpc.evaluation.audit import audit
from rmcpc.evaluation.report import Report
from rmcpc.evaluation.simulation import run_paths
from rmcpc.model.problem import Problem, constraint_names, risk_levels
from rmcpc.model.wrappers import discount_of
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import with_error

if TYPE_CHECKING:
    from rmcpc.sites.backtest import Backtest

TAIL_LEVELS = (0.05, 0.01, 0.001)
AUDITED_PATHS, AUDITED_DECISIONS, AUDIT_BUDGET = 2_000, 2_000, 50_000_000
# Residuals more correlated than this have a memory worth a remark.
NOTABLE_CORRELATION = 0.2


def percent(share: float, error: float = 0) -> str:
    return f"{with_error(100 * share, 100 * error)}%" if error > 0 else f"{100 * share:.3g}%"


def problem_facts(problem: Any) -> dict[str, Any]:
    """The numbers that define a problem: a dataclass's fields, or else its attributes."""
    if is_dataclass(problem):
        names = [each.name for each in fields(problem)]
    else:
        own = [vars(kind) for kind in reversed(type(problem).__mro__) if kind is not Problem]
        names = [name for scope in (*own, vars(problem)) for name in scope if not name.startswith("_")]
    return {name: value for name in names if isinstance(value := getattr(problem, name), int | float)}


def step_hours(problem: Problem) -> float | None:
    """A user's own `dt` may be in any unit."""
    return problem.dt if isinstance(problem, Microgrid) else None


def fit_result(process: OrnsteinUhlenbeck) -> dict[str, Any]:
    fit = process.fit
    tails = [fit.tail(p) for p in TAIL_LEVELS]
    return {
        "step": fit.step,
        "unit": fit.unit,
        "n_pairs": fit.n_pairs,
        "reversion": process.reversion,
        "reversion_se": fit.reversion_se,
        "mean": process.mean,
        "mean_se": fit.mean_se,
        "volatility": process.volatility,
        "volatility_se": fit.volatility_se,
        "innovations": "gaussian" if process.innovations is None else "empirical",
        "kurtosis": fit.kurtosis,
        "tails": [{**tail._asdict(), "understated": tail.understated} for tail in tails],
    }


def fit_facts(process: OrnsteinUhlenbeck) -> dict[str, str]:
    fit = process.fit
    half_life = math.log(2) / process.reversion
    facts = {
        "fitted on": f"{fit.n_pairs:,} steps of {max(fit.step, fit.file_step):g} h",
        "mean": _power_text(float(process.mean.mean()), fit.unit),
        "reversion": f"{with_error(process.reversion, fit.reversion_se)} per hour (half-life {half_life:.3g} h)",
    }
    if fit.step < fit.file_step:
        facts["caution"] = f"slots of {fit.step:g} h are finer than the file, so they rest on the model alone"
    if fit.residuals.empty:
        return facts | {"residuals": "none, as no slot varies"}
    memory = [fit.autocorrelation(hours) for hours in (max(fit.step, fit.file_step), 24)]
    facts["residuals"] = f"kurtosis {fit.kurtosis:.3g} (Gaussian: 3)"
    facts["correlation"] = f"{memory[0]:.2f} between residuals a step apart, {memory[1]:.2f} a day apart"
    if max(memory) > NOTABLE_CORRELATION:
        facts["memory"] = (
            "the data has more memory than the process, so long spells are likelier than it says"
        )
    for tail in map(fit.tail, TAIL_LEVELS):
        verdict = ": Gaussian innovations understate this risk" * tail.understated
        facts[f"{100 * tail.p:g}% tail"] = f"passed in {percent(tail.share, tail.share_se)} of steps{verdict}"
    return facts | {"innovations": "gaussian" if process.innovations is None else "empirical"}


def _power_text(power: float, unit: str) -> str:
    """Site files are in kW, so a power in another unit is given in both."""
    from rmcpc.data.units import KILOWATTS

    if KILOWATTS.get(unit, 1) != 1:
        return f"{power:.5g} {unit} ({power * KILOWATTS[unit]:.4g} kW); the fit is in {unit}"
    return f"{power:.5g} {unit}".strip()


def slot_rows(process: OrnsteinUhlenbeck) -> list[list[Any]]:
    fit = process.fit
    minutes = [round(60 * fit.step * slot) for slot in range(len(fit.mean_se))]
    starts = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
    columns = [each.tolist() for each in (process.mean, fit.mean_se, process.volatility, fit.volatility_se)]
    return [
        ["slot", "mean", "mean_se", "volatility", "volatility_se"],
        *map(list, zip(starts, *columns, strict=True)),
    ]


def add_fit(page: Page, process: OrnsteinUhlenbeck) -> None:
    page.section("Fit", fit_facts(process))
    pictures = (
        plots.daily_profile,
        plots.volatility_profile,
        plots.residual_series,
        plots.residual_quantiles,
    )
    caption = "The fitted process beside the data, and the residuals that it leaves."
    page.figure("calibration", caption, [partial(draw, process) for draw in pictures])
    page.csv("calibration", slot_rows(process))


def cost_result(problem: Problem, report: Report) -> dict[str, Any]:
    names = (
        "cost",
        "cost_se",
        "violation_rate",
        "violation_se",
        "any_failure_rate",
        "any_failure_se",
        "infeasible_rate",
        "outside_rate",
        "n_paths",
        "seed",
    )
    return {name: getattr(report, name) for name in names} | {"p": problem.p}


def cost_facts(problem: Problem, report: Report) -> dict[str, str]:
    facts = {"cost": f"{with_error(report.cost, report.cost_se)} on {report.n_paths:,} fresh paths"}
    if report.warm_up is not None and discount_of(problem) == 1:
        facts["cost"] += ", as the mean of a step"
    if isinstance(problem.p, float):
        name = "blackouts" if isinstance(problem, Microgrid) else "failed"
        rate = percent(report.violation_rate, report.violation_se)
        facts[name] = f"{rate} of steps; each step is allowed a risk of {percent(problem.p)}"
    elif problem.p is not None:
        rates = zip(constraint_names(problem), report.violation_rates, risk_levels(problem), strict=True)
        for name, share, p in rates:
            facts[f"failed {name}"] = (
                f"{percent(share)} of steps; each step is allowed a risk of {percent(p)}"
            )
    if problem.p is not None and report.warm_up is None:
        facts["whole runs"] = f"{percent(report.any_failure_rate, report.any_failure_se)} have a failed step"
    if report.infeasible_rate:
        facts["not met"] = f"the constraint could not be met in {percent(report.infeasible_rate)} of steps"
    if report.outside_rate > 0.001:
        facts["outside"] = f"{percent(report.outside_rate)} of states lay beyond those trained on"
    return facts | {"seed": str(report.seed)}


def checks_result(policy: Any) -> dict[str, Any]:
    """What `solve` found when it checked this policy."""
    return {name: asdict(found) | {"holds": found.holds} for name, found in _checks(policy).items()}


def checks_facts(policy: Any) -> dict[str, str]:
    return {name: str(found) for name, found in _checks(policy).items()}


def _checks(policy: Any) -> dict[str, Any]:
    return {name: found for name in ("certificate", "failures") if (found := getattr(policy, name, None))}


def proven_gap(problem: Problem, policy: Any, seed: int, n_jobs: int) -> tuple[Any, dict[str, str]]:
    """The lower bound as data and in words. Where there can be none, the solve is not lost for that."""
    try:
        found = rmcpc.lower_bound(problem, policy, seed, n_jobs=n_jobs, progress=True)
    except InputError as error:
        warnings.warn(f"there is no lower bound: {error}", stacklevel=2)
        return None, {"lower bound": f"none: {error}"}
    return found.to_dict(), {"lower bound": with_error(found.value, found.se), "gap": found.verdict}


def add_audit(
    page: Page, problem: Problem, policy: Any, seed: int, n_paths: int, n_jobs: int
) -> dict[str, float]:
    """Returns the audit's figures."""
    found = audit(
        problem,
        policy,
        min(max(n_paths, 2), AUDITED_PATHS),
        seed,
        decisions=min(AUDITED_DECISIONS, max(n_paths, 100)),
        budget=AUDIT_BUDGET,
        n_jobs=n_jobs,
        progress=True,
    )
    assert found.risk is not None
    facts = {}
    for level, share in found.risk.above.items():
        interval = f"{percent(share.low)} to {percent(share.high)}"
        facts[f"true risk above {level:g} p"] = (
            f"{percent(share.estimate)} of decisions (interval {interval})"
        )
    statistic = found.test.t_clustered
    facts["failures above p"] = (
        f"{'yes' if statistic > 1.645 else 'no'} (T = {statistic:.3g}, clustered by path)"
    )
    page.section("Risk audit", facts)
    page.paragraph(
        "A sample of the decisions taken was simulated again, many times each, to find its true risk "
        "under the model. Steps where nothing was admissible count too."
    )
    return found.to_dict()


def add_maps(page: Page, problem: Problem, policy: Any, report: Report, n: int = 0) -> None:
    page.section("Maps")
    if getattr(policy, "admissible", None) is not None:
        caption = "What the constraint allows in each state."
        page.figure("admissibility", caption, [partial(plots.admissibility_map, policy, n)])
    views = [{"running": 0}, {"running": 1}] if isinstance(problem, Microgrid) else [{}]
    panels = [partial(plots.policy_map, problem, policy, n, at=at) for at in views]
    page.figure("policy", "What the policy chooses in each state.", panels)
    names = [*(name for name, space in problem.states.items() if not space.is_finite), *problem.controls][:4]
    hours = step_hours(problem)
    panels = [partial(plots.path_fan, problem, report, name, hours=hours) for name in names]
    page.figure("paths", "Simulated paths under the policy.", panels)


def with_maps(page: Page, problem: Problem, policy: Any, n_paths: int, seed: int) -> Page:
    """`add_maps` on paths of its own, so that it need not wait for the evaluation."""
    add_maps(page, problem, policy, run_paths(problem, policy, n_paths, seed, record=True))
    return page


def backtest_rows(result: "Backtest") -> list[list[Any]]:
    table = result.to_frame()
    rows: list[list[Any]] = [
        [
            "policy",
            "cost",
            f"less {table.index[0]}",
            "fuel",
            "starts",
            "unserved kWh",
            "blackouts",
            "expected",
        ]
    ]
    for place, row in enumerate(table.itertuples()):
        gap = with_error(row.difference, row.difference_se) if place else ""
        risks = percent(row.realised_risk, row.realised_risk_se), f"{100 * row.expected_risk:.2g}%"
        rows.append(
            [
                row.Index,
                with_error(row.cost, row.cost_se),
                gap,
                row.fuel,
                f"{row.starts:.2f}",
                row.unserved,
                *risks,
            ]
        )
    return rows if len(table) > 1 else [row[:2] + row[3:] for row in rows]


def backtest_notes(result: "Backtest") -> list[str]:
    problem = result.problem
    promise = "" if problem.p is None else f" The promise is a risk below {percent(problem.p)} in each step."
    return [
        f"Figures are means over {result.n_runs} runs of {problem.n_steps * problem.dt:g} h, which cover "
        f"{result.coverage:.0%} of the test period. Blackouts are shares of steps: on the history, and as "
        f"the model expects (seed {result.seed}).{promise}",
        result.caveat,
    ]


def add_backtest(page: Page, result: "Backtest", periods: dict[str, str]) -> None:
    page.section("Backtest", periods)
    page.table(backtest_rows(result))
    for note in backtest_notes(result):
        page.paragraph(note)
    panels = [partial(draw, result) for draw in (plots.backtest_costs, plots.backtest_risks)]
    page.figure("backtest", "Each policy on the history, and in the model.", panels)
    table = result.to_frame().reset_index()
    page.csv("backtest", [list(table.columns), *table.itertuples(index=False)])
