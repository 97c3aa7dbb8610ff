"""What the maps ask of an admissible set. One made by hand needs only `problem` and `admits`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rmcpc.model.problem import Problem, limits_at
from rmcpc.numerics.quadrature import sobol
from rmcpc.plots.slices import Slice
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import stream

CONTROLS_TRIED = 64
COARSE_NODES = 61  # along each axis, where a node takes many calls


def admissible_set(source: Any) -> Any:
    """The set itself, or a solved policy's."""
    admissible = getattr(source, "admissible", source)
    if admissible is None:
        raise InputError("this policy has no admissible set to draw, since its problem's p is None")
    if not hasattr(admissible, "admits") or not hasattr(admissible, "problem"):
        raise InputError(
            "pass a solved policy, or a set from rmcpc.admissible.learn or rmcpc.admissible.Exact; "
            f"got {type(source).__name__}"
        )
    return admissible


def named_sets(sources: Any) -> dict[str, Any]:
    if not isinstance(sources, Mapping) or not sources:
        raise InputError('sets must be a non-empty dict by name, as in {"logistic": admissible_set}')
    sets = {name: admissible_set(each) for name, each in sources.items()}
    require_alike(*(each.problem for each in sets.values()))
    return sets


def require_alike(first: Problem, *others: Problem) -> None:
    """Sets may share a map if their problems differ in p or in dynamics, but not in their variables."""
    ours = [*first.states, *first.controls]
    for other in others:
        if (theirs := [*other.states, *other.controls]) != ours:
            raise InputError(f"sets on one map need the same states and controls; got {ours} and {theirs}")


def estimator_of(admissible: Any) -> Any:
    return getattr(admissible, "estimator", None) or admissible


def has_least_control(admissible: Any) -> bool:
    """Whether one number says all that the set allows at a state."""
    problem = admissible.problem
    return problem.larger_is_safer and len(problem.controls) == 1 and hasattr(admissible, "least_control")


def if_offered(admissible: Any, method: str, *arguments: Any) -> Any:
    """The arguments are checked by now, so a refusal means that this estimator has no such thing."""
    try:
        return getattr(admissible, method)(*arguments) if hasattr(admissible, method) else None
    except InputError:
        return None


def admitted(admissible: Any, plane: Slice) -> Array:
    return np.asarray(admissible.admits(plane.n, plane.x, plane.u), dtype=bool)


def scores(admissible: Any, plane: Slice) -> Array:
    """Zero or less where the set admits the node."""
    if not hasattr(admissible, "score"):
        return 0.5 - admitted(admissible, plane)
    return np.asarray(np.clip(admissible.score(plane.n, plane.x, plane.u), -1e100, 1e100))


def admitted_controls(admissible: Any, plane: Slice) -> Array:
    """Verdicts (controls, nodes) on evenly spread controls within the hard limits; each piece counts alike."""
    spaces = list(plane.problem.controls.values())
    limits, verdicts = limits_at(plane.problem, plane.n, plane.x), []
    for draw in sobol(CONTROLS_TRIED, len(spaces), stream(0, "plot")):
        u = np.empty_like(plane.u)
        for column, (space, share) in enumerate(zip(spaces, draw, strict=True)):
            piece, position = divmod(share * len(space.pieces), 1)
            low, high = space.pieces[int(piece)]
            u[:, column] = low + position * (high - low)
        verdicts.append(admissible.admits(plane.n, plane.x, u if limits is None else np.clip(u, *limits)))
    return np.array(verdicts, dtype=bool)
