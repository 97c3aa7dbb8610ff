"""The gradient of a lookahead's cost through its optimal bases: the 2019 paper's Proposition 4.2.

While a basis B stays optimal, the plan is B⁻¹ b, so it moves linearly with the right-hand side b.
Each component of θ has a shadow path, a tiny way off, that reuses the bases of the real one. The
shadow paths thus carry ∇S from step to step, and only one program is solved a step.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from highspy import HighsBasisStatus
from scipy import sparse
from scipy.sparse.linalg import splu

from rmcpc.cfa.highs import Program
from rmcpc.cfa.hindsight_bound import noise_blocks
from rmcpc.cfa.lookahead import Lookahead
from rmcpc.model.problem import final_cost, simulate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

DEFAULT_PATHS = 20
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Gradient:
    """The gradient of a lookahead's expected cost in θ, as `mean` with its standard error `se`.

    `by_path` (paths, d) holds the gradient of each path's cost in θ, and `costs` those costs.
    """

    by_path: Array = field(repr=False)
    costs: Array = field(repr=False)
    seed: int | None  # None for replayed noise

    @property
    def mean(self) -> Array:
        return np.asarray(self.by_path.mean(axis=0))

    @property
    def se(self) -> Array:
        paths = len(self.costs)
        return self.by_path.std(axis=0, ddof=1) / np.sqrt(paths) if paths > 1 else self.mean * np.nan


def basis_gradient(
    lookahead: Lookahead, n_paths: int | None = None, seed: int | None = None, *, noise: Any = None
) -> Gradient:
    """Differentiate a lookahead's cost in θ through the optimal bases of its linear programs.

    It runs on the paths that `evaluate` draws (20 by default), or on `noise`.

    The model must be linear, and θ may change only its right-hand sides and bounds.
    """
    if not isinstance(lookahead, Lookahead) or not len(lookahead.theta):
        raise InputError(f"basis_gradient needs a Lookahead with a parameterisation; got {lookahead!r}")
    seed, blocks = noise_blocks(lookahead.problem, DEFAULT_PATHS, n_paths, seed, noise)
    costs = np.array([_shadowed_costs(lookahead, z) for block in blocks for z in block])
    return Gradient((costs[:, 1:] - costs[:, :1]) / NUDGE, costs[:, 0], seed)


def _shadowed_costs(lookahead: Lookahead, noise: Array) -> Array:
    """The cost of one path, then of its shadows."""
    problem, planner, dimension = lookahead.problem, lookahead.planner, len(lookahead.theta)
    thetas = lookahead.theta + NUDGE * np.eye(dimension + 1, dimension, k=-1)
    x, costs = np.tile(planner.start, (len(thetas), 1)), np.zeros(len(thetas))
    for n, z in enumerate(noise):
        setting = lookahead.setting(n, x, thetas)
        program = planner.program(n, x, setting)
        if program.integer.any() or setting.edits:
            raise InputError(
                "the basis gradient needs a model with no integer variables, and a θ that changes no cost or "
                "matrix entry: use a method of rmcpc.search that takes differences"
            )
        u = planner.controls(program, _on_first_basis(program, n))
        x, cost, _ = simulate(problem, n, x, u, np.tile(z, (len(x), 1)))
        costs += cost
    return np.asarray(costs + final_cost(problem, x))


def _on_first_basis(program: Program, n: int) -> Array:
    """Every state's plan, on the basis that is optimal for the first state."""
    basis = next(program.solved(n)).getBasis()
    status = np.array([int(each) for each in (*basis.col_status, *basis.row_status)])
    rows, columns = program.row_low.shape[1], program.low.shape[1]
    matrix = sparse.csc_array((program.entries[0], (program.rows, program.columns)), shape=(rows, columns))
    # With the row sums as further variables, the constraints read A x − r = 0.
    system = sparse.hstack([matrix, -sparse.eye_array(rows)], format="csc")
    low, high = (
        program.joined([program.low, program.row_low]),
        program.joined([program.high, program.row_high]),
    )
    values = np.zeros((program.states, len(status)))
    for side, bound in ((HighsBasisStatus.kLower, low), (HighsBasisStatus.kUpper, high)):
        values[:, status == int(side)] = bound[:, status == int(side)]
    basic = np.flatnonzero(status == int(HighsBasisStatus.kBasic))
    if rows:
        values[:, basic] = splu(system[:, basic]).solve(-(system @ values.T)).T
    return values[:, :columns]
