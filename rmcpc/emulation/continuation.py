"""One step's continuation values as a table, and the choice of a control from any continuation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.control_search import Candidates, Choice, by_piece, cheapest
from rmcpc.discretisation.partition import Layout, require_some_control
from rmcpc.emulation.least_risky import rescue
from rmcpc.emulation.table_search import Pieces, least_by_piece, scan
from rmcpc.numerics.multilinear import Lattice, corner_offsets, interpolate, locate
from rmcpc.runtime.checks import Array


class Continuation(Protocol):
    def __call__(self, given: Candidates, /) -> Array:
        """The expected cost from this step on, of taking each candidate and then the policy."""


@dataclass(frozen=True, eq=False)
class TableGrid:
    """The nodes that every step's table shares. The columns are all pieces' control nodes, side by side."""

    layout: Layout
    axes: tuple[Array, ...]
    positions: Array
    columns: Array

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.axes)

    @cached_property
    def piece_lattices(self) -> list[Lattice]:
        return [Lattice.of([*self.axes, *[self.positions] * len(piece.free)]) for piece in self.layout.pieces]

    @cached_property
    def offsets(self) -> Array:
        return corner_offsets(self.lattice)

    @cached_property
    def pieces(self) -> Pieces:
        varies = np.array([piece.high > piece.low for piece in self.layout.pieces])
        dims = varies.sum(axis=1)
        return Pieces(
            self.columns, varies, dims, len(self.positions), np.flatnonzero(dims == 0), np.flatnonzero(dims)
        )

    @cached_property
    def size(self) -> int:
        return int(np.prod(self.lattice.sizes))


@dataclass(frozen=True, eq=False)
class ValueTable:
    """`base` + `values`, by (cell, state node, column). Taking out the base lets single precision serve."""

    grid: TableGrid
    base: float
    values: Array

    @cached_property
    def floors(self) -> Array:
        return least_by_piece(self.values.reshape(-1, self.values.shape[2]), self.grid.columns)

    def __call__(self, given: Candidates) -> Array:
        grid, layout = self.grid, self.grid.layout
        part = self.values[:, :, grid.columns[given.piece] : grid.columns[given.piece + 1]]
        points = np.column_stack([given.x[:, layout.continuous], given.positions])
        return self.base + interpolate(
            grid.piece_lattices[given.piece], part, points, layout.cell_of(given.x)
        )

    def scan(self, n: int, x: Array, admissible: AdmissibleSet | None) -> Choice:
        """The compiled counterpart of `cheapest`."""
        grid, layout = self.grid, self.grid.layout
        cells = layout.cell_of(x)
        first, shares = locate(grid.lattice, x, layout.continuous)
        first += cells * grid.size
        values = self.values.ravel(), first, shares, grid.offsets
        scores, constraints = values, 0
        if admissible is not None and (table := admissible.stage(n).table) is not None:
            first, shares = locate(table.lattice, x, layout.continuous)
            first += (admissible.stage(n).layers * table.scores.shape[1]).take(cells)
            scores = table.scores.ravel(), first, shares, table.offsets
            constraints = table.scores.shape[2]
        ends = layout.ends(n, x)
        require_some_control(n, x, np.asarray(ends[2].any(axis=0)))
        controls, least = scan(values, self.floors, scores, constraints, grid.pieces, ends)
        least += self.base
        return Choice(controls, least, (least == np.inf).astype(float))


def choose(
    layout: Layout,
    n: int,
    x: Array,
    continuation: Continuation,
    admissible: AdmissibleSet | None,
    confirm: bool = True,
) -> Choice:
    """The cheapest admissible control; where there is none, the least risky one, with a risk above zero.

    Training leaves out `confirm`, the checks by simulation that a real decision gets.
    """
    if isinstance(continuation, ValueTable) and (admissible is None or not admissible.stage(n).live.any()):
        choice = continuation.scan(n, x, admissible)
        if admissible is not None and confirm:
            admissible.mend_outside(n, x, continuation, choice)
    elif admissible is None:
        choice = cheapest(layout, n, x, continuation)
    else:
        choice = admissible.best(n, x, continuation, confirm)
    if admissible is not None:
        rescue(admissible, n, x, continuation, choice, confirm)
    return choice


def values_of(layout: Layout, n: int, x: Array, u: Array, continuation: Continuation) -> Array:
    values = np.empty(len(x))
    for given in by_piece(layout, n, x, u):
        values[given.rows] = continuation(given)
    return values
