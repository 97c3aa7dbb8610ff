"""The admissible set of a risk that is known in closed form."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy.special import ndtri

from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.protocol import RiskTask
from rmcpc.discretisation.partition import Layout, Region, Span
from rmcpc.model.policy import checked_states
from rmcpc.model.problem import Problem, risk_levels, validate
from rmcpc.runtime.checks import Array, count, finite_array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised

# A probability nearer than this to 0 or 1 has lost its digits.
RESOLUTION = 1e-15
# A solved policy stays this far inside the edge, in units of the score, to absorb the last of its table's error.
INSET = 1e-3
# The least control is bracketed on this many nodes of each piece, and the bracket halved this often.
NODES, HALVINGS = 65, 40


@dataclass(frozen=True, eq=False, repr=False)
class Exact(Summarised):
    """The controls whose known `risk(n, x, u)` is at most p.

    For states x (M, states) and controls u (M, controls), `risk` returns each row's probability of
    failure, or its mean severity: (M,), or (M, constraints). The set serves as a `reference` and in
    the plots, which call `risk` itself. It also serves as an estimator, which spends none of its
    `budget`; `solve` then reads the risk onto a table, as it does any estimator's.
    """

    problem: Problem
    risk: Callable[[int, Array, Array], Any]
    budget: int | None = field(default=None, kw_only=True)

    simulations = 0

    def __post_init__(self) -> None:
        validate(self.problem)
        if not risk_levels(self.problem):
            raise InputError("this problem has no constraint (p is None), so it has no admissible set")
        if not callable(self.risk):
            raise InputError(f"risk must be a function (n, x, u) -> probabilities; got {self.risk!r}")
        if self.budget is not None:
            count("budget", self.budget)

    def __repr__(self) -> str:
        return f"Exact({type(self.problem).__name__}, {getattr(self.risk, '__name__', 'risk')})"

    @property
    def estimator(self) -> "Exact":
        """What made the set, as `AdmissibleSet.estimator` says of a learned one."""
        return self

    def probability(self, n: int, x: Any, u: Any, constraint: int = 0) -> Array:
        """The known risk of one constraint."""
        count("constraint", constraint, least=0, most=len(risk_levels(self.problem)) - 1)
        return self._risks(n, x, u)[:, constraint]

    def score(self, n: int, x: Any, u: Any) -> Array:
        """Zero or less where admissible; the largest over the constraints."""
        levels = np.array(risk_levels(self.problem))
        return np.asarray(_scores(self.problem, self._risks(n, x, u), levels).max(axis=1))

    def admits(self, n: int, x: Any, u: Any) -> Array:
        """Whether every constraint's risk is at most its p."""
        return self.score(n, x, u) <= 0

    def least_control(self, n: int, x: Any) -> Array:
        """The least admissible control (M,) of a problem with one control; NaN where there is none."""
        if len(self.problem.controls) != 1:
            raise InputError(
                f"least_control needs one control; this problem has {len(self.problem.controls)}"
            )
        x = checked_states(self.problem, n, x)
        return np.asarray(np.fmin.reduce([self._least_on(span, n, x) for span in self._layout.spans(n, x)]))

    def training_data(self, *where: Any) -> NoReturn:
        """An exact set has none, so this raises `InputError`."""
        raise InputError("Exact simulates nothing, so it has no training data")

    def fit(self, task: RiskTask) -> "_KnownRisk":
        """The risk on one region, of this problem or of any that fails in the same way."""
        region, other = task.region, task.region.layout.problem
        x, u = region.locate(task.rng.random((64, task.dim)))
        z = task.rng.standard_normal((4, task.noise_dim))
        excesses = (excess_on(each, region.n, x, u, z) for each in (self.problem, other))
        if _shape(other) != _shape(self.problem) or not np.allclose(next(excesses), next(excesses), 1e-9, 0):
            raise InputError(
                "this Exact was made for a problem that fails differently; make one for this problem"
            )
        return _KnownRisk(self, region, task.constraint, task.p)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.problem)

    def _least_on(self, span: Span, n: int, x: Array) -> Array:
        def admitted(positions: Array) -> Array:
            return self.admits(n, x, span.controls(positions[:, None]))

        inside = np.full(len(x), np.nan)
        for position in np.linspace(0, 1, NODES if len(span.free) else 1)[::-1]:
            inside[admitted(np.full(len(x), position))] = position
        found, inside = span.available & np.isfinite(inside), np.nan_to_num(inside)
        for halving in range(1, HALVINGS * len(span.free) + 1):
            middle = np.maximum(inside - 0.5**halving / (NODES - 1), 0)
            inside = np.where(admitted(middle), middle, inside)
        return np.where(found, span.controls(inside[:, None])[:, 0], np.nan)

    def _risks(self, n: int, x: Any, u: Any) -> Array:
        x, u = checked_states(self.problem, n, x), finite_array("controls", u)
        if u.shape != (shape := (len(x), len(self.problem.controls))):
            raise InputError(f"controls must have shape {shape}, a row for each state; got {u.shape}")
        shape = (len(x), len(risk_levels(self.problem)))
        risks = finite_array("what risk(n, x, u) returns", self.risk(n, x.copy(), u.copy()))
        if risks.shape != shape and (shape[1] > 1 or risks.shape != shape[:1]):
            raise InputError(
                f"risk(n, x, u) must return shape {shape[: 1 + (shape[1] > 1)]}, a risk for each state and "
                f"constraint; got {risks.shape}"
            )
        wrong = np.abs(risks - 0.5) > 0.5 + 1e-9
        if self.problem.severity is None and wrong.any():
            raise InputError(f"risk(n, x, u) must return probabilities, from 0 to 1; got {risks[wrong][0]:g}")
        return risks.reshape(shape)


@dataclass(frozen=True, eq=False)
class _KnownRisk:
    exact: Exact
    region: Region
    constraint: int
    level: float

    cautious = True  # The table of scores must allow for its own error.

    def probability(self, sites: Array) -> Array:
        return self.exact.probability(self.region.n, *self.region.locate(sites), self.constraint)

    def score(self, sites: Array) -> Array:
        return _scores(self.exact.problem, self.probability(sites), self.level) + INSET


def _scores(problem: Problem, risks: Array, levels: Array | float) -> Array:
    """On a scale where the risk of a normal excess is nearly linear, so that tables of it interpolate well."""
    if problem.severity is not None:
        return np.log(np.maximum(risks / levels, RESOLUTION))
    return ndtri(np.clip(risks, RESOLUTION, 1 - RESOLUTION)) - ndtri(levels)


def _shape(problem: Problem) -> tuple[Any, ...]:
    return list(problem.states), list(problem.controls), problem.noise_dim, len(risk_levels(problem))
