"""Problems of other kinds than those on which the solver was designed. Each has `exact()`; `FRESH` names them."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, ndtr, ndtri

from rmcpc import Finite, Interval, Problem, Step
from studies.references.control_problems import Factors, Masses
from studies.references.exact_tools import Array, Exact, kernel, whole


def on_a_line(
    problem: Any, grid: Array, controls: Array, law: Callable[[Array, float], tuple[Any, Array]]
) -> Exact:
    """A dynamic program in one state. `law(grid, u)` gives a step's mean cost and its transition matrix."""
    laws, value, best = [law(grid, u) for u in controls], problem.terminal_cost(grid[:, None]), {}
    for n in reversed(range(problem.n_steps)):
        q = np.array([cost + move @ value for cost, move in laws])
        value, best[n] = q.min(axis=0), controls[q.argmin(axis=0)]
    cost = float(np.interp(problem.initial_state[0], grid, value))
    return cost, lambda n, x: best[n][np.clip(whole((x - grid[0]) / (grid[1] - grid[0])), 0, len(grid) - 1)]


class FixedCost(Problem):
    """Scarf's inventory: each order has a fixed cost, so the optimum is an (s, S) rule."""

    n_steps, noise_dim, initial_state = 24, 1, [0.0]
    states, controls = {"stock": Interval(-200, 400)}, {"order": Interval(0, 300)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        stock = x + u - (20 + 5 * z)
        return Step(stock, 100 * (u[:, 0] > 0) + np.maximum(stock, -10 * stock)[:, 0])

    def exact(self) -> Exact:
        def law(grid: Array, u: float) -> tuple[Any, Array]:
            move = kernel(grid, np.clip(grid + u - 20, grid[0], grid[-1]), 5)
            return 100 * (u > 0) + move @ np.maximum(grid, -10 * grid), move

        return on_a_line(self, np.arange(-60, 130.1, 0.5), np.arange(0, 121.0), law)


class Breakdown(Problem):
    """A machine wears until it is replaced. A breakdown is rare and very dear, and likelier with wear."""

    n_steps, noise_dim, initial_state = 40, 2, [0.0]
    states, controls = {"wear": Interval(-2, 30)}, {"replace": Finite([0, 1])}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        wear = (x * (1 - u))[:, 0]
        broken = ndtr(z[:, 1]) < expit(0.5 * wear - 9)
        return Step((wear + 1 + 0.4 * z[:, 0])[:, None], 20 * u[:, 0] + 2_000 * broken)

    def exact(self) -> Exact:
        def law(grid: Array, u: float) -> tuple[Any, Array]:
            return 20 * u + 2_000 * expit(0.5 * grid * (1 - u) - 9), kernel(grid, grid * (1 - u) + 1, 0.4)

        return on_a_line(self, np.linspace(-2, 30, 1_601), np.array([0.0, 1.0]), law)


class Fishery(Problem):
    """Reed's fishery, in kilograms: harvest a share, and what escapes grows by Beverton and Holt's law."""

    n_steps, noise_dim, initial_state = 25, 1, [2e5]
    states, controls = {"stock": Interval(0, 1e7)}, {"share": Interval(0, 1)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        left = x * (1 - u)
        return Step(2 * left / (1 + left / 1e6) * np.exp(0.2 * z), -(u * x)[:, 0])

    def exact(self) -> Exact:
        def law(grid: Array, u: float) -> tuple[Any, Array]:
            left = grid * (1 - u) + 1
            move = kernel(np.log(grid), np.log(np.maximum(2 * left / (1 + left / 1e6), grid[0])), 0.2) / grid
            return -u * grid, move / move.sum(axis=1, keepdims=True)

        return on_a_line(self, np.linspace(5e3, 2e6, 400), np.linspace(0, 1, 101), law)


class LostSales(Problem):
    """Orders take three steps, and demand that finds no stock is lost. Demand is whole, and so are the best orders."""

    n_steps, noise_dim, initial_state = 20, 1, [5.0, 4.0, 4.0]
    states = {"stock": Interval(0, 40), "due next": Interval(0, 10), "due later": Interval(0, 10)}
    controls = {"order": Interval(0, 10)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        left = x[:, 0] - np.searchsorted(ndtri(np.arange(1, 9) / 9), z[:, 0])
        stock = np.minimum(np.maximum(left, 0) + x[:, 1], 40)
        return Step(np.column_stack([stock, x[:, 2], u]), np.maximum(left, -9 * left))

    def exact(self) -> Exact:
        left, value, best = np.arange(41)[:, None] - np.arange(9), np.zeros((41, 11, 11)), {}
        stocks = np.minimum(np.maximum(left, 0)[:, :, None] + np.arange(11), 40)
        for n in reversed(range(self.n_steps)):
            q = value[stocks].mean(axis=1)
            value, best[n] = (
                np.maximum(left, -9 * left).mean(axis=1)[:, None, None] + q.min(axis=3),
                q.argmin(axis=3),
            )
        return float(value[5, 4, 4]), lambda n, x: 1.0 * best[n][tuple(whole(x).T)][:, None]


class Merton(Problem):
    """Consume a share of wealth and put a share of the rest in a stock, at a relative risk aversion of 3."""

    n_steps, noise_dim, initial_state = 15, 1, [10.0]
    states = {"wealth": Interval(0.01, 100)}
    controls = {"consumed": Interval(0.01, 0.9), "risky": Interval(0, 1)}

    def growth(self, risky: Any, z: Array) -> Array:
        return 1.02 + risky * (np.exp(0.06 + 0.2 * z) - 1.02)

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        wealth = x[:, 0] * (1 - u[:, 0]) * self.growth(u[:, 1], z[:, 0])
        return Step(np.maximum(wealth, 0.01)[:, None], (x[:, 0] * u[:, 0]) ** -2)

    def terminal_cost(self, x: Array) -> Array:
        return x[:, 0] ** -2

    def exact(self) -> Exact:
        z, weights = np.polynomial.hermite_e.hermegauss(40)
        risky = minimize_scalar(lambda s: np.average(self.growth(s, z) ** -2, weights=weights), bounds=(0, 1))
        scale, shares = 1.0, {}
        for n in reversed(range(self.n_steps)):
            shares[n] = 1 / (1 + (scale * risky.fun) ** (1 / 3))
            scale = shares[n] ** -3
        return scale / 100, lambda n, x: np.tile([shares[n], risky.x], (len(x), 1))


class BasketPut(Problem):
    """A Bermudan put on the geometric mean of four assets, which is itself lognormal."""

    n_steps, noise_dim, initial_state = 12, 4, [100.0] * 4 + [1]
    states = {f"price {i}": Interval(1, 500) for i in range(4)} | {"alive": Finite([0, 1])}
    controls = {"exercise": Finite([0, 1])}

    def payoff(self, n: int, mean_log: Array) -> Array:
        return 0.99**n * np.maximum(100 - np.exp(mean_log), 0)

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        used, moved = x[:, 4] * u[:, 0], x[:, :4] * np.exp(0.005 + 0.1 * z)
        mean_log = np.log(np.maximum(x[:, :4], 1e-9)).mean(axis=1)
        return Step(np.column_stack([moved, x[:, 4] - used]), -used * self.payoff(n, mean_log))

    def exact(self) -> Exact:
        grid = np.log(100) + np.linspace(-1.2, 1.2, 1_201)
        move, value, held = kernel(grid, grid + 0.005, 0.05), np.zeros(len(grid)), {}
        for n in reversed(range(self.n_steps)):
            held[n] = move @ value
            value = np.maximum(held[n], self.payoff(n, grid))

        def policy(n: int, x: Array) -> Array:
            mean_log = np.log(x[:, :4]).mean(axis=1)
            return 1.0 * (self.payoff(n, mean_log) > np.interp(mean_log, grid, held[n]))[:, None]

        return float(-value[600]), policy


class Swing(Factors):
    """Ten rights to buy at a fixed price, one a step, when the price has three factors."""

    top, moves = 10, (0, 1)

    def __init__(self) -> None:
        self.declare(3, Finite(range(11)), Finite([0, 1]))

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return 0, 10 - x[:, -1:]

    def flow(self, n: int, f: Array, level: Any, u: Any) -> tuple[Any, Any]:
        return level + u, u * (30 - 30 * np.exp(f.sum(axis=-1)))


class Tandem(Problem):
    """Two queues in series share one server's effort. In a step a job arrives, or is served, or nothing happens."""

    n_steps, noise_dim, initial_state = 80, 1, [4, 2]
    states = {"first": Finite(range(13)), "second": Finite(range(13))}
    controls = {"to the first": Interval(0, 1)}

    def chances(self, u: Any) -> list[Any]:
        return [0.2 + 0 * u, 0.4 * np.sqrt(u), 0.4 * np.sqrt(1 - u)]

    def after(self, a: Array, b: Array) -> list[tuple[Array, Array]]:
        passed = (a > 0) & (b < 12)
        return [(np.minimum(a + 1, 12), b), (a - passed, b + passed), (a, np.maximum(b - 1, 0)), (a, b)]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        events = (ndtr(z[:, 0]) > np.cumsum(self.chances(u[:, 0]), axis=0)).sum(axis=0)
        return Step(np.array(self.after(*x.T))[events, :, np.arange(len(x))], x[:, 0] + 2 * x[:, 1])

    def exact(self) -> Exact:
        (a, b), efforts, value, best = np.indices((13, 13)), np.linspace(0, 1, 401), np.zeros((13, 13)), {}
        for n in reversed(range(self.n_steps)):
            changes = [value[to] - value for to in self.after(a, b)[:3]]
            q = np.einsum("eab,eu->abu", changes, self.chances(efforts))
            value, best[n] = a + 2 * b + value + q.min(axis=2), efforts[q.argmin(axis=2)]
        return float(value[4, 2]), lambda n, x: best[n][tuple(whole(x).T)][:, None]


class Warped(Masses):
    """A nonlinear regulator: two masses on springs, seen through a nonlinear change of coordinates."""

    def __init__(self) -> None:
        super().__init__(2, 1, n_steps=20)
        self.plain = Masses(2, 1, n_steps=20)
        self.initial_state = self.seen(np.array([self.plain.initial_state]))[0]

    def seen(self, s: Array) -> Array:
        return np.column_stack([np.arcsinh(2 * s[:, :2]), s[:, 2:] + 0.5 * np.sin(2 * s[:, 1::-1])])

    def hidden(self, x: Array) -> Array:
        places = np.sinh(x[:, :2]) / 2
        return np.column_stack([places, x[:, 2:] - 0.5 * np.sin(2 * places[:, ::-1])])

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        state, cost, _ = self.plain.step(n, self.hidden(x), u, z)
        return Step(self.seen(state), cost)

    def exact(self) -> Exact:
        cost, policy = self.plain.exact()
        return cost, lambda n, x: policy(n, self.hidden(x))


class Shaky(Masses):
    """A linear regulator whose actuator's error grows with the control, which calls for caution."""

    def __init__(self) -> None:
        super().__init__(2, 1, n_steps=20)
        self.r, self.noise_dim = 0.05, 5

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        moved = x @ self.a.T + (u * (1 + z[:, 4:])) @ self.b.T + self.sd * z[:, :4]
        return Step(moved, (x * x).sum(axis=1) + self.r * u[:, 0] ** 2)

    def exact(self) -> Exact:
        a, b, weight, constant, gains = self.a, self.b, np.zeros((4, 4)), 0.0, {}
        for n in reversed(range(self.n_steps)):
            constant += self.sd**2 * np.trace(weight)
            gains[n] = b.T @ weight @ a / (self.r + 2 * b.T @ weight @ b)
            weight = np.eye(4) + a.T @ weight @ (a - b @ gains[n])
        cost = self.initial_state @ weight @ self.initial_state + constant
        return float(cost), lambda n, x: np.clip(-x @ gains[n].T, -self.push, self.push)


class Liquidation(Problem):
    """Almgren and Chriss's sale of a million shares, with a price on risk. The price's level plays no part."""

    n_steps, noise_dim, initial_state = 20, 1, [1e6, 50.0]
    states, controls = {"held": Interval(0, 1e6), "price": Interval(0, 200)}, {"sold": Interval(0, 1e6)}

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return x[:, :1] * (n == self.n_steps - 1), x[:, :1]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        held = (x[:, 0] - u[:, 0]).clip(0)
        cost = 2.5e-6 * u[:, 0] ** 2 + 1e-7 * held**2 - 0.3 * held * z[:, 0]
        return Step(np.column_stack([held, x[:, 1] + 0.3 * z[:, 0]]), cost)

    def exact(self) -> Exact:
        weight, shares = 2.5e-6, {self.n_steps - 1: 1.0}
        for n in reversed(range(self.n_steps - 1)):
            shares[n] = (1e-7 + weight) / (2.6e-6 + weight)
            weight = 2.5e-6 * shares[n]
        return weight * 1e12, lambda n, x: shares[n] * x[:, :1]


class Productivity(Problem):
    """Brock and Mirman's growth model with persistent productivity, in which the control is the capital kept."""

    n_steps, noise_dim, initial_state = 30, 1, [5.0, 0.0]
    states, controls = {"output": Interval(0.1, 500), "shock": Interval(-3, 3)}, {"kept": Interval(0.01, 500)}

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return 0.01, 0.99 * x[:, :1]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        shock = 0.9 * x[:, 1] + 0.1 * z[:, 0]
        output = np.maximum(3 * np.exp(shock) * u[:, 0] ** 0.6, 0.1)
        return Step(np.column_stack([output, shock]), -(0.95**n) * np.log(x[:, 0] - u[:, 0]))

    def terminal_cost(self, x: Array) -> Array:
        return -(0.95**self.n_steps) * np.log(x[:, 0]) / (1 - 0.57)

    def exact(self) -> Exact:
        logs = [np.log(5.0)]
        for _ in range(self.n_steps):
            logs.append(np.log(3) + 0.6 * (np.log(0.57) + logs[-1]))
        utilities = np.append(np.add(logs[:-1], np.log(0.43)), logs[-1] / 0.43)
        return float(-utilities @ 0.95 ** np.arange(len(logs))), lambda n, x: 0.57 * x[:, :1]


class Cascade(Problem):
    """Three reservoirs in a chain sell at a seasonal price. Inflows are whole, and so are the best releases."""

    n_steps, noise_dim, initial_state = 18, 3, [4.0] * 3
    states = {f"level {i}": Interval(0, 8) for i in range(3)}
    controls = {f"release {i}": Interval(0, 4) for i in range(3)}

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return 0, x

    def flow(self, n: int, x: Array, u: Array, inflow: Array) -> tuple[Array, Array]:
        level = x - u + inflow
        level[:, 1:] += u[:, :-1]
        return np.minimum(level, 8), -(2 + np.sin(n)) * (u @ [1.0, 2.0, 1.5])

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(*self.flow(n, x, u, (z > 0) * np.array([3, 1, 1])))

    def exact(self) -> Exact:
        levels, moves = (np.array(list(product(range(size), repeat=3))) for size in (9, 5))
        x, u, value, best = (
            levels.repeat(len(moves), axis=0),
            np.tile(moves, (len(levels), 1)),
            np.zeros(729),
            {},
        )
        for n in reversed(range(self.n_steps)):
            steps = [
                self.flow(n, x, np.minimum(u, x), np.array(inflow))
                for inflow in product((0, 3), (0, 1), (0, 1))
            ]
            q = np.mean([cost + value[to @ [81, 9, 1]] for to, cost in steps], axis=0).reshape(
                len(levels), -1
            )
            value, best[n] = q.min(axis=1), np.minimum(moves[q.argmin(axis=1)], levels)
        return float(value[364]), lambda n, x: 1.0 * best[n][whole(x) @ [81, 9, 1]]


FRESH: dict[str, Callable[[], Any]] = {
    "fixed-cost": FixedCost,
    "lost-sales": LostSales,
    "breakdown": Breakdown,
    "basket-put": BasketPut,
    "swing": Swing,
    "fishery": Fishery,
    "productivity": Productivity,
    "merton": Merton,
    "liquidation": Liquidation,
    "tandem": Tandem,
    "cascade": Cascade,
    "warped": Warped,
    "shaky": Shaky,
}
