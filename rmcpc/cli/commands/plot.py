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
    kind: Annotated[
        str, Option("--format", metavar="png|pdf|svg", help="The format of the figures.")
    ] = "png",
    width: Annotated[
        str | None,
        Option(
            metavar="single|double",
            help="One column of a journal (89 mm), or two (183 mm). By default, one column for each panel across.",
        ),
    ] = None,
    own_problem: OwnProblem = None,
    settings: Settings = None,
) -> None:
    """Draw a saved policy's maps and a fan of its paths."""
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.model.wrappers import Endless
    from rmcpc.plots.style import WIDTHS
    from rmcpc.runtime.checks import choice, count
    from rmcpc.runtime.random_streams import resolve_seed

    seed, kind = resolve_seed(seed), choice("--format", kind.lower(), ("png", "pdf", "svg"))
    width = None if width is None else choice("--width", width, WIDTHS)
    policy = open_policy(file, own_problem, settings, seed)
    problem = policy.problem
    count("--step", step, least=0, most=None if isinstance(problem, Endless) else problem.n_steps - 1)
    page = Page(out, f"Maps of {file.name}", "maps.html", printed_as=kind, width=width)
    report = rmcpc.evaluate(problem, policy, DRAWN_PATHS, seed, record=True)
    sections.add_maps(page, problem, policy, report, step)
    page.write()
    print(f"wrote the figures and {page.path} (seed {report.seed})")
