"""Endless problems and budgets of failures, with answers from closed forms or exact recursions.

`problem.best(discount)` returns the optimal cost of `rmcpc.Endless(problem, discount)` and a policy that reaches it.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from rmcpc import Finite, Interval, Problem, Step
from rmcpc.runtime.checks import Array


def riccati(problem: Any, discount: float) -> Any:
    """The answer for any `Linear` problem."""
    a, b, r = problem.a * discount**0.5, problem.b * discount**0.5, problem.r * np.eye(problem.b.shape[1])
    weight, start = solve_discrete_are(a, b, np.eye(len(a)), r), np.asarray(problem.initial_state)
    gain, noise = np.linalg.solve(r + b.T @ weight @ b, b.T @ weight @ a), problem.sd**2 * np.trace(weight)
    cost = noise if discount == 1 else start @ weight @ start + noise * discount / (1 - discount)
    return float(cost), lambda n, x: np.clip(-x @ gain.T, -problem.push, problem.push)


def policy_iteration(moves: Array, costs: Array, discount: float) -> Any:
    """Howard's method, for `moves` (controls, states, states) and `costs` (controls, states), from state 0.

    The mean cost of a step is the limit of (1 − discount) times the discounted cost.
    """
    rate, states = min(discount, 1 - 1e-8), np.arange(costs.shape[1])
    choice = costs.argmin(axis=0)
    while True:
        values = np.linalg.solve(np.eye(len(states)) - rate * moves[choice, states], costs[choice, states])
        onward = costs + rate * moves @ values
        better = onward.min(axis=0) < onward[choice, states] - 1e-5
        if not better.any():
            return float(values[0] * (1 if discount < 1 else 1 - rate)), choice
        choice = np.where(better, onward.argmin(axis=0), choice)


class Sluggish(Problem):
    """A linear-quadratic problem whose state takes some hundreds of steps to forget its past."""

    n_steps, noise_dim, initial_state = 1, 1, [0.0]
    a, b, sd, r, push = np.array([[0.999]]), np.array([[0.003]]), 0.05, 1.0, 3.0
    states, controls = {"x": Interval(-4, 4)}, {"u": Interval(-3, 3)}
    best = riccati

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(0.999 * x + 0.003 * u + 0.05 * z, x[:, 0] ** 2 + u[:, 0] ** 2)


class Stock(Problem):
    """Order at 1, hold at 0.2 and backlog at 3, against a normal demand. A base-stock level is optimal."""

    n_steps, noise_dim, initial_state = 1, 1, [0.0]
    states, controls = {"stock": Interval(-10, 20)}, {"order": Interval(0, 20)}
    discount = 0.5  # The problem's own business: the solver must not read it.

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        left = x + u - 5 - z
        return Step(left, (u + 0.2 * np.maximum(left, 0) + 3 * np.maximum(-left, 0))[:, 0])

    def best(self, discount: float) -> Any:
        safety = ndtri((3 - (1 - discount)) / 3.2)
        each = 0.2 * safety + 3.2 * (norm.pdf(safety) - safety * ndtr(-safety)) + 5
        cost = each if discount == 1 else each / (1 - discount) + safety
        return float(cost), lambda n, x: np.clip(5 + safety - x, 0, 20)


class Machine(Problem):
    """Wear rises by one with a chance of `ageing`, and costs more and more. With a chance of 1 the run is a cycle."""

    n_steps, noise_dim, initial_state = 1, 1, [0.0]
    controls = {"replace": Finite([0, 1])}

    def __init__(self, ageing: float, levels: int = 60, price: float = 12.0) -> None:
        self.ageing, self.top, self.price = ageing, levels - 1, price
        self.states = {"wear": Finite(range(levels))}

    def cost(self, wear: Any, replace: Any) -> Any:
        return self.price * replace + 2 * (1 - replace) * wear / self.top

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        wear = np.minimum(x * (1 - u) + (ndtr(z) <= self.ageing), self.top)
        return Step(wear, self.cost(x[:, 0], u[:, 0]))

    def best(self, discount: float) -> Any:
        wear, stay = np.arange(self.top + 1), np.eye(self.top + 1)
        keep = (1 - self.ageing) * stay + self.ageing * stay[np.minimum(wear + 1, self.top)]
        moves, costs = np.array([keep, keep[0 * wear]]), np.array([self.cost(wear, u) for u in (0, 1)])
        cost, choice = policy_iteration(moves, costs, discount)
        return cost, lambda n, x: 1.0 * choice[x.astype(int)]


class Cracking(Machine):
    """Wear costs nothing for 69 steps, so a short look ahead sees no reason to replace."""

    def __init__(self) -> None:
        super().__init__(1, levels=71, price=40.0)

    def cost(self, wear: Any, replace: Any) -> Any:
        return self.price * replace + 1.0 * (1 - replace) * (wear == self.top)


class Upgrade(Problem):
    """A step costs 1, or 0.9 after an upgrade at 60, which takes 600 steps to pay for itself."""

    n_steps, noise_dim, initial_state = 1, 0, [0.0]
    states, controls = {"upgraded": Finite([0, 1])}, {"buy": Finite([0, 1])}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(np.maximum(x, u), (1 - 0.1 * x + 60 * u)[:, 0])

    def best(self, discount: float) -> Any:
        pays = 0.1 * discount > 60 * (1 - discount)
        total = 0.9 if discount == 1 else min(1 / (1 - discount), 61 + 0.9 * discount / (1 - discount))
        return total, lambda n, x: pays * (1 - x)


class Offers(Problem):
    """Accept a uniform offer, once, or wait for the next. Nothing happens after that."""

    n_steps, noise_dim, initial_state = 1, 1, [0.0, 0.0]
    states, controls = {"offer": Interval(0, 1), "sold": Finite([0, 1])}, {"accept": Finite([0, 1])}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(np.column_stack([ndtr(z), np.maximum(x[:, 1:], u)]), -x[:, 0] * u[:, 0] * (1 - x[:, 1]))

    def best(self, discount: float) -> Any:
        least = (1 - np.sqrt(1 - discount**2)) / discount
        return -float(least), lambda n, x: 1.0 * (x[:, :1] >= least)


class Tariff(Problem):
    """A store of 6 trades 1 a step, at a price that repeats each 24 steps and is dearest as the period begins."""

    n_steps, noise_dim, initial_state = 24, 1, [0.0]
    states, controls = {"level": Interval(0, 6)}, {"bought": Interval(-1, 1)}
    prices = 3 + np.cos(2 * np.pi * (np.arange(24) - 2.3) / 24)

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return -x, 6 - x

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x + u, (self.prices[n] + 0.2 * z[:, 0]) * u[:, 0])

    def best(self, discount: float) -> Any:
        hour, level = np.divmod(np.arange(24 * 7), 7)
        reached = np.clip(level + np.array([[-1], [0], [1]]), 0, 6)
        moves = np.eye(24 * 7)[(hour + 1) % 24 * 7 + reached]
        cost, choice = policy_iteration(moves, self.prices[hour] * (reached - level), discount)
        bought = (reached - level)[choice, np.arange(24 * 7)].reshape(24, 7)
        return cost, lambda n, x: 1.0 * bought[n % 24, np.rint(x).astype(int)]


class Lots(Problem):
    """The economic order quantity: a demand of 1 a step, 8 for each order, and 0.1 for holding. It never mixes."""

    n_steps, noise_dim, initial_state = 1, 0, [0.0]
    states, controls = {"stock": Finite(range(30))}, {"order": Finite(range(30))}

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return 1 - x, 30 - x

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x + u - 1, (8 * (u > 0) + 0.1 * (x + u - 1))[:, 0])

    def best(self, discount: float) -> Any:
        assert discount == 1
        cost, size = min((8 / size + 0.05 * (size - 1), size) for size in range(1, 30))
        return cost, lambda n, x: size * 1.0 * (x == 0)


# Budgets. `problem.best(budget)` returns the least cost of a run, and `problem.risk` is exact.


class Reserve(Problem):
    """Hold a reserve at 1 a unit against a normal shock whose size differs by step. With `flag` only failure shows."""

    n_steps, noise_dim, initial_state, p = 8, 1, [0.0], 0.05
    states, controls = {"idle": Finite([0])}, {"reserve": Interval(0, 12)}
    sizes = np.linspace(0.3, 2, 8)

    def __init__(self, flag: bool = False) -> None:
        self.flag = flag

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        excess = self.sizes[n] * z[:, 0] - u[:, 0]
        return Step(x, u[:, 0], 1.0 * (excess > 0) if self.flag else excess)

    def risk(self, n: int, x: Array, u: Array) -> Any:
        return ndtr(-u[:, 0] / self.sizes[n])

    def levels(self, price: float) -> Any:
        """Each step's best reserve in standard deviations: where the density is size / price, or else p binds."""
        free = np.sqrt(2 * np.maximum(np.log(price / self.sizes / np.sqrt(2 * np.pi)), 0))
        return np.maximum(free, -ndtri(self.p))

    def best(self, budget: float) -> Any:
        price = brentq(lambda price: ndtr(-self.levels(price)).sum() - budget, 1e-3, 1e9)
        return float(self.sizes @ self.levels(price))


class Guard(Problem):
    """A guard costs 1 a step, and cuts the chance of failure from 4% to 0.5%. No price gives a share of the steps."""

    n_steps, noise_dim, initial_state, p = 20, 1, [0.0], 0.1
    states, controls = {"idle": Finite([0])}, {"guard": Finite([0, 1])}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x, 1 + u[:, 0], z[:, 0] + ndtri(self.risk(n, x, u)))

    def risk(self, n: int, x: Array, u: Array) -> Any:
        return np.where(u[:, 0] > 0, 0.005, 0.04)

    def best(self, budget: float) -> Any:
        return self.n_steps + np.ceil((0.04 * self.n_steps - budget) / 0.035).clip(0)


class Twins(Problem):
    """Two reserves against independent shocks, as two constraints. A step fails if either does."""

    n_steps, noise_dim, initial_state, p = 5, 2, [0.0], (0.05, 0.05)
    states, controls = {"idle": Finite([0])}, {"left": Interval(0, 6), "right": Interval(0, 6)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x, u.sum(axis=1), z - u)

    def risk(self, n: int, x: Array, u: Array) -> Any:
        return 1 - ndtr(u).prod(axis=1)

    def best(self, budget: float) -> Any:
        return float(2 * self.n_steps * ndtri(np.sqrt(1 - budget / self.n_steps)))
