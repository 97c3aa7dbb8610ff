"""The default method: Newton steps on surveyed quadratic models, within a reach that adapts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.search.protocol import Iterate, Run, Task
from rmcpc.search.region import Region, shortest
from rmcpc.search.survey import Survey, Surveyor


@dataclass(frozen=True)
class Newton:
    """Stochastic sequential quadratic programming. It has nothing to tune.

    Difference widths, step lengths and the constraints' multipliers all come from the samples, and
    the answer pools every sample taken since the iterates settled.
    """

    def least_calls(self, task: Task) -> int:
        return Surveyor(task).least_calls()

    def start(self, task: Task) -> Run:
        return NewtonRun(Surveyor(task), _Program(task))


class Move(NamedTuple):
    """The offsets that a step may take, and how far to trust the curvatures."""

    lower: Array
    upper: Array
    reach: Array
    doubt: Array  # (functions, d)


class LocalProblem(Protocol):
    """Solves the problem that a survey describes."""

    def concerns(self) -> Array:
        """Row i weighs the functions into the one that coordinate i minimises."""

    def step(self, survey: Survey, move: Move) -> Array: ...


class NewtonRun:
    def __init__(self, surveyor: Surveyor, problem: LocalProblem) -> None:
        self.surveyor = surveyor
        self.problem = problem
        self.region = surveyor.task.region
        self.x = surveyor.task.x0
        self.reach = surveyor.widths
        self.surveys: list[Survey] = []

    def __iter__(self) -> Iterator[Iterate]:
        stride = np.zeros_like(self.x)
        for calls in self.surveyor.schedule():
            concerns = self.problem.concerns()
            survey = self.surveyor.survey(self.x, calls, concerns, stride)
            self.surveys.append(survey)
            move = self._move(self.x, self.reach, self.surveyor.leaps)
            step = self.problem.step(survey, move)
            self.x = self.region.project(self.x + step, self.reach)
            self._adapt_reach(step, stride)
            stride = step
            yield Iterate(
                survey.x, survey.values, float(np.linalg.norm((concerns * survey.slopes.T).sum(axis=1)))
            )

    def answer(self) -> Array:
        if len(self.surveys) < 4:
            return self.x
        settled = self.surveys[_settling_point(self.surveys) :]
        weights = [survey.n for survey in settled]
        points = np.array([survey.x for survey in settled])
        x = np.clip(np.average(points, axis=0, weights=weights), points.min(axis=0), points.max(axis=0))
        hessians = np.average([survey.hessians for survey in settled], axis=0, weights=weights)
        moved = [survey.moved(x, hessians) for survey in settled]
        values = np.average([survey.values for survey in moved], axis=0, weights=weights)
        slopes = np.average([survey.slopes for survey in moved], axis=0, weights=weights)
        reach = np.maximum(self.reach, np.abs(self.x - x))
        step = self.problem.step(Survey(x, sum(weights), values, slopes, hessians), self._move(x, reach))
        return self.region.project(x + step, reach)

    def _move(self, x: Array, reach: Array, leaps: Array | None = None) -> Move:
        lower, upper = -reach, reach
        if leaps is not None and len(self.surveyor.task.simulator.functions) == 1:
            lower, upper = (np.where(np.isnan(leaps), side, leaps) for side in (lower, upper))
        lower, upper = (np.clip(side, self.region.low - x, self.region.high - x) for side in (lower, upper))
        return Move(lower, upper, np.where(reach > 0, reach, 1.0), self.surveyor.doubt)

    def _adapt_reach(self, step: Array, stride: Array) -> None:
        """Longer after two full steps the same way, and shorter after turning back."""
        onward = (step * stride >= 0) & (np.abs(step) > 0.7 * self.reach)
        turned = np.minimum(self.reach, 2 * np.maximum(np.abs(step), np.abs(stride))) / 2
        reach = np.where(onward, 1.6 * self.reach, np.where(step * stride < 0, turned, self.reach))
        span = self.region.high - self.region.low
        self.reach = np.minimum(np.maximum(reach, self.surveyor.widths / 2), span / 4)


class _Program:
    """The quadratic program of one decision maker."""

    def __init__(self, task: Task) -> None:
        self.region = task.region
        self.weights = np.eye(len(task.simulator.functions))[0]  # 1 for the cost, then the multipliers
        self.watched = self.weights

    def concerns(self) -> Array:
        return np.tile(self.watched, (len(self.region.low), 1))

    def step(self, survey: Survey, move: Move) -> Array:
        n_constraints = len(survey.values) - 1
        normals, wanted = survey.slopes[1:], -survey.values[1:]
        rows, room = _allowed_steps(self.region, survey.x, move)
        restoring = _restoring_step(normals, wanted, rows, room, move.reach)
        reachable = np.maximum(wanted, normals @ restoring)
        unmet = reachable - wanted > 1e-4 * (np.abs(normals) @ move.reach)

        hessian = np.tensordot(self.weights, survey.hessians, 1)
        pull = np.abs(self.weights) @ np.abs(survey.slopes) / move.reach
        root = inverse_root(hessian, np.maximum(self.weights @ move.doubt, 1e-3 * pull), move.reach)
        free = -root @ (root.T @ survey.slopes[0])
        rows, room = np.vstack([normals, rows]), np.concatenate([reachable, room])
        shift, multipliers = shortest(rows @ root, room - rows @ free)
        if unmet.any():  # The multipliers mean nothing until the constraints are within reach.
            self.watched = np.concatenate([[0.0], unmet / np.where(unmet, -wanted, 1.0)])
        else:
            self.weights = self.watched = (self.weights + np.append(1.0, multipliers[:n_constraints])) / 2
        return np.clip(free + root @ shift, move.lower, move.upper)


def inverse_root(hessian: Array, floor: Array, reach: Array) -> Array:
    """R such that R Rᵀ inverts a positive definite stand-in for `hessian`, with a diagonal of `floor` or more."""
    diagonal = np.maximum(np.abs(np.diag(hessian)), floor)
    largest = (diagonal * reach**2).max()
    diagonal = np.where(diagonal > 0, diagonal, (1e-6 * largest or 1.0) / reach**2)
    unit = diagonal**-0.5
    scaled = np.clip(hessian * unit * unit[:, None], -1, 1)
    np.fill_diagonal(scaled, 1.0)
    values, vectors = np.linalg.eigh(scaled)
    # A negative eigenvalue also shows how wrong the small positive ones may be.
    return unit[:, None] * vectors / np.sqrt(np.maximum(values, max(-values[0], 1e-6)))


def _allowed_steps(region: Region, x: Array, move: Move) -> tuple[Array, Array]:
    """As rows @ step ≤ room. A leap gives way where there are linear constraints, so that a step exists."""
    rows, room = region.inequalities(x)
    n = len(region.limits)
    lower, upper = (np.minimum(move.lower, 0), np.maximum(move.upper, 0)) if n else (move.lower, move.upper)
    return rows, np.concatenate([np.maximum(room[:n], 0), upper, -lower])


def _restoring_step(normals: Array, wanted: Array, rows: Array, room: Array, reach: Array) -> Array:
    """The step that best meets normals @ step ≤ wanted, leaving some of the reach for the cost."""
    if (wanted >= 0).all():
        return np.zeros_like(reach)
    scaled = normals * reach
    norms = np.linalg.norm(scaled, axis=1)
    slack = -1e-3 * np.diag(norms)
    system = np.block([[scaled, slack], [rows * reach, np.zeros((len(rows), len(wanted)))]])
    wanted = np.maximum(wanted, -np.abs(scaled).sum(axis=1))
    return reach * shortest(system, np.concatenate([wanted, 0.8 * room]))[0][: len(reach)]


def _settling_point(surveys: list[Survey]) -> int:
    """The first survey to pool: the earliest start whose mean is about as precise as any (the MSER rule)."""
    points = np.array([survey.x for survey in surveys])
    weights = np.array([survey.n for survey in surveys])
    starts = np.arange(len(surveys) // 5, len(surveys) - max(2, len(surveys) // 8))
    errors = []
    for start in starts:
        x, w = points[start:] - points[-1], weights[start:]
        errors.append(np.average((x - np.average(x, axis=0, weights=w)) ** 2, axis=0, weights=w) / w.sum())
    scores = np.log(np.array(errors) + 1e-12 * errors[0] + np.finfo(float).tiny).mean(axis=1)
    return int(starts[np.argmax(scores <= scores.min() + np.log(2))])
