"""Optima by fine-grid dynamic programs, which share nothing with rmcpc but the simulator.

For the microgrid, the least safe output is the root of the excess's quantile, by Brent's method on Sobol noise. Values
live on a uniform grid in demand and charge. Where no output is safe, the generator runs at full.
"""

from typing import Any

import numpy as np
from scipy import optimize, sparse, stats
from scipy.interpolate import RegularGridInterpolator

from rmcpc.problems import Dam, Microgrid

# The optimum's expected cost, found independently on a 121 × 101 grid.
KNOWN_OPTIMA = {"p = 5%": 25.70, "p = 1%": 26.45, "seasonal": 48.66}


def normals(size: int, dim: int, seed: int) -> Any:
    return stats.norm.ppf(stats.qmc.Sobol(dim, rng=seed).random(size))


def least_safe_output(
    problem: Microgrid, n: int, demand: float, charge: float, z: Any, guess: float
) -> float:
    """It may be negative, or above the generator's range, so that it varies smoothly."""
    x = np.tile([demand, charge, 0.0], (len(z), 1))

    def shortfall(output: float) -> float:
        excess = problem.step(n, x, np.full((len(z), 1), output), z).excess
        return float(np.quantile(excess, 1 - (problem.p or 0)))

    # A unit more output lowers the excess by at least a unit, which brackets the root.
    miss = shortfall(guess)
    other = guess + 1.001 * miss + np.copysign(1e-9 * problem.max_output, miss)
    return float(optimize.brentq(shortfall, *sorted([guess, other]), xtol=1e-4 * problem.max_output))


class Optimum:
    """A policy. `value` is the dynamic program's own expected cost from the start, with any `failure_cost`."""

    def __init__(
        self,
        problem: Microgrid,
        nodes: tuple[int, int] = (121, 101),
        replicates: int = 64,
        edge_paths: int = 2**15,
        failure_cost: float = 0.0,
    ) -> None:
        self.problem, self.failure_cost = problem, failure_cost
        demand, charge = problem.states["demand"], problem.states["charge"]
        self.axes = (
            np.linspace(demand.low, demand.high, nodes[0]),
            np.linspace(charge.low, charge.high, nodes[1]),
        )
        self.levels = np.linspace(problem.controls["output"].pieces[1][0], problem.max_output, 13)
        self.edge_noise = normals(edge_paths, problem.noise_dim, 1)
        half = normals(replicates // 2, problem.noise_dim, 2)
        z = np.vstack([half, -half])
        self.noise = z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T
        self.grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, 2)
        self.edges: dict[int, Any] = {}
        self.tables: dict[int, Any] = {}
        self._solve()
        self.value = float(self._best(0, np.array([problem.initial_state], dtype=float))[1][0])

    def __call__(self, n: int, states: Any) -> Any:
        return self._best(n, states)[0][:, None]

    def _solve(self) -> None:
        problem, edges, last = self.problem, {}, None
        values = np.zeros((2, len(self.grid)))
        for n in reversed(range(problem.n_steps)):
            probe = problem.step(n, np.zeros((4, 3)), np.ones((4, 1)), self.noise[:4])
            law = np.append(probe.state, probe.excess).round(12).tobytes()
            if law not in edges:
                edges[law] = self._edge(n)
            if law != last:
                off, on, last = self._moves(n, np.zeros(1)), self._moves(n, self.levels), law
                prices = self.failure_cost and self.failure_cost * self._risks(n)
            table = np.column_stack([off @ values[0], (on @ values[1]).reshape(len(self.grid), -1)]) + prices
            self.edges[n], self.tables[n] = edges[law], table.astype(np.float32)
            least = self.edges[n](self.grid)
            values = np.array(
                [self._pick(table, least, np.full(len(table), running))[1] for running in (0, 1)]
            )

    def _edge(self, n: int) -> Any:
        demands = np.linspace(self.axes[0][0], self.axes[0][-1], 7)
        low, high = self.axes[1][[0, -1]]
        # Past what the battery can give in a step, more charge changes nothing.
        enough = min(
            high - low,
            1.01 * self.problem.max_discharge * self.problem.dt / self.problem.discharge_efficiency,
        )
        charges = np.unique(np.append(low + enough * np.linspace(0, 1, 25) ** 1.5, high))
        roots = np.empty((len(demands), len(charges)))
        for i, j in np.ndindex(roots.shape):
            demand = float(demands[i])
            guess = float(roots[i, j - 1]) if j else demand
            roots[i, j] = least_safe_output(self.problem, n, demand, charges[j], self.edge_noise, guess)
        return RegularGridInterpolator((demands, charges), roots, bounds_error=False, fill_value=None)

    def _risks(self, n: int) -> Any:
        """The chance of failure by node and output, by plain counting."""
        outputs, z = np.append(0, self.levels), self.edge_noise[:1024]
        u, noise = outputs.repeat(len(z))[:, None], np.tile(z, (len(outputs), 1))
        steps = (self.problem.step(n, np.tile([*node, 0.0], (len(u), 1)), u, noise) for node in self.grid)
        return np.array([(step.excess > 0).reshape(len(outputs), -1).mean(axis=1) for step in steps])

    def _moves(self, n: int, outputs: Any) -> Any:
        """Row (node, output) holds the chances of landing on each node."""
        parts, replicates = [], len(self.noise)
        for nodes in np.array_split(self.grid, len(self.grid) * len(outputs) // 1000 + 1):
            x = np.column_stack([nodes, np.zeros(len(nodes))]).repeat(len(outputs) * replicates, axis=0)
            u = np.tile(outputs.repeat(replicates), len(nodes))[:, None]
            landed = self.problem.step(n, x, u, np.tile(self.noise, (len(x) // replicates, 1))).state
            parts.append(self._spread(landed, replicates))
        return sparse.vstack(parts, format="csr")

    def _spread(self, states: Any, together: int = 1) -> Any:
        """Bilinear weights on the nodes, averaged over each run of `together` states."""
        (i, a), (j, b) = (self._cell(states[:, k], axis) for k, axis in enumerate(self.axes))
        corner, width = i * len(self.axes[1]) + j, len(self.axes[1])
        columns = np.column_stack([corner, corner + 1, corner + width, corner + width + 1]).ravel()
        weights = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b]).ravel() / together
        starts = np.arange(0, len(columns) + 1, 4 * together)
        return sparse.csr_array((weights, columns, starts), shape=(len(starts) - 1, len(self.grid)))

    @staticmethod
    def _cell(values: Any, axis: Any) -> tuple[Any, Any]:
        place = np.clip((values - axis[0]) / (axis[1] - axis[0]), 0, len(axis) - 1 - 1e-9)
        index = place.astype(np.int32)
        return index, place - index

    def _best(self, n: int, states: Any) -> tuple[Any, Any]:
        return self._pick(self._spread(states) @ self.tables[n], self.edges[n](states[:, :2]), states[:, 2])

    def _pick(self, table: Any, least: Any, running: Any) -> tuple[Any, Any]:
        """The best of: off, the least safe output, and each level above it."""
        problem, rows = self.problem, np.arange(len(table))
        edge = np.clip(least, self.levels[0], self.levels[-1])
        index, share = self._cell(edge, self.levels)
        at_edge = table[rows, index + 1] * (1 - share) + table[rows, index + 2] * share
        total = np.column_stack([table[:, 0], at_edge, table[:, 1:]])
        fuel = problem.fuel_price * problem.dt
        total[:, 1] += fuel * edge**problem.fuel_exponent
        total[:, 2:] += np.where(
            self.levels >= edge[:, None], fuel * self.levels**problem.fuel_exponent, np.inf
        )
        total[:, 1:] += problem.start_cost * (1 - running[:, None])
        total[least > 0, 0] = np.inf
        pick = total.argmin(axis=1)
        return np.where(pick == 1, edge, np.append([0, 0], self.levels)[pick]), total[rows, pick]


def dam_optimum(dam: Dam, nodes: tuple[int, int] = (401, 81)) -> float:
    """The dam's least expected cost, from its equations: the edge in closed form, and expectations by strata."""
    levels, prices = (
        np.linspace(s.low, s.high, size) for s, size in zip(dam.states.values(), nodes, strict=True)
    )
    z = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    values = np.outer(-dam.final_price * levels, np.ones(len(prices)))

    def chances(landed: Any, axis: Any) -> Any:
        index, share = Optimum._cell(landed, axis)
        matrix, rows = np.zeros((len(axis), len(axis))), np.arange(len(axis))[:, None]
        np.add.at(matrix, (rows, index), 1 - share)
        np.add.at(matrix, (rows, index + 1), share)
        return matrix / landed.shape[1]

    for n in reversed(range(dam.n_steps)):
        wet, spread = np.sin(2 * np.pi * n / dam.season), dam.inflow_spread
        inflow = stats.lognorm(spread, scale=dam.inflow * (1 + 0.4 * wet) * np.exp(-(spread**2) / 2))
        drifted = prices + dam.reversion * (dam.price * (1 - wet / 4) - prices)
        filling = chances(levels[:, None] + inflow.ppf(stats.norm.cdf(z)), levels)
        after_release = filling @ values @ chances(drifted[:, None] + dam.price_spread * z, prices).T
        most = np.clip(np.minimum(levels, levels - dam.least_level + inflow.ppf(dam.p)), 0, dam.max_release)
        values = np.full_like(values, np.inf)
        for release in np.outer(np.linspace(0, 1, 41), most):
            index, share = Optimum._cell(levels - release, levels)
            kept = after_release[index] * (1 - share[:, None]) + after_release[index + 1] * share[:, None]
            values = np.minimum(values, kept - np.outer(release, prices))
    return float(RegularGridInterpolator((levels, prices), values)(dam.initial_state)[0])
