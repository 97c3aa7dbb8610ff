"""Learning the best decision for each observable state, from noisy gradients.

This is Algorithm 1 in the supplement to Hannah, Powell and Blei, "Nonparametric density estimation for
stochastic optimization with an observable state variable". For a state, weigh the past observations,
fit increasing slopes to each decision's gradients, and minimise the sum of their integrals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array, finite_array, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed, stream
from rmcpc.search.contextual.marginals import Marginal, minimise_sum
from rmcpc.search.contextual.weights import Kernel, Weigh, Weights
from rmcpc.search.feasible_region import Region, vector

REFIT_GROWTH = 1.5
NEGLIGIBLE = 1e-4  # of the largest weight


@dataclass(frozen=True, eq=False)
class Approximation:
    """What the learner believes at one state, and the observations behind it."""

    state: Array
    states: Array  # (n, p)
    decisions: Array  # (n, d)
    gradients: Array  # (n, d)
    weights: Array  # (n,), summing to 1
    marginals: list[Marginal]  # the cost is their sum, up to a constant
    best: Array


class ContextualLearner:
    """Learns the decision within `bounds` that minimises a convex cost in each state, from noisy gradients.

    `linear=(A, b)` adds A x ≤ b. `weights` is `Kernel()` unless given. `initial_slopes` stand in for the
    gradient until one is observed. `exploration` scales the shrinking noise that `decide` adds; at 0 it
    is greedy, and may stall. `refine` moves neighbours' decisions along the local trend in the state and
    smooths the slopes; without it the algorithm is as published.
    """

    def __init__(
        self,
        bounds: Any,
        seed: int | None = None,
        *,
        linear: Any = None,
        weights: Weights | None = None,
        exploration: float = 1.0,
        refine: bool = True,
        initial_slopes: Any = None,
    ) -> None:
        self.seed = resolve_seed(seed)
        self._region = Region.of(bounds, linear)
        self._span = self._region.high - self._region.low
        if not np.isfinite(self._span).all():
            raise InputError("the learner needs finite bounds on every decision")
        self._weights = Kernel() if weights is None else weights
        if isinstance(self._weights, type) or not hasattr(self._weights, "fit"):
            raise InputError(f"weights must be an object such as rmcpc.search.Kernel(); got {weights!r}")
        self._exploration = number("exploration", exploration, least=0)
        self._refine = refine
        d = len(self._span)
        self._initial = np.zeros(d) if initial_slopes is None else vector("initial_slopes", initial_slopes, d)
        self._rng = stream(self.seed, "explore")
        self._rows = np.empty((0, 0))  # decision, gradient and state, with room to grow
        self._n = 0
        self._fitted: tuple[int, Weigh] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fitted": None}  # It is rebuilt, exactly, on first use.

    @property
    def n_observations(self) -> int:
        return self._n

    def decide(self, state: Any) -> Array:
        """A feasible decision near the best, perturbed so that there is something to learn from it."""
        belief = self.approximation(state)
        spread = 0.3 * self._span / (1 + self._n) ** (1 / 3)
        if self._rng.random() > 0.1:  # Mostly stay where the slope turns, however wide the bounds are.
            spread = np.clip([marginal.turn() / 2 for marginal in belief.marginals], spread / 30, spread)
        noise = self._exploration * spread * self._rng.standard_normal(len(spread))
        return self._region.project(belief.best + noise, self._span)

    def observe(self, state: Any, decision: Any, gradient: Any) -> None:
        """Record the gradient of the cost in the decision, from one outcome."""
        d = len(self._span)
        row = np.concatenate(
            [vector("decision", decision, d), vector("gradient", gradient, d), self._state(state)]
        )
        if self._n == len(self._rows):
            self._rows = np.asfortranarray(
                np.vstack([self._rows.reshape(-1, len(row)), np.zeros((self._n + 64, len(row)))])
            )
        self._rows[self._n] = row
        self._n += 1

    def best(self, state: Any) -> Array:
        """The best decision for `state`, as far as is known. It does not explore, or change the learner."""
        return self.approximation(state).best

    def approximation(self, state: Any) -> Approximation:
        state, region, d = self._state(state), self._region, len(self._span)
        rows = self._rows[: self._n] if self._n else np.empty((0, 2 * d + len(state)))
        rows.flags.writeable = False
        decisions, gradients, states = rows[:, :d], rows[:, d : 2 * d], rows[:, 2 * d :]
        if self._n:
            weights = self._weigh(states, state)
            near = np.flatnonzero(weights > NEGLIGIBLE * weights.max())
            x, slopes, mass = decisions[near], gradients[near], weights[near]
            if self._refine and len(state):
                offsets = states[near] - state
                x = x - offsets @ np.column_stack(
                    [_trend(x[:, k], slopes[:, k], offsets, mass) for k in range(d)]
                )
        else:
            weights, x, slopes, mass = np.empty(0), region.low[None], self._initial[None], np.ones(1)
        marginals = [
            Marginal.fit(x[:, k], slopes[:, k], mass, region.low[k], region.high[k], self._refine)
            for k in range(d)
        ]
        return Approximation(
            state, states, decisions, gradients, weights, marginals, minimise_sum(marginals, region)
        )

    def _state(self, state: Any) -> Array:
        array = np.atleast_1d(finite_array("state", state))
        known = self._rows.shape[1] - 2 * len(self._span) if self._n else len(array)
        if array.shape != (known,):
            raise InputError(f"state must be one flat list of {known} numbers; got shape {array.shape}")
        return array

    def _weigh(self, states: Array, state: Array) -> Array:
        if not len(state):
            return np.full(self._n, 1 / self._n)
        # Fitted at set sizes and on its own stream, so that asking never changes later answers.
        size = int(REFIT_GROWTH ** int(np.log(self._n) / np.log(REFIT_GROWTH)))
        if self._fitted is None or self._fitted[0] != size:
            self._fitted = size, self._weights.fit(states[:size], stream(self.seed, "weights", size))
        weights = np.asarray(self._fitted[1](states, state), dtype=float)
        if weights.shape != (self._n,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise InputError("weights must give each observation a finite weight ≥ 0, and not all zero")
        return weights / weights.sum()


def _trend(decisions: Array, gradients: Array, offsets: Array, weights: Array) -> Array:
    """How a decision must move with the state to meet the same gradient, by local linear regression.

    Good decisions follow the state, so unless they are moved back, the neighbours' gradients all look alike.
    """
    # Far from the usual decisions, a gradient may be anything but linear.
    distances = np.abs(decisions - np.median(decisions))
    weights = weights * (distances <= 4 * np.median(distances))
    weights = weights / weights.sum()
    n_effective, p = 1 / (weights @ weights), offsets.shape[1]
    if n_effective < 3 * (p + 2):
        return np.zeros(p)
    columns = np.vstack([offsets.T, decisions, gradients])
    columns -= (columns @ weights)[:, None]
    moments = (columns * weights) @ columns.T
    sizes = np.sqrt(np.diag(moments)[:p, None])
    sizes = np.where(sizes > 1e-9 * np.abs(offsets).max(axis=0)[:, None], sizes, np.inf)
    trends = (
        np.linalg.solve(moments[:p, :p] / sizes / sizes.T + 1e-6 * np.eye(p), moments[:p, p:] / sizes) / sizes
    )
    (xx, xg), (_, gg) = np.maximum(moments[p:, p:] - moments[p:, :p] @ trends, 0)
    # The curvature, two standard errors high: where it is in doubt, the decisions' own trend is kept.
    stiffness = xg + 2 * np.sqrt(xx * gg / n_effective)
    return trends[:, 0] - trends[:, 1] * (xx / stiffness if stiffness > 0 else 0.0)
