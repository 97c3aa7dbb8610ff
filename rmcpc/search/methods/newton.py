"""The default method: Newton steps on surveyed quadratic models, within a reach that adapts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.search.feasible_region import Region, shortest
from rmcpc.search.methods.ridges import RidgeWalk, on_a_ridge, probe_calls, went_astray
from rmcpc.search.protocol import Iterate, Run, Task
from rmcpc.search.quadratic_models import Survey, Surveyor, pooled

PROBES = (0.35, 0.65)  # how far through its surveys a run looks for a ridge
RUN_OFF = 0.02  # the share of the calls that compares the end of a ridge walk with its start


@dataclass(frozen=True)
class Newton:
    """Stochastic sequential quadratic programming. It has nothing to tune.

    Difference widths, step lengths and the constraints' multipliers all come from the samples, and
    the answer pools every sample taken since the iterates settled. On a sharp ridge of the cost, where
    no quadratic fits, it goes on with whitened gradient steps.
    """

    def least_calls(self, task: Task) -> int:
        return Surveyor(task).least_calls()

    def start(self, task: Task) -> Run:
        return _Search(task)


class _Search:
    """Newton steps, until they are found to be on a ridge."""

    def __init__(self, task: Task) -> None:
        self.task = task
        surveyor = Surveyor(replace(task, calls=task.calls - len(PROBES) * probe_calls(task)))
        self.newton = NewtonRun(surveyor, _Program(task))
        self.run: Run = self.newton

    def __iter__(self) -> Iterator[Iterate]:
        task, newton = self.task, self.newton
        end = task.simulator.spent + task.calls
        probes = [int(share * len(newton.surveyor.schedule())) for share in PROBES if probe_calls(task)]
        for k, iterate in enumerate(newton):
            yield iterate
            if k in probes and on_a_ridge(task, newton.x, newton.surveyor.widths):
                samples = int(RUN_OFF * task.calls / 2)
                self.run = RidgeWalk(task, newton.x, end - task.simulator.spent - 2 * samples)
                yield from self.run
                if went_astray(task, newton.answer(), self.run.answer(), samples):
                    self.run = newton
                return

    def answer(self) -> Array:
        return self.run.answer()


class Move(NamedTuple):
    """The offsets that a step may take, and their scale."""

    lower: Array
    upper: Array
    reach: Array


class LocalProblem(Protocol):
    """Solves the problem that a survey describes."""

    restoring: bool  # whether the concerns were only the broken constraints, and those are still out of reach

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
        for allowance in self.surveyor.schedule():
            concerns = self.problem.concerns()
            survey = self.surveyor.survey(self.x, allowance, concerns, stride)
            trusted = _foretold(self.surveys[-1], survey, concerns) if self.surveys else np.False_
            self.surveys.append(survey)
            leaps = self.surveyor.leaps
            step = self.problem.step(survey, self._move(self.x, self.reach, leaps))
            if self.problem.restoring:  # A chance constraint that always fails has no slope to follow.
                step = np.where(np.nan_to_num(leaps) != 0, leaps, step)
            self.x = self.region.project(self.x + step, self.reach)
            self._adapt_reach(step, stride, trusted)
            stride = step
            yield Iterate(survey.x, survey.values, float(np.linalg.norm(_weighed(survey.slopes, concerns))))

    def answer(self) -> Array:
        if len(self.surveys) < 4:
            return self.x
        survey = pooled(self.surveys[_settling_point(self.surveys) :])
        reach = np.maximum(self.reach, np.abs(self.x - survey.x))
        return self.region.project(survey.x + self.problem.step(survey, self._move(survey.x, reach)), reach)

    def _move(self, x: Array, reach: Array, leaps: Array | None = None) -> Move:
        lower, upper = -reach, reach
        if leaps is not None and len(self.surveyor.task.simulator.functions) == 1:
            lower, upper = (np.where(np.isnan(leaps), side, leaps) for side in (lower, upper))
        lower, upper = (np.clip(side, self.region.low - x, self.region.high - x) for side in (lower, upper))
        return Move(lower, upper, np.where(reach > 0, reach, 1.0))

    def _adapt_reach(self, step: Array, stride: Array, trusted: Array | np.bool_) -> None:
        """Longer after a full step, but shorter after turning back, unless that was only noise."""
        turned = (step * stride < 0) & ~trusted
        shorter = np.minimum(self.reach, 2 * np.maximum(np.abs(step), np.abs(stride))) / 2
        reach = np.where(turned, shorter, np.where(np.abs(step) > 0.7 * self.reach, 1.6, 1.0) * self.reach)
        reach = np.where(np.isnan(self.surveyor.leaps), reach, 0.0)  # With no model, start afresh.
        span = self.region.high - self.region.low
        self.reach = np.minimum(np.maximum(reach, self.surveyor.widths / 2), span / 4)


class _Program:
    """The quadratic program of one decision maker."""

    def __init__(self, task: Task) -> None:
        self.region = task.region
        self.weights = np.eye(len(task.simulator.functions))[0]  # 1 for the cost, then the multipliers
        self.watched = self.weights
        self.restoring = False

    def concerns(self) -> Array:
        return np.tile(self.watched, (len(self.region.low), 1))

    def step(self, survey: Survey, move: Move) -> Array:
        n_constraints = len(survey.values) - 1
        normals, wanted = survey.slopes[1:], -survey.values[1:]
        if not n_constraints:
            move = Move(
                *off_crests(survey.slopes[0], survey.curvatures[0], survey.curvatures_se[0], move), move.reach
            )
        rows, room = _allowed_steps(self.region, survey.x, move)
        restoring = _restoring_step(normals, wanted, rows, room, move.reach)
        reachable = np.maximum(wanted, normals @ restoring)
        unmet = reachable - wanted > 1e-4 * (np.abs(normals) @ move.reach)

        hessian = np.tensordot(self.weights, survey.hessians, 1)
        pull = np.abs(self.weights) @ np.abs(survey.slopes) / move.reach
        root = _inverse_root(
            hessian, np.maximum(self.weights @ survey.curvatures_se, 1e-3 * pull), move.reach
        )
        free = -root @ (root.T @ survey.slopes[0])
        rows, room = np.vstack([normals, rows]), np.concatenate([reachable, room])
        shift, multipliers = shortest(rows @ root, room - rows @ free)
        self.restoring = bool(unmet.any() and not self.watched[0])
        if unmet.any():  # The multipliers mean nothing until the constraints are within reach.
            self.watched = np.concatenate([[0.0], unmet / np.where(unmet, -wanted, 1.0)])
        else:
            self.weights = self.watched = (self.weights + np.append(1.0, multipliers[:n_constraints])) / 2
        return np.clip(free + root @ shift, move.lower, move.upper)


def off_crests(slopes: Array, curvatures: Array, doubt: Array, move: Move) -> tuple[Array, Array]:
    """The step's limits, closed on the cheaper end wherever the cost is clearly concave."""
    lower, upper = move.lower, move.upper
    cheaper = np.where(slopes + curvatures * (lower + upper) / 2 > 0, lower, upper)
    crest = (curvatures < -5 * doubt) & (np.abs(slopes) < -curvatures * move.reach)
    return np.where(crest, cheaper, lower), np.where(crest, cheaper, upper)


def _inverse_root(hessian: Array, floor: Array, reach: Array) -> Array:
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


def _weighed(parts: Array, concerns: Array) -> Array:
    """From (functions, d), what concerns each coordinate."""
    return (concerns * parts.T).sum(axis=1)


def _foretold(before: Survey, after: Survey, concerns: Array) -> Array:
    """For each coordinate, whether the earlier model held over the step."""
    error = _weighed(after.slopes - before.moved(after.x).slopes, concerns)
    noise = _weighed(np.hypot(before.slopes_se, after.slopes_se), concerns)
    drift = _weighed(np.abs(after.curvatures - before.curvatures) + after.curvatures_se, concerns)
    slack = 0.1 * _weighed(after.curvatures, concerns)
    return (np.abs(error) <= 3 * noise + slack * np.abs(after.x - before.x)) & (drift < slack)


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
