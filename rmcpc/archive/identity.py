"""Recognise a problem by what it declares and by how it behaves, since its code is not stored."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.model.problem import Problem, Step, declarations, final_cost, simulate
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

PROBES = 24
MOST_STEPS = 200
# Shared among the steps. Half have normal noise, and half have noise spread evenly to this many deviations.
RARE_PROBES, REACH = 2**17, 6.0
MOST_ROWS = 8_192


def record_of(problem: Problem) -> dict[str, Any]:
    """What a file keeps to know its problem by."""
    return {**declarations(problem), **{name: probe(problem) for name, probe in FINGERPRINTS.items()}}


def behaviour(problem: Problem) -> list[list[float]]:
    """For each probed step, a weighted mean of the control, and of each column of the outcome."""
    layout, rows = Layout(problem), []
    x, tastes, noise, weights = _probes(layout, np.arange(1, PROBES + 1))
    for n in _probed_steps(problem):
        u, step = _try(layout, n, x, tastes, 4 * noise - 2)
        outcome = np.column_stack([u, *step, final_cost(problem, x)])
        rows.append((outcome * (1 + weights)).mean(axis=0).tolist())
    return rows


def rare_behaviour(problem: Problem) -> list[list[float]]:
    """As `behaviour`, on enough noise to meet rare events, and with the severity of each excess."""
    layout, steps, rows = Layout(problem), _probed_steps(problem), []
    shares = np.array_split(np.arange(1, RARE_PROBES + 1), len(steps))
    for n, share in zip(steps, shares, strict=True):
        for index in np.array_split(share, -(-len(share) // MOST_ROWS)):
            x, tastes, noise, weights = _probes(layout, index)
            z = np.where(index[:, None] % 2, normal_quantile(noise), REACH * (2 * noise - 1))
            step = _try(layout, n, x, tastes, z)[1]
            with np.errstate(all="ignore"):
                harm = 0 * step.excess if problem.severity is None else problem.severity(step.excess.copy())
            # The logarithmic scale keeps one vast outcome from hiding a change in all the others.
            outcome = np.arcsinh(np.nan_to_num(np.column_stack([*step, harm])))
            rows.append((outcome * (1 + weights)).mean(axis=0).tolist())
    return rows


# The first release's files hold only the first.
FINGERPRINTS = {"behaviour": behaviour, "rare_behaviour": rare_behaviour}


def require_same(problem: Problem, record: dict[str, Any], source: str) -> None:
    Layout(problem)
    if difference := _difference(problem, record):
        raise InputError(
            f"{source} was saved for another problem, a {record['name']} with {difference}; "
            "pass that one, or solve this one"
        )


def require_unedited(parts: Iterable[Any]) -> None:
    """Refuse a policy, given as all its parts, whose problem was edited after it was solved."""
    for snapshot in (each for part in parts if isinstance(part, Layout) for each in part.snapshots):
        earlier = snapshot.earlier()
        record = snapshot.declared if earlier is None else record_of(earlier) | snapshot.declared
        if difference := _difference(snapshot.problem, record):
            raise InputError(
                f"this {type(snapshot.problem).__name__} was changed after the solve: the policy is for one "
                f"with {difference}; undo the change, or solve again"
            )


def _difference(problem: Problem, record: dict[str, Any]) -> str | None:
    for name, now in declarations(problem).items():
        if not _alike(now, record[name]):
            return f"{name} = {record[name]}, where this has {now}"
    for name, wording in zip(FINGERPRINTS, ("steps or costs", "rare outcomes or a severity"), strict=True):
        if name in record:
            now, then = np.array(FINGERPRINTS[name](problem)), np.array(record[name])
            if not np.allclose(now, then, rtol=1e-8, atol=1e-8 * np.abs(then).max(axis=0)):
                return f"{wording} that differ from this one's"
    return None


def _probed_steps(problem: Problem) -> list[int]:
    return list(np.unique(np.linspace(0, problem.n_steps - 1, MOST_STEPS).round().astype(int)).tolist())


def _probes(layout: Layout, index: Array) -> tuple[Array, Array, Array, Array]:
    """States, and uniform numbers for the controls, the noise and the weights."""
    sizes = [1 + len(layout.low), 1 + len(layout.problem.controls), layout.problem.noise_dim]
    # Multiples of irrational numbers spread evenly, and depend on no library's generator.
    spread = np.outer(index, np.sqrt(np.arange(sum(sizes) + 1) + np.pi)) % 1
    places, tastes, noise, weights = np.split(spread, np.cumsum(sizes), axis=1)
    return layout.some_states(places), tastes, noise, weights


def _try(layout: Layout, n: int, x: Array, tastes: Array, z: Array) -> tuple[Array, Step]:
    u = layout.some_controls(n, x, tastes)
    with warnings.catch_warnings(action="ignore"):  # These controls are no policy's.
        return u, simulate(layout.problem, n, x, u, z)


def _alike(now: Any, then: Any) -> bool:
    """Computed ends may differ in their last digits from one machine to another."""
    if isinstance(now, list) and isinstance(then, list):
        return len(now) == len(then) and all(map(_alike, now, then))
    return bool(np.isclose(now, then, rtol=1e-9, atol=0)) if isinstance(now, float) else bool(now == then)
