"""Simulate a parameterised policy at many θ at once, on common noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rmcpc.discretisation.partition import groups
from rmcpc.evaluation.horizon import Horizon
from rmcpc.model.policy import PATHS_A_HIGHS_TASK, Policy, ask
from rmcpc.model.problem import Problem, final_cost, simulate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.random_streams import stream
from rmcpc.search.protocol import Method, Run, Task

PATHS_AT_ONCE = 2_000

Controls = Callable[[int, Array], Array]


@dataclass(frozen=True, eq=False)
class Trials:
    problem: Problem
    build: Callable[[Array], Policy]
    controls_under: Callable[[Array, int, Array], Array] | None  # a θ for each state, where the policy can
    failure_limit: float | None
    n_jobs: int
    uses_highs: bool = False

    def sample(self, thetas: Array, rng: np.random.Generator) -> Array:
        """From θ (rows, paths, d) to (rows, paths, functions): the cost, then the failure rate less its limit.

        Every row sees the same paths.
        """
        size, seed = max(PATHS_AT_ONCE // len(thetas), 1), int(rng.integers(2**63))
        blocks = [(start, thetas[:, start : start + size]) for start in range(0, thetas.shape[1], size)]
        most = max(PATHS_A_HIGHS_TASK // len(thetas), 1) if self.uses_highs else size
        lots = [(*each, slice(at, at + most)) for each in blocks for at in range(0, each[1].shape[1], most)]
        return np.concatenate(list(parallel_map(partial(self._run, seed), lots, self.n_jobs)), axis=1)

    def function(self, index: int, thetas: Array, rng: np.random.Generator) -> Array:
        return self.sample(thetas[None], rng)[0, :, index]

    def _run(self, seed: int, lot: tuple[int, Array, slice]) -> Array:
        """A lot is a block's first path, its θ, and the part of its paths to run."""
        start, block, part = lot
        problem, rng, (rows, paths, dimension) = self.problem, stream(seed, start), block[:, part].shape
        controls = self._controls(block[:, part].reshape(-1, dimension))
        x = np.tile(np.asarray(problem.initial_state, dtype=float), (rows * paths, 1))
        costs, failures, horizon = np.zeros(len(x)), np.zeros(len(x)), Horizon.of(problem)
        for n in range(horizon.steps):
            z = np.tile(rng.standard_normal((block.shape[1], problem.noise_dim))[part], (rows, 1))
            x, cost, excess = simulate(problem, n, x, controls(n, x), z)
            costs += horizon.weights[n] * cost
            if n >= horizon.warm_up:
                failures += (excess > 0).any(axis=1)
        columns = [costs + final_cost(problem, x)]
        if self.failure_limit is not None:
            columns.append(failures / (horizon.steps - horizon.warm_up) - self.failure_limit)
        return np.column_stack(columns).reshape(rows, paths, -1)

    def _controls(self, thetas: Array) -> Controls:
        if self.controls_under is not None:
            return partial(self.controls_under, thetas)
        distinct, labels = np.unique(thetas, axis=0, return_inverse=True)
        policies = [(self.build(distinct[label]), rows) for label, rows in groups(labels.ravel())]

        def controls(n: int, x: Array) -> Array:
            u = np.empty((len(x), len(self.problem.controls)))
            for policy, rows in policies:
                u[rows] = ask(self.problem, policy, n, x[rows]).controls
            return u

        return controls


@dataclass(frozen=True, eq=False)
class InOnePass:
    """A search method whose points are simulated together. A step's overhead would dwarf a small batch."""

    method: Method
    trials: Trials

    def least_calls(self, task: Task) -> int:
        return self.method.least_calls(task)

    def start(self, task: Task) -> Run:
        simulator: Any = _Sampler(task.simulator, self.trials)
        return self.method.start(replace(task, simulator=simulator))


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Stands in for the search's simulator, and charges its budget."""

    simulator: Any
    trials: Trials

    def sample(self, points: Array, n: int = 1) -> Array:
        if points.ndim == 2:
            points = np.repeat(points[:, None], n, axis=1)
        self.simulator.spent += points.shape[0] * points.shape[1]
        return self.trials.sample(points, self.simulator.rng)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.simulator, name)
