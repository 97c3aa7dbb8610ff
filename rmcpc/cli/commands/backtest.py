"""`rmcpc backtest`"""

import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import rmcpc
from rmcpc.cli.options import Jobs, Json, Out, Risk, Seed
from rmcpc.cli.output import print_facts, print_json, print_table
from rmcpc.runtime.errors import InputError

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
    split: Annotated[str, Option(help="The share that trains, the first date that tests, or weeks.")] = "0.7",
    p: Risk = None,
    seed: Seed = None,
    n_jobs: Jobs = 1,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Train on part of a site's history, replay on the rest.

    The rules and the lookahead are tuned on the model of the training part.
    """
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.runtime.random_streams import resolve_seed
    from rmcpc.sites.holdout import hold_out

    site, seed = rmcpc.data.read_site(file), resolve_seed(seed)
    trial = hold_out(site, float(split) if split.replace(".", "", 1).isdecimal() else split, p)
    makers = {name: _maker(name, trial.problem, seed, n_jobs) for name in policy or NAMES}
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


def _maker(name: str, problem: "Microgrid", seed: int, n_jobs: int) -> Callable[[], Any]:
    """Every name is checked before any policy is trained."""
    settings: dict[str, Any] = {"seed": seed, "n_jobs": n_jobs, "progress": True}
    if name == "solved":
        return lambda: rmcpc.solve(problem, **settings)
    if name in TUNED:
        return lambda: rmcpc.tune(problem, getattr(rmcpc.problems, TUNED[name])(problem), **settings).policy
    if not Path(name).exists():
        raise InputError(f"--policy {name!r} is neither a file nor one of {', '.join(NAMES)}")
    saved = rmcpc.load(name)
    for key in ("dt", "n_steps", "start_hour", "capacity", "controls"):
        own, wanted = getattr(saved.problem, key, None), getattr(problem, key)
        if own != wanted:
            raise InputError(f"{name} was made for another problem: its {key} is {own}, the site's {wanted}")
    warnings.warn(
        f"{name} is replayed as saved; if it was trained on the test period, that flatters it", stacklevel=2
    )
    return lambda: saved
