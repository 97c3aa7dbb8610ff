"""The `rmcpc` program: it gathers the commands, and prints errors and warnings in one line each."""

import atexit
import gc
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer

import rmcpc
from rmcpc.cli import commands
from rmcpc.cli.options import with_scheduler
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import sparing_inputs


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0, or with 2 and one line on standard error for bad input."""
    atexit.register(gc.freeze)  # Python's last collection of garbage would take a quarter of a second.
    held: list[str] = []
    with warnings.catch_warnings(), sparing_inputs():
        warnings.showwarning = partial(_show_warning, held)
        try:
            application()(arguments, prog_name="rmcpc")
        except InputError as error:
            held = [f"error: {_one_line(error)}\n"]
            sys.exit(2)
        except MemoryError:
            held = [
                "error: the work does not fit in memory; ask for fewer paths or steps, or a smaller budget\n"
            ]
            sys.exit(2)
        finally:
            sys.stderr.writelines(held)


def application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(with_scheduler(import_module(f"{commands.__name__}.{module.name}").command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rmcpc {rmcpc.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Sequential decisions under uncertainty, with a probability constraint on every step."""


def _show_warning(held: list[str], message: Warning | str, *origin: Any, **destination: Any) -> None:
    """A warning about the data waits for the result that it qualifies, so that an error stays one line."""
    write = held.append if type(message).__name__ == "DataWarning" else sys.stderr.write
    write(f"warning: {_one_line(message)}\n")


def _one_line(message: object) -> str:
    """Messages quote users' files, whose control characters must not reach the terminal."""
    return "".join(char if char.isprintable() else " " for char in str(message))
