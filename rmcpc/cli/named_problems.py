"""From a command's PROBLEM argument to a problem."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import rmcpc
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.model.problem import Problem
    from rmcpc.problems import Microgrid
    from rmcpc.sites.site import Site


def open_problem(
    name: str, p: float | None = None, known: str = "microgrid, seasonal"
) -> tuple["Microgrid", "Site | None"]:
    """The problem, and its site if `name` is a site file. `p` replaces the problem's own."""
    changes: dict[str, Any] = {} if p is None else {"p": p}
    if name == "microgrid":
        return rmcpc.problems.Microgrid(**changes), None
    if name == "seasonal":
        return rmcpc.problems.Microgrid.seasonal(**changes), None
    if not Path(name).suffix and not Path(name).exists():
        raise InputError(f"no problem is called {name!r}: use {known} or a site file's path")
    site = rmcpc.data.read_site(name)
    return site.microgrid(**changes), site


def open_any_problem(name: str, p: float | None, forecast_error: float | None) -> "Problem":
    if name == "storage":
        changes: dict[str, Any] = {} if forecast_error is None else {"forecast_error": forecast_error}
        return rmcpc.problems.Storage(p=p, **changes)
    if forecast_error is not None:
        raise InputError("--forecast-error is for the storage problem only: leave it out")
    return open_problem(name, p, "microgrid, seasonal, storage")[0]
