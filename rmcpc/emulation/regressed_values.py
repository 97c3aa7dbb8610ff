"""Continuation values for many states: regressed on where a step would land with no noise.

The value of (x, u) is the noise-free step's cost, plus a surface at the noise-free next state. That
keeps every kink of the cost exact, and spares the regression the controls' dimensions. Where the
noise's effect depends on (x, u) in some other way, a quadratic in them carries the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.control_search import Candidates
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.model.problem import calm_step, final_cost
from rmcpc.numerics.row_loops import rescale
from rmcpc.regressors.bends import Bends
from rmcpc.regressors.protocol import Regressor, Surface, checked_values
from rmcpc.regressors.spline import Spline
from rmcpc.runtime.checks import Array, finite_array
from rmcpc.runtime.errors import InputError

LEAST_SITES = 150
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
        if layout.problem.features(n, x[:2]) is not None:
            return cls(layout, n)
        x = x[:2_000]
        extras: list[int] = []
        pieces = range(len(layout.pieces)) if n < layout.problem.n_steps else ()
        for extra in [TERMINAL, *pieces][: 4 * MOST_COST_FEATURES]:
            columns = cls(layout, n, (*extras, extra))(x)
            known, cost = columns[:, :-1], columns[:, -1]
            missed = [
                np.sum((cost[rows] - Scaled.fit(Spline(2), known[rows], cost[rows])(known[rows])) ** 2)
                for _, rows in groups(layout.cell_of(x))
            ]
            if sum(missed) > 3e-3 * len(x) * cost.var() > 0 and len(extras) < MOST_COST_FEATURES:
                extras.append(extra)
        return cls(layout, n, tuple(extras))

    def __call__(self, x: Array) -> Array:
        features = self.layout.problem.features(self.n, x)
        if features is None:
            return (
                np.column_stack([x, *(self._cost(extra, x) for extra in self.extras)]) if self.extras else x
            )
        features = finite_array("features", features)
        if features.ndim != 2 or len(features) != len(x):
            raise InputError(f"features must return an array of shape ({len(x)}, k); got {features.shape}")
        return features

    def _cost(self, extra: int, x: Array) -> Array:
        if extra == TERMINAL:
            return final_cost(self.layout.problem, x)
        span = self.layout.span(self.n, x, extra)
        return calm_step(self.layout.problem, self.n, x, (span.low + span.high) / 2).cost


class Experiment(NamedTuple):
    """Sites, and the mean at each of the cost from there on."""

    x: Array
    u: Array
    targets: Array


@dataclass(frozen=True, eq=False)
class RegressedValue:
    """`by_cell` has a surface for each well-visited cell that a step lands in; `pooled` serves the others."""

    describe: Describer
    by_cell: dict[int, Scaled]
    pooled: Scaled
    remainders: dict[int, Scaled]  # by piece

    @classmethod
    def fit(cls, layout: Layout, n: int, data: Experiment, regressor: Regressor) -> "RegressedValue":
        landed, cost, _ = calm_step(layout.problem, n, data.x, data.u)
        # Bends find a cost's kinks by themselves, and are misled by its sharp ones as inputs.
        describe = (
            Describer(layout, n + 1)
            if isinstance(regressor, Bends)
            else Describer.suited(layout, n + 1, landed)
        )
        inputs, cells, origins = describe(landed), layout.cell_of(landed), _origins(describe, data.x, data.u)
        common = [(cell, rows) for cell, rows in groups(cells) if len(rows) >= LEAST_SITES]
        everything = data.targets - cost
        rest = np.zeros(len(cost))
        # The two parts are fitted in turn, since each can pass for some of the other.
        for _ in range(3):
            targets = everything - rest
            by_cell = {cell: Scaled.fit(regressor, inputs[rows], targets[rows]) for cell, rows in common}
            if len(common) == len(layout.cells):
                pooled = next(iter(by_cell.values()))
            else:
                pooled = Scaled.fit(Spline(2, 0), inputs, targets)
            value = cls(describe, by_cell, pooled, {})
            misses = everything - value._landing(landed)
            rest = np.zeros(len(cost))
            for piece, rows in groups(layout.piece_of(data.u)):
                if remainder := _remainder(origins[rows], misses[rows], everything.std()):
                    value.remainders[piece], rest[rows] = remainder, remainder(origins[rows])
            if not value.remainders:
                break
        return value

    def __call__(self, given: Candidates) -> Array:
        landed, cost, _ = calm_step(self.describe.layout.problem, self.describe.n - 1, given.x, given.u)
        values = cost + self._landing(landed)
        if given.piece in self.remainders:
            values += self.remainders[given.piece](_origins(self.describe, given.x, given.u))
        return values

    def _landing(self, landed: Array) -> Array:
        inputs, parts = self.describe(landed), groups(self.describe.layout.cell_of(landed))
        if len(parts) == 1:
            return self.by_cell.get(parts[0][0], self.pooled)(inputs)
        values = np.empty(len(landed))
        for cell, rows in parts:
            values[rows] = self.by_cell.get(cell, self.pooled)(inputs.take(rows, axis=0))
        return values


def _remainder(origins: Array, misses: Array, scale: float) -> Scaled | None:
    """A quadratic for the misses, if it explains clearly more of them than chance would."""
    if len(misses) < LEAST_SITES:
        return None
    remainder = Scaled.fit(Spline(2, 0), origins, misses)
    terms, explained = (len(remainder.used) + 1) * (len(remainder.used) + 2) / 2, remainder(origins).var()
    chance = max(0.03, 2.5 * terms / len(misses)) * misses.var()
    return remainder if explained > max(chance, (1e-5 * scale) ** 2) else None


def _origins(describe: Describer, x: Array, u: Array) -> Array:
    return np.column_stack([Describer(describe.layout, describe.n - 1)(x), u])
