"""`rmcpc backtest`"""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import rmcpc
from rmcpc.cli import controllers
from rmcpc.cli.options import Jobs, Json, MaxFailures, Out, Risk, Seed
from rmcpc.cli.output import print_facts, print_json, print_table

if TYPE_CHECKING:
    from rmcpc.problems import Microgrid

TUNED = {
    "load-following": "LoadFollowing",
    "cycle-charging": "CycleCharging",
    "lookahead": "reserve_lookahead",
}
NAMES = ("solved", *TUNED)


def command(
    file: Annotated[Path, Argument(metavar="SITE", help="A site file.")],
    policy: Annotated[
        list[str] | None,
        Option(help=f"{', '.join(NAMES)}, or a saved policy; may be repeated. All four by default."),
    ] = None,
    split: Annotated[
        str | None,
        Option(
            help="The share that trains, the first date that tests, or weeks. By default 0.7; with --continuous, "
            "every week is tested after training on the alternate weeks."
        ),
    ] = None,
    continuous: Annotated[
        bool, Option("--continuous", help="Run a controller through the whole test period, with no restart.")
    ] = False,
    p: Risk = None,
    max_failures: MaxFailures = None,
    seed: Seed = None,
    n_jobs: Jobs = 1,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Train on part of a site's history, replay on the rest.

    The rules and the lookahead are tuned on the training part. With --continuous, --out writes a yearly report.
    """
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.runtime.random_streams import resolve_seed
    from rmcpc.sites.holdout import hold_out

    seed, parts = (
        resolve_seed(seed),
        float(split) if split and split.replace(".", "", 1).isdecimal() else split,
    )
    if continuous:
        controllers.refuse_options({"--max-failures": max_failures}, "--continuous")
        return controllers.backtest_site(file, policy, parts, p, seed, as_json, out)
    site, settings = rmcpc.data.read_site(file), {"seed": seed, "n_jobs": n_jobs, "progress": True}
    trial = hold_out(site, 0.7 if parts is None else parts, p)
    makers = {name: _maker(name, trial.problem, max_failures, settings) for name in policy or NAMES}
    page = Page(out, f"Backtest of {file.name}") if out else None
    found = rmcpc.data.backtest(
        trial.problem, {name: make() for name, make in makers.items()}, trial.test, seed=seed
    )
    result: dict[str, Any] = {key.replace(" ", "_"): period for key, period in trial.periods.items()}
    result |= {
        "n_runs": found.n_runs,
        "seed": seed,
        "caveat": found.caveat,
        "policies": found.to_frame().to_dict("index"),
    }
    if page:
        sections.add_backtest(page, found, trial.periods)
        page.section("Inputs", site.describe(trial.problem), site.notes)
        sections.add_fit(page, trial.problem.demand)
        page.write(result)
    if as_json:
        return print_json(result)
    print_facts(trial.periods | ({"report": page.path} if page else {}))
    print()
    print_table(sections.backtest_rows(found))
    print("", *(textwrap.fill(note, 100) for note in sections.backtest_notes(found)), sep="\n")


def _maker(
    name: str, problem: "Microgrid", max_failures: float | None, settings: dict[str, Any]
) -> Callable[[], Any]:
    """Every name is checked before any policy is trained."""
    from rmcpc.problems.policy_contest import failure_rate_within
    from rmcpc.sites.backtest import require_same_equipment

    rate = None if max_failures is None else failure_rate_within(problem, max_failures)
    if name == "solved":
        return lambda: rmcpc.solve(problem, max_failures=max_failures, **settings)
    if name in TUNED:
        untuned = getattr(rmcpc.problems, TUNED[name])(problem)
        return lambda: rmcpc.tune(problem, untuned, max_failure_rate=rate, **settings).policy
    saved = controllers.saved_to_replay(name, NAMES, continuous=False)
    require_same_equipment(name, saved.problem, problem, "n_steps", "start_hour")
    return lambda: saved
