"""Continuation values from a function of the state alone: the mean of a step's cost and of the value reached."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmcpc.discretisation.control_search import Candidates
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.emulation.regressed_values import Describer
from rmcpc.model.problem import final_cost, simulate
from rmcpc.numerics.row_loops import outside_rows
from rmcpc.regressors.bends import BentSurface
from rmcpc.runtime.checks import Array

# Rows simulated at once: few enough that their arrays stay in the processor's cache.
BATCH = 8_192
# The parabola beyond a box passes through three points within it, this share of its width apart.
STRIDE = 0.06
MOST_LOG = 300  # Far past any real cost, yet its square is finite.

OfStates = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Extended:
    """A surface fitted in a box. Beyond it, it goes on as a convex parabola, and never falls.

    So a search over controls gains nothing by leaving the region that was learned. With an `asymptote`,
    the surface is the logarithm of the height above that. The surface and its box take the logarithms of the
    inputs in `logged`.
    """

    surface: BentSurface
    low: Array
    high: Array
    asymptote: float | None = None
    logged: tuple[int, ...] = ()

    @cached_property
    def _ends(self) -> Array:
        margin = np.where(self.high > self.low, 0, np.inf)  # An input that never varied does not count.
        return np.column_stack([self.low - margin, self.high + margin])[:, None].copy()

    def __call__(self, inputs: Array) -> Array:
        inputs = inputs.copy() if self.logged else inputs
        for (
            column
        ) in self.logged:  # Zero has no logarithm, so it counts as a tenth of the least that was fitted.
            inputs[:, column] = np.log(np.maximum(inputs[:, column], np.exp(self.low[column]) / 10))
        values, rows = self.surface.predict(inputs), outside_rows(inputs, self._ends)
        if len(rows):
            outside = inputs.take(rows, axis=0)
            nearest = np.clip(outside, *self._ends[:, 0].T)
            strides = (np.abs(outside - nearest) / (STRIDE * (self.high - self.low) + 1e-100)).max(axis=1)
            inward = (nearest - outside) / strides[:, None]
            points = np.concatenate([nearest, nearest + inward, nearest + 2 * inward])
            face, near, far = self.surface.predict(points).reshape(3, -1)
            rise = strides * (face - near + (strides + 1) / 2 * np.maximum(face - 2 * near + far, 0))
            values[rows] = face + np.maximum(rise, 0)
        return values if self.asymptote is None else self.asymptote + np.exp(np.minimum(values, MOST_LOG))


@dataclass(frozen=True, eq=False)
class StateValue:
    """A function of the inputs that `describe` gives at a step's states. `pooled` serves cells with no fit."""

    describe: Describer
    by_cell: dict[int, OfStates]
    pooled: OfStates

    def __call__(self, x: Array) -> Array:
        inputs = self.describe(x)
        if not self.by_cell:
            return self.pooled(inputs)
        values = np.empty(len(x))
        for cell, rows in groups(self.describe.layout.cell_of(x)):
            values[rows] = self.by_cell.get(cell, self.pooled)(inputs.take(rows, axis=0))
        return values


@dataclass(frozen=True, eq=False)
class Expectation:
    """Σ weight × (cost + discount × onward(next state)) over the rows of `noise`. None is the terminal cost.

    With one row of zeros, `onward` is the value of the post-decision state.
    """

    layout: Layout
    n: int
    noise: Array
    weights: Array
    discount: float
    onward: OfStates | None

    def __call__(self, given: Candidates) -> Array:
        return self.at(given.x, given.u)

    def at(self, x: Array, u: Array) -> Array:
        problem, points = self.layout.problem, len(self.weights)
        means, size = np.empty(len(x)), max(BATCH // points, 1)
        noise = np.tile(self.noise, (min(size, len(x)), 1))
        for start in range(0, len(x), size):
            states, controls = x[start : start + size], u[start : start + size]
            if points > 1:
                states, controls = states.repeat(points, axis=0), controls.repeat(points, axis=0)
            landed, costs, _ = simulate(problem, self.n, states, controls, noise[: len(states)])
            later = final_cost(problem, landed) if self.onward is None else self.onward(landed)
            totals = (costs + self.discount * later).reshape(-1, points)
            means[start : start + size] = np.einsum("sr,r->s", totals, self.weights)
        return means
