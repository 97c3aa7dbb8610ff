"""`rmcpc solve`"""

import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

import rmcpc
from rmcpc.cli import controllers
from rmcpc.cli.named_parts import EstimatorName, RegressorName, estimator_named, regressor_named
from rmcpc.cli.named_problems import open_problem
from rmcpc.cli.options import (
    DRAWN_PATHS,
    Jobs,
    Json,
    MaxFailures,
    Out,
    Paths,
    ProblemName,
    Risk,
    Save,
    Seed,
    Settings,
)
from rmcpc.cli.output import print_facts, print_json
from rmcpc.cli.second_core import SecondCore
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.cli.report.page import Page
    from rmcpc.sites.site import Site


def command(
    context: Context,
    name: ProblemName,
    p: Risk = None,
    settings: Settings = None,
    paths: Paths = 20_000,
    seed: Seed = None,
    admissible: EstimatorName = None,
    regressor: RegressorName = None,
    effort: Annotated[float, Option(help="Multiplies the work spent on the values; 4 buys accuracy.")] = 1.0,
    verify: Annotated[bool, Option(help="Check the policy's risk, and give its certificate.")] = True,
    max_failures: MaxFailures = None,
    failure_cost: Annotated[
        float | None, Option(help="A price on each failed step, which is left out of the reported cost.")
    ] = None,
    bound: Annotated[
        bool, Option("--bound", help="Also prove a lower bound on the cost, and give the gap to it.")
    ] = False,
    continuous: Annotated[
        bool, Option("--continuous", help="For a site file: train a controller that runs without end.")
    ] = False,
    n_jobs: Jobs = 1,
    save: Save = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Solve a problem and evaluate its policy.

    With --out, it also audits the risk, draws the maps, backtests a site, and writes report.html.
    """
    # The second process starts first, since its imports take as long as these.
    other = context.with_resource(closing(SecondCore(wanted=out is not None and not continuous)))
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.evaluation.simulation import MOST_PATHS
    from rmcpc.runtime.checks import count
    from rmcpc.runtime.random_streams import resolve_seed

    seed, paths = resolve_seed(seed), count("--paths", paths, most=MOST_PATHS)
    if continuous:
        unused: dict[str, Any] = {"--set": settings, "--admissible": admissible, "--regressor": regressor}
        unused |= {
            "--effort": effort != 1 or None,
            "--max-failures": max_failures,
            "--failure-cost": failure_cost,
            "--bound": bound or None,
        }
        controllers.refuse_options(unused, "--continuous")
        return controllers.solve_site(name, p, seed, verify, save, as_json, out)
    estimator, fitter = estimator_named(admissible), regressor_named(regressor)
    solve = partial(
        rmcpc.solve,
        admissible=estimator,
        regressor=fitter,
        effort=effort,
        verify=verify,
        max_failures=max_failures,
        failure_cost=failure_cost,
        seed=seed,
        n_jobs=n_jobs,
        progress=True,
    )
    problem, site = open_problem(name, p, settings)
    page = Page(out, f"Policy for {site.path.name if site else name}") if out else None
    began = perf_counter()
    policy = solve(problem)
    seconds = perf_counter() - began
    if save:
        rmcpc.save(policy, save)
    if page:
        maps = other.start(
            partial(sections.with_maps, page.blank(), problem, policy, min(paths, DRAWN_PATHS), seed)
        )
    report = rmcpc.evaluate(problem, policy, paths, seed, n_jobs=n_jobs, progress=True)
    result = {"problem": name, **sections.cost_result(problem, report), "solve_seconds": seconds}
    result |= {"settings": sections.problem_facts(problem), "choices": policy.choices}
    result |= sections.checks_result(policy)
    inputs = site.describe(problem) if site else result["settings"]
    outcome = sections.cost_facts(problem, report) | sections.checks_facts(policy)
    if bound:
        result["bound"], facts = sections.proven_gap(problem, policy, seed, n_jobs)
        outcome |= facts
    outcome |= {"solved in": f"{seconds:.2g} s"}
    if page:
        page.section("Cost", outcome)
        page.section("Method", policy.choices)
        page.section("Inputs", inputs, site.notes if site else ())
        if site:
            sections.add_fit(page, problem.demand)
        if problem.p is not None:
            result["audit"] = sections.add_audit(page, problem, policy, seed, paths, n_jobs)
        page.extend(maps())
        if site:
            _add_backtest(page, site, p, solve, seed)
        page.write(result)
    if as_json:
        return print_json(result)
    length = f" of {hours:g} h" if (hours := sections.step_hours(problem)) else ""
    heading = inputs if site else {"problem": f"{name}: {problem.n_steps} steps{length}"}
    written = {"saved": save, "report": page and page.path}
    print_facts(heading | outcome | {key: path for key, path in written.items() if path})


def _add_backtest(page: "Page", site: "Site", p: float | None, solve: Callable[..., Any], seed: int) -> None:
    """The policy has seen the whole history, so another is solved on a part of it."""
    from rmcpc.cli.report import sections
    from rmcpc.sites.holdout import hold_out

    try:
        with warnings.catch_warnings(action="ignore"):  # The main fit and solve have given them.
            trial = hold_out(site, 0.7, p)
            result = rmcpc.data.backtest(
                trial.problem, {"solved": solve(trial.problem)}, trial.test, seed=seed
            )
    except InputError as error:
        page.section("Backtest")
        page.paragraph(f"None was run: {error}.")
    else:
        sections.add_backtest(page, result, trial.periods)
