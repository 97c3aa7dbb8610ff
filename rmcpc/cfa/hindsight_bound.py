"""The perfect-hindsight bound: one plan for each whole path, made knowing all of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmcpc.cfa.planner import Planner, checked_inputs, require_model
from rmcpc.cfa.protocol import Setting
from rmcpc.evaluation.report import standard_error
from rmcpc.evaluation.simulation import DEFAULT_PATHS, MOST_PATHS, path_noise
from rmcpc.model.problem import Problem, limits_at, simulate
from rmcpc.runtime.checks import Array, count, finite_array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import resolve_seed


@dataclass(frozen=True, eq=False)
class Bound(Summarised):
    """The perfect-hindsight cost of each path. Subtract `costs` from a report's on the same paths for a paired gap."""

    costs: Array = field(repr=False)
    seed: int | None  # None for replayed noise

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def cost_se(self) -> float:
        return standard_error(self.costs)

    def __repr__(self) -> str:
        return (
            f"hindsight {self.cost:.7g} ± {self.cost_se:.2g} on {len(self.costs):,} paths (seed {self.seed})"
        )


def hindsight(
    problem: Problem,
    n_paths: int | None = None,
    seed: int | None = None,
    *,
    noise: Any = None,
    solver: str = "auto",
) -> Bound:
    """Return the perfect-information bound: the least cost of each path that `evaluate` draws, knowing all of it.

    A step's actual inputs are the problem's `actuals(n, x, z)`, or else its forecast at lead 0.
    It bounds every policy if decisions do not move those inputs, and the model allows whatever the
    simulator does at no greater cost.
    """
    require_model(problem)
    planner = Planner(problem, problem.n_steps - 1, solver)
    seed, blocks = noise_blocks(problem, DEFAULT_PATHS, n_paths, seed, noise)
    costs = []
    for z in blocks:
        setting = Setting(_actuals(planner, z), planner.horizon, planner.stocks, None)
        costs.append(planner.plan(0, np.tile(planner.start, (len(z), 1)), setting, ties=False).costs)
    return Bound(np.concatenate(costs), seed)


def noise_blocks(
    problem: Problem, default: int, n_paths: int | None, seed: int | None, noise: Any
) -> tuple[int | None, Iterator[Array]]:
    """The seed to record, and the noise that `evaluate` would use for these arguments."""
    if noise is None:
        seed = resolve_seed(seed)
        n_paths = count("n_paths", default if n_paths is None else n_paths, most=MOST_PATHS)
        return seed, path_noise(problem, n_paths, seed)
    z, shape = finite_array("noise", noise), (problem.n_steps, problem.noise_dim)
    if z.shape[1:] != shape or not len(z) or n_paths not in (None, len(z)):
        raise InputError(
            f"noise must have shape ({n_paths or 'n_paths'}, {shape[0]}, {shape[1]}); got {z.shape}"
        )
    return None, iter([z])


def _actuals(planner: Planner, noise: Array) -> dict[str, Array]:
    problem, paths = planner.problem, len(noise)
    x = np.tile(planner.start, (paths, 1))
    idle = np.tile([space.low for space in problem.controls.values()], (paths, 1))
    steps = []
    for n in range(problem.n_steps):
        z, limits = noise[:, n].copy(), limits_at(problem, n, x)
        inputs = problem.actuals(n, x, z) if hasattr(problem, "actuals") else problem.forecast(n, x, 1)
        tables = checked_inputs("actuals", inputs, paths, 1)
        steps.append({name: np.broadcast_to(table, (paths, 1)).copy() for name, table in tables.items()})
        x = simulate(problem, n, x, idle if limits is None else np.clip(idle, *limits), z).state
    return {name: np.hstack([step[name] for step in steps]) for name in steps[0]}
