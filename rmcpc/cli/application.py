"""The `rmcpc` program: it gathers the commands, and prints errors and warnings in one line each."""

import pkgutil
import sys
import warnings
from collections.abc import Sequence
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
    with warnings.catch_warnings(), sparing_inputs():
        warnings.showwarning = _show_warning
        try:
            application()(arguments, prog_name="rmcpc")
        except InputError as error:
            print(f"error: {_one_line(error)}", file=sys.stderr)
            sys.exit(2)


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


def _show_warning(message: Warning | str, *origin: Any, **destination: Any) -> None:
    print(f"warning: {_one_line(message)}", file=sys.stderr)


def _one_line(message: object) -> str:
    """Messages quote users' files, whose control characters must not reach the terminal."""
    return "".join(char if char.isprintable() else " " for char in str(message))
