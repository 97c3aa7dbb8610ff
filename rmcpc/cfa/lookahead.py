"""Policies that solve a parameterised deterministic model: at every step, or once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rmcpc.cfa.planner import Planner, require_model
from rmcpc.cfa.protocol import Bounds, Combined, Parameterisation, Setting, checked_parameterisation
from rmcpc.model.policy import checked_states
from rmcpc.model.problem import Problem
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.markup import Summarised

DEFAULT_HORIZON = 23
MOST_HORIZON = 10_000
MOST_STAGES_AT_ONCE = 200_000  # over all states, which bounds the memory of a call


@dataclass(eq=False)
class _Parameterised(Summarised):
    problem: Problem
    parameterisation: Parameterisation | None = None

    def _prepare(self, horizon: int, solver: str) -> None:
        """Build the first model, so that a parameterisation that does not fit is refused at once."""
        given = self.parameterisation
        self._form = Combined(()) if given is None else checked_parameterisation(given)
        self.planner = Planner(self.problem, horizon, solver)
        self._theta = self._form.theta[None]
        self.planner.model(0, self.planner.start, self.setting(0, self.planner.start, self._theta))

    @property
    def theta(self) -> Array:
        return self._form.theta

    @property
    def bounds(self) -> Bounds:
        return self._form.bounds(self.planner.setting(0, self.planner.start))

    def with_theta(self, theta: Any) -> Self:
        return replace(self, parameterisation=self._form.with_theta(theta))

    def setting(self, n: int, x: Array, thetas: Array) -> Setting:
        """The model's inputs under `thetas`: (1, d), or (M, d) to give each state its own."""
        setting = self.planner.setting(n, x)
        self._form.apply(thetas, setting)
        return setting


@dataclass(eq=False)
class Lookahead(_Parameterised):
    """A policy that optimises a deterministic model of this step and `horizon` more, and carries out the first.

    `horizon` is by default the problem's, or else 23. With `solver="auto"` the problem's own solver
    is used wherever it applies; "highs" always uses the general one.
    """

    horizon: int | None = None
    solver: str = "auto"

    def __post_init__(self) -> None:
        require_model(self.problem)
        horizon = getattr(self.problem, "horizon", DEFAULT_HORIZON) if self.horizon is None else self.horizon
        self.horizon = count("horizon", horizon, least=0, most=MOST_HORIZON)
        self._prepare(self.horizon, self.solver)

    def __call__(self, n: int, states: Any) -> Array:
        return self.controls_under(self._theta, n, checked_states(self.problem, n, states))

    @property
    def uses_highs(self) -> bool:
        """Whether the first decision needs the general solver."""
        return self.effort(0, self.planner.start) > 1

    def effort(self, n: int, x: Array) -> float:
        """Roughly what a decision costs at these states: 1 by the problem's own solver, and more by HiGHS."""
        general = np.isnan(self.planner.own_plan(n, x, self.setting(n, x, self._theta)).costs)
        return float(np.where(general, self.planner.general_effort, 1).mean())

    def controls_under(self, thetas: Array, n: int, x: Array) -> Array:
        """The controls with a θ for each state, so that tuning tries many in one pass."""
        n, size = int(n), MOST_STAGES_AT_ONCE // (self.planner.horizon + 1)
        u = np.empty((len(x), len(self.problem.controls)))
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            setting = self.setting(n, x[rows], thetas if len(thetas) == 1 else thetas[rows])
            u[rows] = self.planner.plan(n, x[rows], setting).controls
        return u

    def __repr__(self) -> str:
        return f"Lookahead({type(self.problem).__name__}, {self.parameterisation!r}, horizon={self.horizon})"


@dataclass(eq=False)
class Static(_Parameterised):
    """The static CFA (2019, Section 4.4): one plan for all steps, made at the start and never revised.

    The lead is then the step, so a `Lookup` has `n_steps` - 1 values.
    """

    def __post_init__(self) -> None:
        require_model(self.problem)
        self._prepare(self.problem.n_steps - 1, "highs")
        self._tried = np.empty(0), np.empty(0)

    @cached_property
    def plan(self) -> Array:
        """The controls (n_steps, controls)."""
        return self._plans(self._theta)[:, 0]

    def effort(self, n: int, x: Array) -> float:
        """A step's share of the one plan is about a tenth of a lookahead's decision."""
        return self.planner.general_effort / 10

    def controls_under(self, thetas: Array, n: int, x: Array) -> Array:
        """The controls with a θ for each state. The plans are kept for the steps that follow."""
        tried = self._tried
        if not np.array_equal(tried[0], thetas):
            distinct, labels = np.unique(thetas, axis=0, return_inverse=True)
            tried = self._tried = thetas.copy(), self._plans(distinct)[:, labels.ravel()]
        return tried[1][n] + np.zeros((len(x), 1))

    def _plans(self, thetas: Array) -> Array:
        """(n_steps, thetas, controls)."""
        planner, x = self.planner, np.tile(self.planner.start, (len(thetas), 1))
        program = planner.program(0, x, self.setting(0, x, thetas))
        values = program.solve(0)
        return np.stack([planner.controls(program, values, stage) for stage in range(self.problem.n_steps)])

    def __call__(self, n: int, states: Any) -> Array:
        rows = len(checked_states(self.problem, n, states))
        return np.tile(self.plan[int(n)], (rows, 1))

    def __repr__(self) -> str:
        return f"Static({type(self.problem).__name__}, {self.parameterisation!r})"
