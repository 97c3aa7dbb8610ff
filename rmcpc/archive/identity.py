"""Recognise a problem by what it declares and by how it behaves, since its code is not stored."""

import warnings
from typing import Any

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.model.problem import Problem, final_cost, risk_levels, simulate
from rmcpc.runtime.errors import InputError

PROBES = 24
MOST_STEPS = 200


def declarations(problem: Problem) -> dict[str, Any]:
    spaces = {"states": problem.states, "controls": problem.controls}
    listed = {
        kind: [[name, np.ravel(s.pieces).tolist()] for name, s in each.items()]
        for kind, each in spaces.items()
    }
    sizes = {"n_steps": int(problem.n_steps), "noise_dim": int(problem.noise_dim)}
    return {**sizes, "p": list(risk_levels(problem)), **listed}


def behaviour(problem: Problem) -> list[list[float]]:
    """For each probed step, a weighted mean of the control, and of each column of the outcome."""
    layout, controls = Layout(problem), len(problem.controls)
    # Multiples of irrational numbers spread evenly, and depend on no library's generator.
    width = len(layout.low) + controls + problem.noise_dim + 3
    spread = np.outer(np.arange(1, PROBES + 1), np.sqrt(np.arange(width) + np.pi)) % 1
    sizes = [1 + len(layout.low), 1 + controls, problem.noise_dim]
    places, tastes, noise, weights = np.split(spread, np.cumsum(sizes), axis=1)
    x = layout.some_states(places)
    rows = []
    for n in np.unique(np.linspace(0, problem.n_steps - 1, MOST_STEPS).round().astype(int)).tolist():
        u = layout.some_controls(n, x, tastes)
        with warnings.catch_warnings(action="ignore"):  # These controls are no policy's.
            step = simulate(problem, n, x.copy(), u.copy(), 4 * noise - 2)
        outcome = np.column_stack([u, *step, final_cost(problem, x)])
        rows.append((outcome * (1 + weights)).mean(axis=0).tolist())
    return rows


def require_same(problem: Problem, record: dict[str, Any], source: str) -> None:
    def refuse(difference: str) -> InputError:
        return InputError(
            f"{source} was saved for another problem ({difference}); pass that one, or solve this one"
        )

    Layout(problem)
    for name, now in declarations(problem).items():
        if not _alike(now, record[name]):
            raise refuse(f"{record['name']} had {name} = {record[name]}, and this has {now}")
    now, then = np.array(behaviour(problem)), np.array(record["behaviour"])
    if not np.allclose(now, then, rtol=1e-8, atol=1e-8 * np.abs(then).max(axis=0)):
        raise refuse(
            f"the steps or costs of that {record['name']} differ from this {type(problem).__name__}'s"
        )


def _alike(now: Any, then: Any) -> bool:
    """Computed ends may differ in their last digits from one machine to another."""
    if isinstance(now, list) and isinstance(then, list):
        return len(now) == len(then) and all(map(_alike, now, then))
    return bool(np.isclose(now, then, rtol=1e-9, atol=0)) if isinstance(now, float) else bool(now == then)
