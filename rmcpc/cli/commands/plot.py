"""`rmcpc plot`"""

from pathlib import Path
from typing import Annotated

from typer import Option

import rmcpc
from rmcpc.cli.named_problems import open_policy
from rmcpc.cli.options import DRAWN_PATHS, OwnProblem, PolicyFile, Seed, Settings


def command(
    file: PolicyFile,
    step: Annotated[int, Option(help="The step to map, from 0.")] = 0,
    seed: Seed = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the figures.")] = Path("plots"),
    own_problem: OwnProblem = None,
    settings: Settings = None,
) -> None:
    """Draw a saved policy's maps and a fan of its paths."""
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.runtime.checks import count
    from rmcpc.runtime.random_streams import resolve_seed

    seed = resolve_seed(seed)
    policy = open_policy(file, own_problem, settings, seed)
    problem = policy.problem
    count("--step", step, least=0, most=problem.n_steps - 1)
    page = Page(out, f"Maps of {file.name}", "maps.html")
    report = rmcpc.evaluate(problem, policy, DRAWN_PATHS, seed, record=True)
    sections.add_maps(page, problem, policy, report, step)
    page.write()
    print(f"wrote the figures and {page.path} (seed {report.seed})")
