"""Backward induction with few continuous states, where values are kept as tables.

The Dynamic Emulation Algorithm of Balata, Ludkovski, Maheshwari and Palczewski (2021), Algorithm 3.1.
At each step, each distinct cell and piece is simulated from a design and regressed. The fit is
then read onto a table, from which a compiled loop takes every later decision.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from rmcpc.designs import Design, NoiseSource
from rmcpc.discretisation.partition import Region
from rmcpc.discretisation.resolution import Resolution
from rmcpc.emulation.backward.pilots import Pass, Task
from rmcpc.emulation.backward.transitions import Transition, compact, expect
from rmcpc.emulation.continuation import TableGrid, ValueTable
from rmcpc.model.problem import Problem, calm_step, final_cost, simulate
from rmcpc.numerics.multilinear import interpolate, mesh
from rmcpc.numerics.quadrature import MOST_STRETCHED, balanced_normals, leading_basis, weighted_normals
from rmcpc.regressors.interpolation import Interpolation
from rmcpc.regressors.protocol import Regressor, on_grid
from rmcpc.regressors.spline import Spline
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import stream
from rmcpc.runtime.threads import in_threads, private

CACHE_BYTES = 300e6
MOTIONS_AT_ONCE = 16  # More could overrun the cache by much.
# The default design: its replicates at most and at least, and the simulations it aims at for a step and in all.
MOST_REPLICATES, LEAST_REPLICATES = 512, 16
SIMULATIONS_A_STEP, SIMULATIONS_IN_ALL = 2e6, 50e6
# Nodes matter more than replicates. An axis loses some only past these simulations, and keeps so many.
MOST_SIMULATIONS, LEAST_NODES = 100e6, 31


def affordable_nodes(task: Task, resolution: Resolution) -> int:
    """The nodes on each state axis: fewer where so many steps differ that the least replicates would overrun."""
    layout, motion = task.layout, task.repeats.motion
    dim, columns = max(len(layout.continuous), 1), np.diff(resolution.columns(layout))
    a_node = LEAST_REPLICATES * sum(
        len(np.unique(motion[:, piece])) * size for piece, size in enumerate(columns)
    )
    nodes = min(resolution.states, max((MOST_SIMULATIONS / a_node) ** (1 / dim), LEAST_NODES))
    return max(round(nodes * task.effort ** (0.5 / dim)), 7)


class GridInduction:
    """With no regressor, the design is the table's own nodes, and the values there are interpolated."""

    def __init__(
        self,
        task: Task,
        resolution: Resolution,
        axes: list[Array],
        effort: float,
        regressor: Regressor | None = None,
        design: Design | None = None,
    ) -> None:
        self.task, self.layout, self.problem, self.repeats = task, task.layout, task.problem, task.repeats
        self.grid = grid = TableGrid(
            task.layout, tuple(axes), resolution.positions, resolution.columns(task.layout)
        )
        self.regressor, self.design = regressor, design
        self.simulations = 0
        cells, nodes = np.arange(len(self.layout.cells)), mesh(grid.axes)
        self.states = self.layout.states(cells.repeat(grid.size), np.tile(nodes, (len(cells), 1)))
        steps, pieces = range(self.problem.n_steps), range(len(self.layout.pieces))
        units = [(axis - axis[0]) / (axis[-1] - axis[0]) for axis in grid.axes]
        self.unit_axes = [units + [grid.positions] * len(piece.free) for piece in self.layout.pieces]
        self.keys = [[self._keys(n, piece) for piece in pieces] for n in steps]
        self.uses: Counter[Any] = Counter(key for step in self.keys for both in step for key in both)
        sites = {key: len(set(key[2])) * grid.size * np.diff(grid.columns)[key[1]] for key in self.uses}
        # Keeping a motion costs about as much again as simulating it, which matters where it serves only two steps.
        in_all = sum(size * (1 + (self.uses[key] == 2)) for key, size in sites.items() if key[0] == "motion")
        a_step = sum(sites[motion] for motion, _ in self.keys[0])
        affordable = effort * min(SIMULATIONS_A_STEP / a_step, SIMULATIONS_IN_ALL / in_all)
        limits = max(effort, 1) ** (0.5 if axes else 1) * np.array([LEAST_REPLICATES, MOST_REPLICATES])
        self.replicates = 2 ** round(np.log2(np.clip(affordable, *limits)))
        self.cache: dict[Hashable, Any] = {}
        self.cached_bytes, self.is_full = 0, False
        self._prepare()

    def _prepare(self) -> None:
        """Simulate the motions that several steps share. They need no values, so threads can each take a whole one."""
        last = {keys[0]: (n, piece) for n, step in enumerate(self.keys) for piece, keys in enumerate(step)}
        designs = [self._design(piece) for piece in range(len(self.layout.pieces))]
        common = [design is None or design.noise == "common" for design in designs]
        wanted = [key for key in last if self.uses[key] > 1 and common[key[1]]]
        for start in range(0, len(wanted), MOTIONS_AT_ONCE):
            keys = wanted[start : start + MOTIONS_AT_ONCE]
            motions = in_threads(self._motion, [last[key] for key in keys])
            for key, (motion, spent) in zip(keys, motions, strict=True):
                self.simulations += spent
                self._keep(key, motion)
            if self.is_full:
                return

    def run(self, penalty: float, progress: bool = False) -> Pass:
        """`penalty` is added to the value of each state where nothing is admissible."""
        steps, tables, onward, any_stuck = self.problem.n_steps, [], [], False
        has_ending = getattr(self.problem.terminal_cost, "__func__", None) is not Problem.terminal_cost
        values = None if has_ending else np.zeros(len(self.states))
        for n in track(range(steps - 1, -1, -1), "Solving", steps, progress):
            onward.append(None if values is None else partial(_value_at, self.grid, values))
            pieces = [self._piece_values(n, piece, values) for piece in range(len(self.layout.pieces))]
            joined = np.concatenate(pieces, axis=2)
            base = float(joined.min())
            joined -= base
            tables.append(ValueTable(self.grid, base, compact(joined)))
            choice = self.task.choose(n, self.states, tables[-1])
            any_stuck |= bool(choice.risks.any())
            values = choice.values + penalty * (choice.risks > 0)
        spread = max(float(table.values.max()) for table in tables)
        spent, self.simulations = self.simulations, 0
        return Pass(tables[::-1], onward[::-1], spread, any_stuck, spent, self._choices())

    def _choices(self) -> dict[str, str]:
        widest = max(range(len(self.unit_axes)), key=lambda piece: len(self.unit_axes[piece]))
        shape = " × ".join(str(len(axis)) for axis in self.unit_axes[widest]) or "1"
        design = self._design(widest)
        return {
            "method": f"backward induction on a table of {shape} nodes, placed by pilot paths",
            "regressor": repr(self.regressor or Interpolation()),
            "design": repr(design)
            if design
            else f"the table's nodes, with {self.replicates} common paths each",
            "targets": "values",
        }

    def _keys(self, n: int, piece: int) -> tuple[tuple[str, int, tuple[Any, ...]], ...]:
        """What identifies this step's simulations, and its noise-free cost; each has a label for each cell."""
        motion, cost = self.repeats.motion[n, piece].tolist(), tuple(self.repeats.cost[n, piece].tolist())
        labels = zip(motion, cost, strict=True) if self.repeats.noisy_cost[n, piece] else motion
        return ("motion", piece, tuple(labels)), ("cost", piece, cost)

    def _piece_values(self, n: int, piece: int, values: Array | None) -> Array:
        """The continuation values (cells, state nodes, control nodes), from the next step's `values`."""
        motion_key, cost_key = self.keys[n][piece]
        cells, of_cell = _distinct(motion_key[2])
        axes = self.unit_axes[piece]
        sites, fitted = self._targets(n, piece, cells, values)
        if self.regressor is not None and axes:
            fitted = np.array([on_grid(self.regressor.fit(sites, part), axes) for part in fitted])
        fitted = fitted.reshape(len(cells), self.grid.size, -1)[of_cell]
        if not self.repeats.noisy_cost[n, piece]:
            # A cost known before the noise is added exactly, and never regressed (the paper's Remark 3.2).
            fitted += self._kept(cost_key, lambda: (self._known_cost(n, piece),))[0].reshape(fitted.shape)
        return fitted

    def _targets(self, n: int, piece: int, cells: Array, values: Array | None) -> tuple[Any, Array]:
        """The sites, and for each cell the mean there of the next value, with the cost if that is random."""
        key = self.keys[n][piece][0]

        def ending(x: Array) -> Array:
            return final_cost(private(self.problem), x)

        if values is not None and key in self.cache:
            sites, *matrix = self.cache[key]
            means, costs = Transition(*matrix).expect(values), matrix[-1]
        else:
            sites, *experiment = self._experiment(n, piece, cells, self._design(piece))
            onward = ending if values is None else partial(_value_at, self.grid, values)
            means, costs = expect(self.problem, n, onward, *experiment)
        means = self.task.discount * means
        return sites, (means + costs if self.repeats.noisy_cost[n, piece] else means).reshape(len(cells), -1)

    def _design(self, piece: int) -> Design | None:
        dim = len(self.unit_axes[piece])
        if self.regressor is None or not dim:
            return None
        return self.design or getattr(self.regressor, "design", Spline().design)(dim)

    def _motion(self, place: tuple[int, int]) -> tuple[tuple[Any, ...], int]:
        """For a step and a piece: the sites with the arrays of their `Transition`, and the simulations spent."""
        (n, piece), own = place, copy(self)  # A thread counts on a copy, and simulates its own problem.
        own.problem, own.simulations = private(self.problem), 0
        sites, *experiment = own._experiment(
            n, piece, _distinct(self.keys[n][piece][0][2])[0], self._design(piece)
        )
        return (sites, *Transition.simulated(self.grid, n, *experiment)), own.simulations

    def _experiment(self, n: int, piece: int, cells: Array, design: Design | None) -> tuple[Any, ...]:
        """Sites, their states and controls in each cell, and the noise to run them on, with its weights."""
        rng, dim = stream(self.task.seed, "continuation", n, piece), len(self.unit_axes[piece])
        if design is None:
            sites, (x, u) = np.empty((0, dim)), self._nodes(n, piece, cells)
        else:
            sites = np.asarray(design.sites(dim, rng), dtype=float)
            if sites.ndim != 2 or sites.shape[1] != dim or not ((sites >= 0) & (sites <= 1)).all():
                raise InputError(
                    f"{type(design).__name__}.sites must return points (M, {dim}) of the unit cube"
                )
            regions = [
                Region(self.layout, n, cell, piece, self.layout.low, self.layout.high) for cell in cells
            ]
            located = [region.locate(sites) for region in regions]
            x, u = map(np.concatenate, zip(*located, strict=True)) if len(located) > 1 else located[0]
        kind, replicates = (design.noise, design.replicates) if design else ("common", self.replicates)
        if not (self.repeats.noisy_motion[n, piece] or self.repeats.noisy_cost[n, piece]):
            kind, replicates = "random", 1
        points, weights = None, np.full(replicates, 1 / replicates)
        if kind == "common":
            points, weights = aligned_normals(self.problem, n, x, u, replicates, rng)
        self.simulations += len(x) * replicates
        return sites, x, u, NoiseSource(kind, replicates, self.problem.noise_dim, rng, points), weights

    def _nodes(self, n: int, piece: int, cells: Array) -> tuple[Array, Array]:
        positions = mesh([self.grid.positions] * len(self.layout.pieces[piece].free))
        states = self.states.reshape(len(self.layout.cells), self.grid.size, -1)[cells]
        x = states.reshape(-1, states.shape[2]).repeat(len(positions), axis=0)
        return x, self.layout.controls(n, x, piece, np.tile(positions, (len(x) // len(positions), 1)))

    def _known_cost(self, n: int, piece: int) -> Array:
        x, u = self._nodes(n, piece, np.arange(len(self.layout.cells)))
        self.simulations += len(x)
        return calm_step(self.problem, n, x, u).cost

    def _kept(self, key: Hashable, make: Callable[[], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Arrays that another step will want again are kept, while there is room."""
        if key in self.cache:
            return self.cache[key]
        self._keep(key, arrays := make())
        return arrays

    def _keep(self, key: Hashable, arrays: tuple[Any, ...]) -> None:
        size = sum(array.nbytes for array in arrays)
        if self.uses[key] > 1:
            self.is_full |= self.cached_bytes + size >= CACHE_BYTES
            if not self.is_full:
                self.cache[key], self.cached_bytes = arrays, self.cached_bytes + size


def _value_at(grid: TableGrid, values: Array, x: Array) -> Array:
    return interpolate(grid.lattice, values, x, grid.layout.cell_of(x), grid.layout.continuous)


def _distinct(labels: tuple[Any, ...]) -> tuple[Array, Array]:
    """The first cell with each label, and which of those stands in for each cell."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    firsts = {label: cell for cell, label in reversed(list(enumerate(labels)))}
    return np.array([firsts[label] for label in places]), np.array([places[label] for label in labels])


def aligned_normals(
    problem: Problem, n: int, x: Array, u: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Weighted normals, most even along the directions of the noise that move the state most.

    Noise with no more dimensions than the state keeps its own axes, which often carry discrete draws.
    """
    dim = problem.noise_dim
    z, weights = weighted_normals(size, dim, rng)
    if dim <= x.shape[1] or size == 1:
        return z, weights
    rows, nudges = rng.integers(len(x), size=64).repeat(2 * dim), np.vstack([np.eye(dim), -np.eye(dim)])
    step = simulate(problem, n, x[rows], u[rows], np.tile(nudges, (64, 1)))
    landed = np.column_stack([step.state, step.cost]).reshape(64, 2, dim, -1)
    slopes = (landed[:, 0] - landed[:, 1]) / (landed.std(axis=(0, 1, 2)) + 1e-300)
    directions = np.linalg.svd(slopes.transpose(0, 2, 1).reshape(-1, dim), full_matrices=False)[2]
    leading = min(dim, max(size // 8, 1))
    if dim > max(
        size // 2, MOST_STRETCHED
    ):  # Too few points to balance every direction, so the leading ones come first.
        z = np.column_stack([balanced_normals(size, leading, rng), z[:, leading:]])
    return np.einsum("sa,ab->sb", z, leading_basis(directions)), weights
