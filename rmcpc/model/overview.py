"""A problem's declarations as a table, for a notebook."""

from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

from rmcpc.runtime.markup import html_facts


def problem_html(problem: Any) -> str:
    """It shows whatever is declared, since a problem in a notebook may be half written."""
    facts = {
        "steps": getattr(problem, "n_steps", None),
        "p": "no constraint" if problem.p is None else problem.p,
    }
    for kind in ("state", "control"):
        spaces = getattr(problem, f"{kind}s", None)
        for name, space in spaces.items() if isinstance(spaces, dict) else ():
            facts[f"{kind} {name}"] = f"{space} {getattr(space, 'unit', '')}"
    facts["initial state"] = getattr(problem, "initial_state", None)
    facts["normal numbers a step"] = getattr(problem, "noise_dim", None)
    names = [field.name for field in fields(problem)] if is_dataclass(problem) else vars(problem)
    settings = {name: getattr(problem, name) for name in names if not name.startswith("_")}
    facts["settings"] = ", ".join(
        f"{name} = {value}"
        for name, value in settings.items()
        if isinstance(value, Real | str) and name not in ("n_steps", "p", "noise_dim")
    )
    return html_facts(
        type(problem).__name__, {name: fact for name, fact in facts.items() if str(fact) not in ("", "None")}
    )
