"""The fitted models of one distinct step, and the table that makes them quick to ask."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmcpc.admissible.adaptive.edge import Edge
from rmcpc.admissible.adaptive.offset import Offset
from rmcpc.admissible.adaptive.scenarios import Scenarios
from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import Samples
from rmcpc.discretisation.control_search import Candidates
from rmcpc.discretisation.partition import Region
from rmcpc.discretisation.resolution import Resolution, table_resolution
from rmcpc.numerics.multilinear import Lattice, Table, corner_offsets, interpolate, mesh
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

MOST_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Fit:
    """One constraint on one region. `direct` scores by simulation, for states the model does not cover.

    If `checked`, the model only guides the search, and `direct` confirms each decision.
    """

    region: Region
    model: Any
    direct: Simulated
    samples: Samples | None
    checked: bool = False
    untabulated: bool = False

    @property
    def is_exact(self) -> bool:
        return self.direct.is_exact

    @cached_property
    def is_tabulated(self) -> bool:
        """Whether the quick scores are read from a table. One would only blur a constraint with no noise."""
        return not (self.is_exact or self.untabulated or table_resolution(self.region.layout) is None)

    @property
    def check(self) -> Simulated | None:
        """What confirms each decision, if anything does."""
        return self.model.check if isinstance(self.model, Offset) else self.direct if self.checked else None

    def score(self, given: Candidates) -> Array:
        if isinstance(self.model, Simulated | Scenarios):
            return self.model.score_at(given.x, given.u)
        sites = self.region.sites(given.x, given.positions)
        if isinstance(self.model, Offset):
            return self.model.score_at(sites, given.x, given.u)
        return model_scores(self.model, sites)


def model_scores(model: Any, sites: Array) -> Array:
    scores = np.asarray(model.score(sites), dtype=float)
    if scores.shape != (len(sites),) or not np.isfinite(scores).all():
        raise InputError(
            f"{type(model).__name__}.score must return one finite number for each site; "
            "rmcpc.admissible.check_estimator finds the fault"
        )
    return scores


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """Scores by (layer, state node, constraint, column); the columns are every piece's control nodes."""

    axes: tuple[Array, ...]
    positions: Array
    columns: Array
    scores: Array

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.axes)

    @cached_property
    def offsets(self) -> Array:
        return corner_offsets(self.lattice)

    @cached_property
    def _by_piece(self) -> dict[tuple[int, int], tuple[Lattice, Array]]:
        return {}

    def at(self, piece: int, constraint: int, layers: Array, states: Array, positions: Array) -> Array:
        if (piece, constraint) not in self._by_piece:
            lattice = Lattice.of([*self.axes, *[self.positions] * positions.shape[1]])
            part = self.scores[:, :, constraint, self.columns[piece] : self.columns[piece + 1]]
            self._by_piece[piece, constraint] = lattice, np.ascontiguousarray(part)
        return interpolate(*self._by_piece[piece, constraint], np.column_stack([states, positions]), layers)


@dataclass(frozen=True, eq=False)
class Stage:
    """`fits` is indexed by layer, piece and constraint. Cells that behave alike share a layer."""

    layers: Array  # of each cell
    fits: list[list[list[Fit]]]
    table: ScoreTable | None

    @cached_property
    def live(self) -> Array:
        """By (piece, constraint): whether the models are asked at each decision, as `table` does not hold them."""
        tabulated = [[[fit.is_tabulated for fit in piece] for piece in layer] for layer in self.fits]
        return ~np.all(tabulated, axis=0)

    @cached_property
    def noisy(self) -> list[Fit]:
        """The distinct fits whose excess the noise moves."""
        fits = (fit for layer in self.fits for piece in layer for fit in piece if not fit.is_exact)
        return list(dict.fromkeys(fits))

    @cached_property
    def is_checked(self) -> bool:
        return any(fit.check for fit in self.noisy)

    @cached_property
    def is_flat(self) -> bool:
        """Whether some excess is flat where it is safe, so that its simulated score moves in steps."""
        return any(fit.direct.by_probit for fit in self.noisy)

    @cached_property
    def screen(self) -> TailSample:
        """A small sample of the noise that reaches the failures of every constraint."""
        by_constraint: dict[int, list[TailSample]] = {}
        for fit in self.noisy:
            by_constraint.setdefault(fit.direct.constraint, []).append(fit.direct.screen or fit.direct.sample)
        parts = [max(each, key=len) for each in by_constraint.values()] or [self.fits[0][0][0].direct.sample]
        weights = np.concatenate([part.weights for part in parts]) / len(parts)
        return TailSample(np.vstack([part.z for part in parts]), weights)


def tabulate(
    fits: list[list[list[Fit]]], resolution: Resolution, rng: np.random.Generator
) -> ScoreTable | None:
    learned = [fit for layer in fits for piece in layer for fit in piece if fit.is_tabulated]
    if not learned:
        return None
    layout = learned[0].region.layout
    columns = resolution.columns(layout)
    room = MOST_ENTRIES / (len(fits) * len(fits[0][0]) * columns[-1])
    axes = [_knots(learned, axis, resolution.states) for axis in range(len(layout.continuous))]
    while np.prod([len(axis) for axis in axes]) > max(room, resolution.states ** len(axes)):
        longest = int(np.argmax([len(axis) for axis in axes]))
        axes[longest] = np.append(axes[longest][:-1:2], 1.0)
    nodes = int(np.prod([len(axis) for axis in axes]))
    scores = np.zeros((len(fits), nodes, len(fits[0][0]), columns[-1]), dtype=np.float32)
    tabulated: dict[Fit, Array] = {}
    for layer, pieces in enumerate(fits):
        for piece, constraints in enumerate(pieces):
            grid = (*axes, *[resolution.positions] * len(layout.pieces[piece].free))
            for constraint, fit in enumerate(constraints):
                if not fit.is_tabulated:
                    continue
                if fit not in tabulated:
                    tabulated[fit] = _on_grid(fit.model, grid, rng).reshape(nodes, -1)
                scores[layer, :, constraint, columns[piece] : columns[piece + 1]] = tabulated[fit]
    ends = zip(axes, layout.risky_low, layout.risky_high, strict=True)
    in_units = tuple(low + axis * (high - low) for axis, low, high in ends)
    return ScoreTable(in_units, resolution.positions, columns, scores)


def _on_grid(model: Any, grid: tuple[Array, ...], rng: np.random.Generator) -> Array:
    values = model_scores(model, mesh(grid))
    if isinstance(model, Scenarios):  # Its table was checked as it was fitted; only the rounding is left.
        return values + 1e-6 * np.abs(values).max() * bool(grid)
    if getattr(model, "cautious", False) and grid:
        return values + _interpolation_margin(model, Table(grid, values), rng)
    return values


def _knots(fits: list[Fit], axis: int, nodes: int) -> Array:
    """Nodes that serve every model: its own if it has any, and evenly spaced ones for the rest."""
    even = np.linspace(0, 1, nodes + nodes // 4 * (len(fits[0].region.low) < 3))
    knots = [fit.model.knots(axis) if isinstance(fit.model, Edge | Scenarios) else even for fit in fits]
    return np.unique(np.concatenate(knots).round(12))


def _interpolation_margin(model: Any, table: Table, rng: np.random.Generator) -> float:
    """How far the table understates the model on its own edge, at all but one site in a hundred."""
    ends = rng.random((8_192, len(table.axes)))
    safe = table(ends) <= 0
    size = min(np.count_nonzero(safe), np.count_nonzero(~safe), 1_024)
    if not size:
        return 0.0
    inner, outer = ends[safe][:size], ends[~safe][:size]
    for _ in range(16):
        middle = (inner + outer) / 2
        admitted = (table(middle) <= 0)[:, None]
        inner, outer = np.where(admitted, middle, inner), np.where(admitted, outer, middle)
    return max(float(np.quantile(model_scores(model, inner) - table(inner), 0.99)), 0.0)
