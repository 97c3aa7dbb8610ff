"""From a command's PROBLEM argument to a problem."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import rmcpc
from rmcpc.core.errors import InputError

if TYPE_CHECKING:
    from rmcpc.data.site import Site
    from rmcpc.problems import Microgrid


def open_problem(name: str, p: float | None = None) -> tuple["Microgrid", "Site | None"]:
    """The problem, and its site if `name` is a site file. `p` replaces the problem's own."""
    changes: dict[str, Any] = {} if p is None else {"p": p}
    if name == "microgrid":
        return rmcpc.problems.Microgrid(**changes), None
    if name == "seasonal":
        return rmcpc.problems.Microgrid.seasonal(**changes), None
    if not Path(name).suffix and not Path(name).exists():
        raise InputError(f"no problem is called {name!r}: use microgrid, seasonal or a site file's path")
    site = rmcpc.data.read_site(name)
    return site.microgrid(**changes), site
