"""`rmcpc reproduce`"""

import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import rmcpc
from rmcpc.cli.options import Out, Scheduler
from rmcpc.runtime.errors import InputError


def command(
    name: Annotated[
        str | None, Argument(metavar="[STUDY]", help="A study such as table3, or all, or benchmarks.")
    ] = None,
    out: Out = None,
    quick: Annotated[bool, Option("--quick", help="Small sizes, to check that it runs.")] = False,
    full: Annotated[bool, Option("--full", help="Also the slowest runs, and more training seeds.")] = False,
    figure_format: Annotated[str, Option("--format", help="Of the figures: png, pdf or svg.")] = "png",
    redraw: Annotated[bool, Option("--redraw", help="Draw the figure again from its saved numbers.")] = False,
    seed: Annotated[int, Option(help="The seed of the paths, and the first seed of training.")] = 0,
    seeds: Annotated[int | None, Option(help="Training seeds for each row of a table.")] = None,
    workers: Annotated[int, Option("--n-jobs", help="Worker processes; -1 for all cores.")] = -1,
    scheduler: Scheduler = None,
    cache: Annotated[Path, Option(metavar="DIR", help="Finished runs are kept here.")] = Path(".study-cache"),
) -> None:
    """Rebuild a table or a figure of the papers.

    With no name, list the studies and about how long each takes on one core.
    """
    values = {"out": out, "format": figure_format, "seed": seed, "seeds": seeds}
    values |= {"n-jobs": workers, "scheduler": scheduler, "cache": cache}
    arguments = [f"--{flag}={value}" for flag, value in values.items() if value is not None]
    arguments += [f"--{flag}" for flag, on in {"quick": quick, "full": full, "redraw": redraw}.items() if on]
    # The studies import one another as `studies`, and workers inherit this path.
    sys.path.insert(0, str(_folder_with_studies()))
    raise Exit(
        import_module("studies.__main__").main(arguments + ["--", name] * bool(name), "rmcpc reproduce")
    )


def _folder_with_studies() -> Path:
    """An installed package holds them, and a checkout has them beside it."""
    package = Path(rmcpc.__file__).parent
    for folder in (package / "bundled", package.parent):
        if (folder / "studies" / "harness.py").is_file():
            return folder
    raise InputError("this copy of rmcpc lacks its studies: install it again with pip")
