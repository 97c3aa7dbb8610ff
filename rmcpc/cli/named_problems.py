"""From a command's PROBLEM or POLICY argument to a problem or a policy."""

import ast
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rmcpc
from rmcpc.cli.controllers import require_policy
from rmcpc.cli.user_code import is_reference, user_problem
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.sites.site import Site

BUILT_IN = ("microgrid", "seasonal", "storage")
_WORDS = {"true": True, "false": False, "none": None}


def open_problem(
    name: str,
    p: float | None = None,
    settings: Sequence[str] | None = None,
    forecast_error: float | None = None,
) -> tuple[Any, "Site | None"]:
    """The problem, and its site if `name` is a site file. `settings` are the texts of `--set`."""
    changes = parsed_settings(settings) | ({} if p is None else {"p": p})
    if forecast_error is not None:
        if name != "storage":
            raise InputError("--forecast-error is for the storage problem only: leave it out")
        changes["forecast_error"] = forecast_error
    if is_reference(name):
        return user_problem(name, changes), None
    if name in BUILT_IN:
        kind: Any = rmcpc.problems.Storage if name == "storage" else rmcpc.problems.Microgrid
        known = [each.name for each in fields(kind)]
        if unknown := [key for key in changes if key not in known]:
            raise InputError(f"{name} has no setting {unknown[0]!r}; it has {', '.join(known)}")
        return (kind.seasonal if name == "seasonal" else kind)(**changes), None
    if not Path(name).suffix and not Path(name).exists():
        raise InputError(
            f"no problem is called {name!r}: use {', '.join(BUILT_IN)}, a site file's path, or FILE.py:CLASS"
        )
    if settings:
        raise InputError(f"--set is not for site files: leave it out, and change the value in {name}")
    site = rmcpc.data.read_site(name)
    return site.microgrid(**changes), site


def open_policy(name: str | Path, problem: str | None, settings: Sequence[str] | None, seed: int) -> Any:
    """A saved policy, for `problem` if that is the user's own. A problem in place of the file is solved."""
    name = str(name)
    if is_reference(name) or (name in BUILT_IN and not Path(name).exists()):
        if problem is not None:
            raise InputError(f"{name} is a problem already; give a saved policy, or leave out --problem")
        return rmcpc.solve(open_problem(name, None, settings)[0], seed=seed, progress=True)
    if problem is None and settings:
        raise InputError(
            "--set changes a problem that you name: add --problem FILE.py:CLASS, or leave it out"
        )
    own = None if problem is None else open_problem(problem, None, settings)[0]
    return require_policy(rmcpc.load(name, own), name)


def parsed_settings(settings: Sequence[str] | None) -> dict[str, Any]:
    changes = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key.isidentifier() and equals and text):
            raise InputError(f"--set takes NAME=VALUE, as in --set capacity=8; got {setting!r}")
        changes[key] = _value(text)
    return changes


def _value(text: str) -> Any:
    """A Python literal, which runs no code, or else the text itself."""
    for read in (ast.literal_eval, float):
        try:
            return read(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            continue
    return _WORDS.get(text.lower(), text)
