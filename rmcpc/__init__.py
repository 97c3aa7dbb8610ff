"""Sequential decisions under uncertainty, with a probability constraint on every step.

Names load on first use, so that importing the package stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_SUBPACKAGES = ("admissible", "cfa", "data", "designs", "plots", "problems", "regressors", "search")
_HOMES = {
    "ConstraintWarning": "core.errors",
    "FitWarning": "core.errors",
    "InputError": "core.errors",
    "Finite": "core.spaces",
    "Interval": "core.spaces",
    "Problem": "core.problem",
    "Step": "core.problem",
    "Decision": "core.policy",
    "Policy": "core.policy",
    "check_problem": "evaluation.conformance",
    "Report": "evaluation.simulation",
    "evaluate": "evaluation.simulation",
    "audit": "evaluation.audit",
    "compare": "evaluation.comparison",
    "solve": "emulation.solver",
    "emulate": "emulation.control_map",
    "guard": "emulation.guard",
    "tune": "cfa.tuning",
    "load": "archive",
    "save": "archive",
}
__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"rmcpc.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"rmcpc.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'rmcpc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
