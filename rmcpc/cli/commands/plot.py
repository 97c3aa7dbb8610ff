"""`rmcpc plot`"""

from pathlib import Path
from typing import Annotated

from typer import Option

import rmcpc
from rmcpc.cli._options import DRAWN_PATHS, PolicyFile, Seed


def command(
    file: PolicyFile,
    step: Annotated[int, Option(help="The step to map, from 0.")] = 0,
    seed: Seed = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the figures.")] = Path("plots"),
) -> None:
    """Draw a saved policy's maps and a fan of its paths."""
    from rmcpc.cli import _sections
    from rmcpc.cli._report import Page
    from rmcpc.core.checks import count

    policy = rmcpc.load(file)
    problem = policy.problem
    count("--step", step, least=0, most=problem.n_steps - 1)
    page = Page(out, f"Maps of {file.name}", "maps.html")
    report = rmcpc.evaluate(problem, policy, DRAWN_PATHS, seed, record=True)
    _sections.add_maps(page, problem, policy, report, step)
    page.write()
    print(f"wrote the figures and {page.path} (seed {report.seed})")
