"""Unbiased estimates of the advantage, which is a step's cost less its martingale penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rmcpc.evaluation.report import Paths
from rmcpc.model.problem import Problem, final_cost, simulate
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array, finite_array
from rmcpc.runtime.errors import InputError

BATCH = 16_384
BITS = 30
PROBED = 32
# The leading direction of the noise is drawn this much wider, and reweighted, so that its tails are even.
WIDER = 1.5


@dataclass(frozen=True, eq=False)
class Penalty:
    """`estimate` is V before the last step. Each mean takes `size` draws, turned by each step's `bases`."""

    problem: Problem
    estimate: Callable[[int, Array], Array]
    size: int
    bases: list[Array]

    @classmethod
    def along(
        cls, problem: Problem, estimate: Callable[[int, Array], Array], size: int, paths: Paths
    ) -> "Penalty":
        """Turn the draws' most even coordinates to the directions that move the outcome most on these paths."""
        penalty, dim = cls(problem, estimate, size, []), problem.noise_dim
        for n in range(problem.n_steps):
            x, u = paths.states[:PROBED, n], paths.controls[:PROBED, n]
            slopes = np.zeros((len(x), dim))
            if dim > 1:
                moves = np.broadcast_to(np.vstack([np.eye(dim), -np.eye(dim)]), (len(x), 2 * dim, dim))
                slopes = np.subtract(*np.hsplit(penalty._outcomes(n, x, u, moves), 2))
            penalty.bases.append(np.linalg.svd(slopes)[2] if dim > 1 else np.eye(dim))
        return penalty

    def value(self, n: int, x: Array) -> Array:
        if n == self.problem.n_steps:
            return final_cost(self.problem, x)
        values = finite_array(f"the policy's value at step {n}", self.estimate(n, x))
        if values.size != len(x):
            raise InputError(f"policy.value returned shape {values.shape}; return ({len(x)},)")
        return values.ravel()

    def draws(self, n: int, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each path's inner noise (paths, size, noise_dim), and its weights.

        Sobol points under a random digital shift are each exactly uniform, so every mean is unbiased.
        """
        dim = self.problem.noise_dim
        if not dim:
            return np.empty((paths, 1, 0)), np.ones((paths, 1))
        cells = _sobol_cells(self.size // 2, dim) ^ rng.integers(2**BITS, size=(paths, 1, dim))
        uniform = (cells + 0.5) / 2**BITS
        uniform[..., 0] /= 2  # Its mirror image fills the gaps between the points, and not the same strata.
        z = normal_quantile(uniform)
        z = np.concatenate([z, -z], axis=1)
        weights = WIDER * np.exp((1 - WIDER**2) * z[..., 0] ** 2 / 2) / self.size
        z[..., 0] *= WIDER
        return z @ self.bases[n], weights

    def advantages(
        self, n: int, x: Array, u: Array, values: Array, draws: tuple[Array, Array], paths: Array
    ) -> Array:
        """At states whose V is `values`. `paths` says whose draws each row takes."""
        result, rows = np.empty(len(x)), max(BATCH // self.size, 1)
        for start in range(0, len(x), rows):
            part = slice(start, start + rows)
            z, weights = (each.take(paths[part], axis=0) for each in draws)
            gains = self._outcomes(n, x[part], u[part], z) - values[part, None]
            result[part] = np.einsum("rk,rk->r", gains, weights)
        return result

    def _outcomes(self, n: int, x: Array, u: Array, z: Array) -> Array:
        """The cost and the next V, for each row on each of its draws."""
        rows, size, dim = z.shape
        state, cost, _ = simulate(
            self.problem, n, x.repeat(size, 0), u.repeat(size, 0), z.reshape(rows * size, dim)
        )
        return np.asarray(cost + self.value(n + 1, state)).reshape(rows, size)


@cache
def _sobol_cells(size: int, dim: int) -> Array:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dim, bits=BITS, rng=0).random(size) * 2**BITS, dtype=np.int64)
