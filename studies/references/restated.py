"""A problem stated in another way that leaves its answer alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rmcpc import Interval, Problem, Step
from studies.references.exact_tools import Array


class Widened(Problem):
    """Every interval is ten times as wide, about its middle, or from zero if it began there."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.p, self.initial_state = problem, problem.p, problem.initial_state
        self.n_steps, self.noise_dim = problem.n_steps, problem.noise_dim
        self.states, self.controls = self._wider(problem.states), self._wider(problem.controls)

    def _wider(self, spaces: Mapping[str, Any]) -> dict[str, Interval]:
        shares = {name: (0, 9) if space.low == 0 else (4.5, 4.5) for name, space in spaces.items()}
        return {
            name: Interval(
                s.low - shares[name][0] * (s.high - s.low), s.high + shares[name][1] * (s.high - s.low)
            )
            for name, s in spaces.items()
        }

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return self.problem.step(n, x, u, z)

    def terminal_cost(self, x: Array) -> Array:
        return self.problem.terminal_cost(x)


class Rescaled(Problem):
    """Each state and control has a unit of its own, up to a million times another's, and so has the cost."""

    cost_unit = 1e-5

    def __init__(self, problem: Problem) -> None:
        self.problem, self.p, self.n_steps, self.noise_dim = (
            problem,
            problem.p,
            problem.n_steps,
            problem.noise_dim,
        )
        self.state_units = np.resize([1e3, 1e-3, 7.0], len(problem.states))
        self.control_units = np.resize([1e-2, 1e4], len(problem.controls))
        self.states = self._scaled(problem.states, self.state_units)
        self.controls = self._scaled(problem.controls, self.control_units)
        self.initial_state = self.state_units * problem.initial_state

    def _scaled(self, spaces: Mapping[str, Any], units: Array) -> dict[str, Interval]:
        pairs = zip(spaces.items(), units, strict=True)
        return {name: Interval(unit * space.low, unit * space.high) for (name, space), unit in pairs}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        state, cost, excess = self.problem.step(n, x / self.state_units, u / self.control_units, z)
        return Step(state * self.state_units, cost * self.cost_unit, excess)

    def terminal_cost(self, x: Array) -> Array:
        return self.cost_unit * self.problem.terminal_cost(x / self.state_units)
