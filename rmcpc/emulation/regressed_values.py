"""A regression's inputs, its surface on inputs of any scale, and the continuation values of version 0.1.

The last are the noise-free step's cost, plus a surface at the noise-free next state, plus a quadratic
in the state and control. They are only loaded and evaluated: `expected_values.py` has their successor.
"""

from dataclasses import dataclass

import numpy as np

from rmcpc.discretisation.control_search import Candidates
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.model.problem import calm_step, features_at, final_cost
from rmcpc.numerics.row_loops import rescale
from rmcpc.regressors.protocol import Regressor, Surface, checked_values
from rmcpc.regressors.spline import Spline
from rmcpc.runtime.checks import Array

MOST_COST_FEATURES = 3
TERMINAL = -1


@dataclass(frozen=True, eq=False)
class Scaled:
    """A surface on the box that its inputs filled. Beyond the box it stays constant, and it keeps within `limits`."""

    surface: Surface | None
    used: Array
    low: Array
    width: Array
    limits: tuple[float, float]

    @classmethod
    def fit(cls, regressor: Regressor, inputs: Array, targets: Array) -> "Scaled":
        used = np.flatnonzero(np.ptp(inputs, axis=0) > 1e-12 * np.abs(inputs).max(axis=0, initial=0))
        low, width = inputs[:, used].min(axis=0), np.ptp(inputs[:, used], axis=0)
        varies = len(used) and np.ptp(targets) > 0
        surface = regressor.fit((inputs[:, used] - low) / width, targets) if varies else None
        slack = np.ptp(targets) / 10 if varies else -np.ptp(targets) / 2
        return cls(surface, used, low, width, (float(targets.min() - slack), float(targets.max() + slack)))

    def __call__(self, inputs: Array) -> Array:
        if self.surface is None:
            return np.full(len(inputs), self.limits[0])
        sites = np.empty((len(inputs), len(self.used)))
        rescale(np.ascontiguousarray(inputs), self.used, self.low, self.width, sites)
        return np.clip(checked_values(self.surface, self.surface.predict(sites), (len(sites),)), *self.limits)


@dataclass(frozen=True, eq=False)
class Describer:
    """The regression's inputs at the states that enter step n.

    They are the problem's features if it has any. Otherwise they are the states, with the costs in
    `extras`: a piece's noise-free cost, such as an option's payoff, or the terminal cost.
    """

    layout: Layout
    n: int
    extras: tuple[int, ...] = ()

    @classmethod
    def suited(cls, layout: Layout, n: int, x: Array) -> "Describer":
        """Keep the costs that a spline in the states cannot stand in for."""
        if features_at(layout.problem, n, x[:2]) is not None:
            return cls(layout, n)
        x = x[:2_000]
        extras: list[int] = []
        pieces = range(len(layout.pieces)) if n < layout.problem.n_steps else ()
        for extra in [TERMINAL, *pieces][: 4 * MOST_COST_FEATURES]:
            columns = cls(layout, n, (*extras, extra))(x)
            columns /= np.abs(columns).max(axis=0) + 1e-300  # So that a huge penalty has a finite square.
            known, cost = columns[:, :-1], columns[:, -1]
            missed = [
                np.sum((cost[rows] - Scaled.fit(Spline(2), known[rows], cost[rows])(known[rows])) ** 2)
                for _, rows in groups(layout.cell_of(x))
            ]
            if sum(missed) > 3e-3 * len(x) * cost.var() > 0 and len(extras) < MOST_COST_FEATURES:
                extras.append(extra)
        return cls(layout, n, tuple(extras))

    def __call__(self, x: Array) -> Array:
        if (features := features_at(self.layout.problem, self.n, x)) is not None:
            return features
        return np.column_stack([x, *(self._cost(extra, x) for extra in self.extras)]) if self.extras else x

    def _cost(self, extra: int, x: Array) -> Array:
        if extra == TERMINAL:
            return final_cost(self.layout.problem, x)
        span = self.layout.span(self.n, x, extra)
        return calm_step(self.layout.problem, self.n, x, (span.low + span.high) / 2).cost


@dataclass(frozen=True, eq=False)
class RegressedValue:
    """`by_cell` has a surface for each well-visited cell that a step lands in; `pooled` serves the others."""

    describe: Describer
    by_cell: dict[int, Scaled]
    pooled: Scaled
    remainders: dict[int, Scaled]  # by piece

    def __call__(self, given: Candidates) -> Array:
        layout, n = self.describe.layout, self.describe.n - 1
        landed, cost, _ = calm_step(layout.problem, n, given.x, given.u)
        inputs, values = self.describe(landed), cost.copy()
        for cell, rows in groups(layout.cell_of(landed)):
            values[rows] += self.by_cell.get(cell, self.pooled)(inputs.take(rows, axis=0))
        if given.piece in self.remainders:
            values += self.remainders[given.piece](np.column_stack([Describer(layout, n)(given.x), given.u]))
        return values
