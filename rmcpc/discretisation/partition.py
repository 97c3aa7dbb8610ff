"""How a problem's states and controls divide into parts that are each fitted separately.

A *cell* is one combination of the finite states' values. A *piece* is one combination of the
controls' intervals and points, so {0} ∪ [1, 10] has two. Within a piece, each free component is
addressed by its *position* from 0 to 1 between its ends, which the hard limits may draw in.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.model.problem import Problem, limits_at, validate
from rmcpc.model.snapshots import snapshots
from rmcpc.numerics.row_loops import add_level, limited_ends, rescale
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

MOST_COMBINATIONS = 20_000


class Piece(NamedTuple):
    low: Array
    high: Array
    free: Array  # the components that vary


class Span(NamedTuple):
    """A piece at some states: its ends (M or 1, controls), and where the hard limits leave any of it."""

    low: Array
    high: Array
    free: Array
    available: Array

    def controls(self, positions: Array) -> Array:
        if len(self.free) == self.low.shape[1] > 1:  # Whole arrays are quicker than their columns.
            return np.where(positions >= 1, self.high, self.low + positions * (self.high - self.low))
        u = np.empty((len(positions), self.low.shape[1]))
        u[:] = self.low
        for column, component in enumerate(self.free):
            low, high, share = self.low[:, component], self.high[:, component], positions[:, column]
            control = np.multiply(share, high - low, out=u[:, component])
            control += low
            np.copyto(control, high, where=share >= 1)
        return u

    def positions(self, u: Array) -> Array:
        low, width = self.low[:, self.free], (self.high - self.low)[:, self.free]
        return np.clip((u[:, self.free] - low) / np.where(width > 0, width, 1), 0, 1)

    def take(self, rows: Array) -> "Span":
        return Span(self.low.take(rows, 0), self.high.take(rows, 0), self.free, self.available[rows])


@dataclass(eq=False)
class Layout:
    problem: Problem

    def __post_init__(self) -> None:
        problem = self.problem
        validate(problem)
        self.snapshots = snapshots(problem)
        spaces, controls = list(problem.states.values()), list(problem.controls.values())
        is_finite = np.array([space.is_finite for space in spaces])
        self.finite, self.continuous = np.flatnonzero(is_finite), np.flatnonzero(~is_finite)
        self.low = np.array([spaces[i].low for i in self.continuous])
        self.high = np.array([spaces[i].high for i in self.continuous])
        risky = list({**problem.states, **(problem.risky_states or {})}.values())
        self.risky_low = np.array([risky[i].low for i in self.continuous])
        self.risky_high = np.array([risky[i].high for i in self.continuous])
        self.levels = [np.array(spaces[i].pieces)[:, 0] for i in self.finite]
        combinations = math.prod(map(len, self.levels)) * math.prod(len(space.pieces) for space in controls)
        if combinations > MOST_COMBINATIONS:
            raise InputError(
                f"the finite states and controls have {combinations:,} combinations, each fitted separately, "
                f"which needs about {combinations * problem.n_steps * 1e-5:,.1f} GB; the limit is "
                f"{MOST_COMBINATIONS:,}. Declare the longest Finite lists as an Interval instead"
            )
        self.cells = np.array(list(itertools.product(*self.levels)))
        ends = [np.array(part).T for part in itertools.product(*(space.pieces for space in controls))]
        self.pieces = [Piece(low, high, np.flatnonzero(high > low)) for low, high in ends]
        self._lows, self._highs = (np.array([piece[side] for piece in ends]) for side in (0, 1))
        self._middles = [(levels[1:] + levels[:-1]) / 2 for levels in self.levels]

    def cell_of(self, x: Array) -> Array:
        """The index of each state's cell; a value between two levels counts as the nearer."""
        index = np.zeros(len(x), dtype=np.int64)
        for column, middles in zip(self.finite.tolist(), self._middles, strict=True):
            add_level(index, x, column, middles)
        return index

    def piece_of(self, u: Array) -> Array:
        """The index of the piece nearest to each control."""
        index = np.zeros(len(u), dtype=np.int64)
        for column, space in zip(u.T, self.problem.controls.values(), strict=True):
            gaps = [np.maximum(np.maximum(low - column, column - high), 0) for low, high in space.pieces]
            index = index * len(gaps) + np.argmin(gaps, axis=0)
        return index

    def states(self, cell: int | Array, continuous: Array) -> Array:
        x = np.empty((len(continuous), len(self.problem.states)))
        for columns, values in ((self.continuous, continuous.T), (self.finite, self.cells[cell].T)):
            for column, value in zip(columns, values, strict=True):  # Far quicker than indexing by a list.
                x[:, column] = value
        return x

    def ends(self, n: int, x: Array, pieces: slice = slice(None)) -> tuple[Array, Array, Array]:
        """Low ends, high ends and availability, by piece and then by row: one row for all without hard limits."""
        lows, highs, limits = self._lows[pieces], self._highs[pieces], limits_at(self.problem, n, x)
        if limits is None:
            return lows[:, None], highs[:, None], np.ones((len(lows), 1), dtype=bool)
        return limited_ends(lows, highs, *limits)

    def spans(self, n: int, x: Array, pieces: slice = slice(None)) -> list[Span]:
        ends = [
            part if part.shape[1] == len(x) else part.repeat(len(x), 1) for part in self.ends(n, x, pieces)
        ]
        by_piece = zip(self.pieces[pieces], *ends, strict=True)
        return [Span(low, high, piece.free, available) for piece, low, high, available in by_piece]

    def span(self, n: int, x: Array, piece: int) -> Span:
        return self.spans(n, x, slice(piece, piece + 1))[0]

    def controls(self, n: int, x: Array, piece: int, positions: Array) -> Array:
        """The controls at these positions. Unlike `span`, it does not copy the ends to every row."""
        low, high, available = (part[0] for part in self.ends(n, x, slice(piece, piece + 1)))
        return Span(low, high, self.pieces[piece].free, available).controls(positions)

    def some_states(self, tastes: Array) -> Array:
        """States from uniform numbers: the first picks a cell, and the rest a place in the box."""
        cells = np.minimum(tastes[:, 0] * len(self.cells), len(self.cells) - 1).astype(int)
        return self.states(cells, self.low + tastes[:, 1:] * (self.high - self.low))

    def some_controls(self, n: int, x: Array, tastes: Array) -> Array:
        """Allowed controls, from uniform numbers: the first picks a piece, the rest a place in it."""
        spans = self.spans(n, x)
        available = np.cumsum([span.available for span in spans], axis=0)
        require_some_control(n, x, available[-1] > 0)
        pieces = np.minimum((available <= tastes[:, 0] * available[-1]).sum(axis=0), len(spans) - 1)
        u = np.empty((len(x), len(self.problem.controls)))
        for piece, rows in groups(pieces):
            u[rows] = spans[piece].take(rows).controls(np.clip(1.1 * tastes[rows, 1:] - 0.05, 0, 1))
        return u


@dataclass(frozen=True, eq=False)
class Region:
    """One step, cell and piece. A *site* is a point of its unit cube: continuous states, then positions."""

    layout: Layout
    n: int
    cell: int
    piece: int
    low: Array
    high: Array

    @property
    def dim(self) -> int:
        return len(self.low) + len(self.layout.pieces[self.piece].free)

    def locate(self, sites: Array) -> tuple[Array, Array]:
        """The states and controls at these sites."""
        split = len(self.low)
        x = self.layout.states(self.cell, self.low + sites[:, :split] * (self.high - self.low))
        return x, self.layout.controls(self.n, x, self.piece, sites[:, split:])

    def sites(self, x: Array, positions: Array) -> Array:
        """The nearest sites of the unit cube."""
        sites = np.empty((len(x), self.dim))
        rescale(x, self.layout.continuous, self.low, self.high - self.low, sites)
        sites[:, len(self.low) :] = positions
        return sites


def require_some_control(n: int, x: Array, has_control: Array) -> None:
    if not has_control.all():
        state = x[has_control.argmin()].tolist()
        raise InputError(f"control_limits leave no control at step {n} in state {state}; widen them there")


def groups(labels: Array) -> list[tuple[int, Array]]:
    """Each distinct label with the rows that carry it."""
    if not len(labels) or labels.min() == labels.max():
        return [(int(label), np.arange(len(labels))) for label in labels[:1]]
    order = np.argsort(labels, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [(int(labels[rows[0]]), rows) for rows in parts]
