"""More problems with exact optima, of the kinds that users bring to a lower bound."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import poisson

from rmcpc import Finite, Interval, Problem, Step
from rmcpc.runtime.checks import Array


class HouseSale(Problem):
    """Accept an offer, uniform on (0, 1) and new at each step, or wait."""

    n_steps, noise_dim, initial_state = 8, 1, [0.0, 1]
    states, controls = {"offer": Interval(0, 1), "unsold": Finite([0, 1])}, {"accept": Finite([0, 1])}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        sold = x[:, 1] * u[:, 0]
        return Step(np.column_stack([ndtr(z[:, 0]), x[:, 1] - sold]), -sold * x[:, 0])

    @property
    def answer(self) -> float:
        worth = 0.0
        for _ in range(self.n_steps - 1):
            worth = (1 + worth**2) / 2
        return -worth


class Spares(Problem):
    """Whole units under Poisson demand, with a fixed cost for an order and perhaps a limit on stock-outs."""

    n_steps, noise_dim, initial_state = 8, 1, [0]
    states, controls = {"stock": Finite(range(13))}, {"order": Finite(range(0, 13, 2))}
    demands = np.arange(16)
    chances = poisson.pmf(demands, 2) / poisson.cdf(15, 2)

    def __init__(self, p: float | None = None) -> None:
        self.p = p

    def control_limits(self, n: int, x: Array) -> tuple[int, Array]:
        return 0, 12 - x

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        demand = np.searchsorted(np.cumsum(self.chances)[:-1], ndtr(z[:, 0]))
        return self.serve(x[:, 0], u[:, 0], demand)

    def serve(self, stock: Array, order: Array, demand: Array) -> Step:
        left = stock + order - demand
        cost = 4 * (order > 0) + order + 0.3 * np.maximum(left, 0) + 3 * np.maximum(-left, 0)
        return Step(np.maximum(left, 0)[..., None], cost, -left)

    @property
    def answer(self) -> float:
        stock, order, demand = np.meshgrid(np.arange(13), np.arange(0, 13, 2), self.demands, indexing="ij")
        left, cost, excess = self.serve(stock, order, demand)
        allowed = ((stock + order)[..., 0] <= 12) & ((excess > 0) @ self.chances <= (self.p or 2))
        value = np.zeros(25)
        for _ in range(self.n_steps):
            value[:13] = np.where(allowed, (cost + value[left[..., 0]]) @ self.chances, np.inf).min(axis=1)
        return float(value[0])


class Liquidation(Problem):
    """Sell a holding at a linear impact while the price drifts at random. Equal lots are best."""

    n_steps, noise_dim, initial_state, answer = 6, 1, [10.0, 7.0], -70 + 0.5 * 7**2 / 7
    states, controls = {"price": Interval(4, 16), "held": Interval(0, 7)}, {"sold": Interval(0, 7)}

    def control_limits(self, n: int, x: Array) -> tuple[int, Array]:
        return 0, x[:, 1:]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x + np.hstack([0.5 * z, -u]), -(x[:, 0] - 0.5 * u[:, 0]) * u[:, 0])

    def terminal_cost(self, x: Array) -> Array:
        return -(x[:, 0] - 0.5 * x[:, 1]) * x[:, 1]


class Reserve(Problem):
    """Buy cover for a need that no control moves, against two risks. Each step stands alone."""

    n_steps, noise_dim, initial_state, p = 5, 2, [1.0], {"short": 0.02, "surge": 0.1}
    states, controls = {"need": Interval(-4, 6)}, {"cover": Interval(-6, 12), "spare": Interval(0, 5)}
    answer = 5 * float(1 + ndtri(0.98) + 2 * ndtri(0.9))

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        excess = np.column_stack([x[:, 0] + z[:, 0] - u[:, 0], z[:, 1] - u[:, 1]])
        return Step(1 + z[:, :1], u[:, 0] + 2 * u[:, 1], excess)
