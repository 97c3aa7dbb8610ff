"""The states that the controls move, and a grid of them for each path. The others follow from the noise."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.model.problem import simulate
from rmcpc.numerics.multilinear import mesh
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import stream

PROBES, PROBED_STEPS = 512, 200
# Nodes between the ends of each axis, by the number of continuous states that move. They must be even.
INNER_NODES = {0: 0, 1: 12, 2: 8}


@dataclass(frozen=True, eq=False)
class MovedStates:
    """Columns of the state: those that move, of each kind, and those that no control reaches."""

    layout: Layout
    finite: list[int]
    continuous: list[int]
    free: list[int]

    @classmethod
    def of(cls, layout: Layout) -> "MovedStates":
        moved = moved_columns(layout)
        finite, continuous = (
            [i for i in kind.tolist() if moved[i]] for kind in (layout.finite, layout.continuous)
        )
        if len(continuous) not in INNER_NODES:
            names = ", ".join(list(layout.problem.states)[i] for i in continuous)
            raise InputError(
                f"the controls move {len(continuous)} continuous states ({names}), and a lower bound needs a "
                f"grid over them on every path; the limit is {max(INNER_NODES)}. Declare as Finite those that "
                "take few values, or compare the policy with others by rmcpc.compare"
            )
        return cls(layout, finite, continuous, np.flatnonzero(~moved).tolist())

    @property
    def levels(self) -> list[Array]:
        return [
            levels
            for i, levels in zip(self.layout.finite, self.layout.levels, strict=True)
            if i in self.finite
        ]

    @property
    def n_nodes(self) -> int:
        dim = len(self.continuous)
        return int(math.prod(map(len, self.levels)) * (INNER_NODES[dim] + 2) ** dim)

    def grids(self, own: Array, visited: Array) -> tuple["Grid", "Grid", Array]:
        """A fine and a coarse grid through each path's `own` state, and the coarse nodes' places in the fine.

        Half of the nodes spread over the interval, and half follow the `visited` states.
        """
        inner, spaces = INNER_NODES[len(self.continuous)], list(self.layout.problem.states.values())
        fine = [np.tile(levels, (len(own), 1)) for levels in self.levels]
        kept = [np.tile(np.arange(len(levels)), (len(own), 1)) for levels in self.levels]
        for i in self.continuous:
            seen = np.sort(visited[:, i])
            low, high = (
                min(spaces[i].low, seen[0], own[:, i].min()),
                max(spaces[i].high, seen[-1], own[:, i].max()),
            )
            knots = np.unique(np.r_[low, np.quantile(seen, np.linspace(0, 1, 33)), high])
            ranks = (np.searchsorted(seen, knots) + np.searchsorted(seen, knots, side="right")) / (
                2 * len(seen)
            )
            shares = (knots - low) / (high - low) + ranks
            shares = (shares - shares[0]) / (shares[-1] - shares[0])
            place, offset = np.divmod(np.interp(own[:, i, None], knots, shares) * inner, 1)
            ends = np.ones_like(place)
            fine.append(
                np.interp(np.hstack([0 * ends, (offset + np.arange(inner)) / inner, ends]), shares, knots)
            )
            kept.append(
                np.hstack([0 * ends, 1 + place % 2 + np.arange(0, inner, 2), (inner + 1) * ends]).astype(int)
            )
        places = np.zeros((len(own), 1), dtype=int)
        for axis, part in zip(fine, kept, strict=True):
            places = (places[:, :, None] * axis.shape[1] + part[:, None]).reshape(len(own), -1)
        coarse = [np.take_along_axis(axis, part, axis=1) for axis, part in zip(fine, kept, strict=True)]
        return Grid(self, fine), Grid(self, coarse), places


class Grid(NamedTuple):
    """For each moved state, finite ones first, its nodes on each path (paths, nodes)."""

    moved: MovedStates
    axes: list[Array]

    def states(self, own: Array) -> Array:
        """Every node as a whole state (paths, nodes, states), with the free states of `own`."""
        index = mesh([np.arange(axis.shape[1]) for axis in self.axes]).astype(int)
        x = own[:, None].repeat(len(index), axis=1)
        for column, axis, at in zip(self._columns, self.axes, index.T, strict=True):
            x[..., column] = axis[:, at]
        return x

    def read(self, table: Array, paths: Array, x: Array) -> tuple[Array, Array]:
        """Interpolate a table (paths, nodes) at each row's state, and say which lie off the grid."""
        corners, off = [], np.zeros(len(x), dtype=bool)
        for column, axis in zip(self._columns, self.axes, strict=True):
            nodes, value = axis.take(paths, axis=0), x[:, column]
            if column in self.moved.finite:
                distances = np.abs(nodes - value[:, None])
                corners.append([(distances.argmin(axis=1), 1.0)])
                beyond = distances.min(axis=1)
            else:
                left = np.count_nonzero(nodes[:, 1:-1] <= value[:, None], axis=1)
                low, high = axis[paths, left], axis[paths, left + 1]
                share = np.clip((value - low) / np.where(high > low, high - low, 1), 0, 1)
                corners.append([(left, 1 - share), (left + 1, share)])
                beyond = np.maximum(nodes[:, 0] - value, value - nodes[:, -1])
            off |= beyond > 1e-6 * (axis[0, -1] - axis[0, 0])
        result, shape = np.zeros(len(x)), [axis.shape[1] for axis in self.axes]
        for corner in itertools.product(*corners):
            node = np.ravel_multi_index([at for at, _ in corner], shape) if corner else 0
            result += math.prod(weight for _, weight in corner) * table[paths, node]
        return result, off

    @property
    def _columns(self) -> list[int]:
        return self.moved.finite + self.moved.continuous


def moved_columns(layout: Layout) -> Array:
    """Which states change with the control, or with a state that does."""
    problem, rng = layout.problem, stream(0, "moved states")
    steps = np.unique(
        np.linspace(0, min(problem.period or math.inf, problem.n_steps) - 1, PROBED_STEPS).round()
    )
    moved, known = np.zeros(len(problem.states), dtype=bool), -1
    while known < (known := int(moved.sum())):
        for n in steps.astype(int).tolist():
            x, other = (layout.some_states(rng.random((PROBES, 1 + len(layout.low)))) for _ in range(2))
            z, reached = 1.5 * rng.standard_normal((PROBES, problem.noise_dim)), []
            for states in (x, np.where(moved, other, x)):
                u = layout.some_controls(n, states, rng.random((PROBES, 1 + len(problem.controls))))
                reached.append(simulate(problem, n, states, u, z).state)
            moved |= differ(*reached).any(axis=0)
    return moved


def differ(one: Array, other: Array) -> Array:
    """By more than rounding, against the size of each column."""
    return np.asarray(np.abs(one - other) > 1e-9 * np.abs(one).max(axis=0, initial=0))
