"""Sequential decisions under uncertainty, with a probability constraint on every step.

Names load on first use, so that importing the package stays quick.
"""

from rmcpc.core.lazy import lazy_names

__version__ = "0.1.0"

_SUBPACKAGES = (
    "admissible",
    "archive",
    "cfa",
    "data",
    "designs",
    "plots",
    "problems",
    "regressors",
    "search",
)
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
__getattr__ = lazy_names(__name__, _HOMES | dict.fromkeys(_SUBPACKAGES, ""))


def __dir__() -> list[str]:
    return sorted(__all__)
