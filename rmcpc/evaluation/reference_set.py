"""Judge recorded decisions by a reference admissible set: Balata et al. (2021), (3.14), (3.18), (5.2)."""

from typing import NamedTuple, Protocol

import numpy as np

from rmcpc.evaluation.report import Paths
from rmcpc.model.problem import Problem, limits_at, risk_levels
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

# The way to an admissible control is scanned in this many parts, and the last part halved this often.
SCAN, HALVINGS = 8, 12


class Reference(Protocol):
    """An `AdmissibleSet`, or any object that can say which controls are admissible."""

    def admits(self, n: int, x: Array, u: Array, /) -> Array:
        """For states (M, states) and controls (M, controls): booleans (M,)."""


class Judgement(NamedTuple):
    """What the reference says of each decision; every array is (paths, n_steps)."""

    inadmissible: Array
    binding: (
        Array  # some corner of the controls is ruled out; for the microgrid, the least control is above 0
    )
    margins: Array  # distance to an admissible control: 0 where admissible, NaN where none was found


def check_reference(problem: Problem, reference: Reference) -> None:
    if not callable(getattr(reference, "admits", None)):
        raise InputError(
            "reference must be an admissible set, such as rmcpc.admissible.learn(problem, "
            f"rmcpc.admissible.GoldStandard()) or policy.admissible; got {type(reference).__name__}"
        )
    other = getattr(reference, "problem", problem)
    ours, theirs = ((list(each.states), list(each.controls), risk_levels(each)) for each in (problem, other))
    if ours != theirs or other.n_steps < problem.n_steps:
        raise InputError(
            f"the reference was learned for states, controls and p {theirs} over {other.n_steps} steps, "
            f"but this problem has {ours} over {problem.n_steps}: learn it for this problem"
        )


def judge(problem: Problem, paths: Paths, reference: Reference) -> Judgement:
    shape = paths.costs.shape
    judgement = Judgement(np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool), np.zeros(shape))
    for n in range(shape[1]):
        x, u = np.ascontiguousarray(paths.states[:, n]), np.ascontiguousarray(paths.controls[:, n])
        corners = _corners(problem, n, x)
        riskiest, safest = (corners[:1], corners[-1:]) if problem.larger_is_safer else (corners, corners)
        wrong = ~_admits(reference, n, x, u)
        judgement.inadmissible[:, n] = wrong
        binding = wrong.copy()
        for end in riskiest:
            untried = np.flatnonzero(~binding & (u != end).any(axis=1))
            if len(untried):
                binding[untried] = ~_admits(reference, n, x[untried], end[untried])
        judgement.binding[:, n] = binding
        if wrong.any():
            ways = [_distance(problem, reference, n, x[wrong], u[wrong], end[wrong]) for end in safest]
            judgement.margins[wrong, n] = np.fmin.reduce(ways)
    return judgement


def _admits(reference: Reference, n: int, x: Array, u: Array) -> Array:
    admitted = np.asarray(reference.admits(n, x.copy(), u.copy()), dtype=bool)
    if admitted.shape != (len(x),):
        raise InputError(f"reference.admits returned shape {admitted.shape}; return ({len(x)},)")
    return admitted


def _corners(problem: Problem, n: int, x: Array) -> list[Array]:
    """The lowest controls first and the highest last; between them, the corners next to either."""
    spaces, limits = problem.controls.values(), limits_at(problem, n, x)
    low, high = (np.tile([getattr(space, end) for space in spaces], (len(x), 1)) for end in ("low", "high"))
    if limits is not None:
        low, high = (_nearest_controls(problem, np.clip(end, *limits)) for end in (low, high))
    flips = np.vstack([np.zeros(len(spaces), dtype=bool), np.eye(len(spaces), dtype=bool)])
    return [np.where(raised, high, low) for raised in np.unique(np.vstack([flips, ~flips]), axis=0)]


def _nearest_controls(problem: Problem, u: Array) -> Array:
    nearest = np.empty_like(u, dtype=float)
    for index, space in enumerate(problem.controls.values()):
        options = np.clip(u[:, index, None], *np.transpose(space.pieces))
        nearest[:, index] = options[np.arange(len(u)), np.abs(options - u[:, index, None]).argmin(axis=1)]
    return nearest


def _distance(problem: Problem, reference: Reference, n: int, x: Array, u: Array, end: Array) -> Array:
    """From each control to the first admissible one on the line to `end`; NaN where there is none."""

    def along(share: Array) -> Array:
        return _nearest_controls(problem, u + share[:, None] * (end - u))

    inside = np.full(len(x), np.nan)
    for part in range(SCAN, 0, -1):
        share = np.full(len(x), part / SCAN)
        inside = np.where(_admits(reference, n, x, along(share)), share, inside)
    found, inside = np.isfinite(inside), np.nan_to_num(inside, nan=1.0)
    for halving in range(1, HALVINGS + 1):
        middle = inside - 0.5**halving / SCAN
        inside = np.where(_admits(reference, n, x, along(middle)), middle, inside)
    return np.where(found, np.linalg.norm(along(inside) - u, axis=1), np.nan)
