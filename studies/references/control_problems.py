"""Textbook control problems. `problem.exact()` gives the optimal cost and policy, without using the solver.

`CASES` names these and the problems of `constrained_problems.py`.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtri

from rmcpc import Interval, Problem, Step
from studies.references.constrained_problems import Cliff, Corridor, Jump, Rotated, Seasons, Worst
from studies.references.exact_tools import Array, Exact, along, kernel, read, whole


class Factors(Problem):
    """Independent AR(1) factors and one whole-number state; subclasses give `flow`."""

    n_steps, phi, sd = 40, np.array([0.7, 0.95, 0.9]), np.array([0.15, 0.05, 0.08])
    top: int
    moves: tuple[int, ...]
    flow: Callable[..., tuple[Any, Any]]

    def declare(self, factors: int, level: Any, control: Any) -> None:
        self.noise_dim, self.phi, self.sd = factors, self.phi[:factors], self.sd[:factors]
        self.reach = 4.5 * self.sd / np.sqrt(1 - self.phi**2)
        self.states = {f"f{i}": Interval(-r, r) for i, r in enumerate(self.reach)} | {"level": level}
        self.controls, self.initial_state = {"u": control}, [0.0] * (factors + 1)

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        level, cost = self.flow(n, x[:, :-1], x[:, -1], u[:, 0])
        return Step(np.column_stack([self.phi * x[:, :-1] + self.sd * z, level]), cost)

    def exact(self) -> Exact:
        nodes = 121 if self.noise_dim < 3 else 41
        grids = [np.linspace(-r, r, nodes) for r in self.reach]
        move = [kernel(g, a * g, s) for g, a, s in zip(grids, self.phi, self.sd, strict=True)]
        f = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
        value, hold = np.zeros((*f.shape[:-1], self.top + 1)), {}
        for n in reversed(range(self.n_steps)):
            ahead, value = along(move, value), np.full(value.shape, np.inf)
            hold[n] = ahead.astype(np.float32)
            for level, u in product(range(self.top + 1), self.moves):
                to, cost = self.flow(n, f, level, u)
                if 0 <= to <= self.top:
                    value[..., level] = np.minimum(value[..., level], cost + ahead[..., to])

        def policy(n: int, x: Array) -> Array:
            q = []
            for u in self.moves:
                to, cost = self.flow(n, x[:, :-1], x[:, -1], np.full(len(x), u))
                ahead = read([*grids, [0, 1]], hold[n], np.column_stack([x[:, :-1], to]))
                q.append(np.where((to < 0) | (to > self.top), np.inf, cost + ahead))
            return 1.0 * np.take(self.moves, np.argmin(q, axis=0))[:, None]

        return float(value[(nodes // 2,) * self.noise_dim][0]), policy


class GasStorage(Factors):
    """Inject up to 1 or withdraw up to 2; the optimum stays on whole levels, so a lattice is exact."""

    top, moves = 10, (-2, -1, 0, 1)

    def __init__(self, factors: int) -> None:
        self.declare(factors, Interval(0, 10), Interval(-2, 1))

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return -x[:, -1:], 10 - x[:, -1:]

    def flow(self, n: int, f: Array, level: Any, u: Any) -> tuple[Any, Any]:
        return level + u, 5 * np.exp(0.15 * np.cos(2 * np.pi * n / 40) + f.sum(axis=-1)) * u + 0.05 * np.abs(
            u
        )


class Hydro(Problem):
    """Reservoirs in parallel meet a seasonal demand; thermal plant at 1, 3 and then 10 covers the rest."""

    n_steps = 24

    def __init__(self, dams: int) -> None:
        self.dams, self.noise_dim, self.initial_state = dams, dams + 1, [6.0] * dams
        self.states = {f"level{i}": Interval(0, 12) for i in range(dams)}
        self.controls = {f"release{i}": Interval(0, 4) for i in range(dams)}

    def control_limits(self, n: int, x: Array) -> tuple[Any, Any]:
        return 0, x

    def thermal(self, n: int, released: Any) -> Any:
        short = (3 + (n % 12 >= 6)) * self.dams - released
        return sum(rise * np.maximum(short - k * self.dams, 0) for k, rise in enumerate([1, 2, 7]))

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        draws = np.searchsorted(ndtri([1 / 3, 2 / 3]), z)
        inflow = draws[:, 1:] + draws[:, :1] * (2 if n % 12 < 6 else 0)
        return Step(np.minimum(x - u + inflow, 12), self.thermal(n, u.sum(axis=1)))

    def exact(self) -> Exact:
        """The best policy with whole releases: an upper bound on the optimum."""
        levels, d = np.arange(13), self.dams
        moves, value, best = np.array(list(product(range(5), repeat=d))), np.zeros((13,) * d), {}
        for n in reversed(range(self.n_steps)):
            ahead = np.zeros(value.shape)
            for common in np.arange(3) * (2 if n % 12 < 6 else 0):
                move = np.mean([np.eye(13)[np.minimum(levels + common + own, 12)] for own in range(3)], 0)
                ahead = ahead + along([move] * d, value) / 3
            value, best[n] = np.full(value.shape, np.inf), np.zeros(value.shape, int)
            for k, u in enumerate(moves):
                at = tuple(slice(r, None) for r in u)
                q = self.thermal(n, u.sum()) + ahead[tuple(slice(13 - r) for r in u)]
                best[n][at], value[at] = np.where(q < value[at], k, best[n][at]), np.minimum(q, value[at])
        return float(value[(6,) * d]), lambda n, x: 1.0 * moves[best[n][tuple(whole(x).T)]]


class Linear(Problem):
    """x' = A x + B u + noise, at a cost of |x|² + r |u|². The intervals are wide enough not to bind."""

    def declare(
        self, a: Array, b: Array, sd: float, r: float, start: Array, n_steps: int, box: float, push: float
    ) -> None:
        self.a, self.b, self.sd, self.r, self.n_steps = a, b, sd, r, n_steps
        self.noise_dim, self.initial_state = len(a), start
        self.states = {f"x{i}": Interval(-box, box) for i in range(len(a))}
        self.controls, self.push = {f"u{i}": Interval(-push, push) for i in range(b.shape[1])}, push

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(
            x @ self.a.T + u @ self.b.T + self.sd * z, (x * x).sum(axis=1) + self.r * (u * u).sum(axis=1)
        )

    def exact(self) -> Exact:
        a, b, weight, constant, gains = self.a, self.b, np.zeros_like(self.a), 0.0, {}
        for n in reversed(range(self.n_steps)):
            constant += self.sd**2 * np.trace(weight)
            gains[n] = np.linalg.solve(self.r * np.eye(b.shape[1]) + b.T @ weight @ b, b.T @ weight @ a)
            weight = np.eye(len(a)) + a.T @ weight @ (a - b @ gains[n])
        cost = self.initial_state @ weight @ self.initial_state + constant
        return float(cost), lambda n, x: np.clip(-x @ gains[n].T, -self.push, self.push)


class Masses(Linear):
    """A chain of unit masses and springs between walls, sampled at 0.5, with forces on some of them."""

    def __init__(self, masses: int, forces: int, n_steps: int = 30, box: float = 6) -> None:
        d, system = 2 * masses, np.zeros((2 * masses + forces,) * 2)
        system[:masses, masses:d] = np.eye(masses)
        system[masses:d, :masses] = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
        system[masses + whole(np.linspace(0, masses - 1, forces)), d + np.arange(forces)] = 1
        sampled, start = expm(0.5 * system), np.r_[np.linspace(1, -0.5, masses), np.zeros(masses)]
        self.declare(sampled[:d, :d], sampled[:d, d:], 0.1, 1.0, start, n_steps, box, 4)


class Pendulums(Linear):
    """Coupled upright pendulums, linearised: unstable without control."""

    def __init__(self, count: int, n_steps: int = 40) -> None:
        d, system = 2 * count, np.zeros((3 * count,) * 2)
        system[:count, count:d], system[count:d, d:] = np.eye(count), np.eye(count)
        system[count:d, :count] = 4 * np.eye(count) + 0.5 * (np.eye(count, k=1) + np.eye(count, k=-1))
        sampled, start = expm(0.1 * system), np.r_[np.full(count, 0.2), np.zeros(count)]
        self.declare(sampled[:d, :d], sampled[:d, d:], 0.03, 0.1, start, n_steps, 2, 10)


class Portfolio(Problem):
    """Exponential utility of final wealth with normal returns: the control scales the noise."""

    n_steps, initial_state, states = 12, [0.0], {"wealth": Interval(-4, 6)}

    def __init__(self, assets: int) -> None:
        self.noise_dim, self.mean = assets, np.linspace(0.02, 0.04, assets)
        self.root = 0.2 * np.linalg.cholesky(0.3 + 0.7 * np.eye(assets))
        self.controls = {f"held{i}": Interval(-2, 2) for i in range(assets)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x + (u * (self.mean + z @ self.root.T)).sum(axis=1, keepdims=True), np.zeros(len(x)))

    def terminal_cost(self, x: Array) -> Array:
        return np.exp(-x[:, 0])

    def exact(self) -> Exact:
        held = np.linalg.solve(self.root @ self.root.T, self.mean)
        return float(np.exp(-self.n_steps * held @ self.mean / 2)), lambda n, x: np.tile(held, (len(x), 1))


class Growth(Problem):
    """Brock and Mirman's discounted growth model, cut off where 0.96**n is negligible. Save 0.4 × 0.96 for ever."""

    noise_dim, initial_state = 1, [1.0]
    states, controls = {"output": Interval(0.05, 4)}, {"saved": Interval(0.01, 0.99)}

    def __init__(self, n_steps: int = 300) -> None:
        self.n_steps = n_steps

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step((u * x) ** 0.4 * np.exp(0.1 * z), -(0.96**n) * np.log((1 - u[:, 0]) * x[:, 0]))

    def exact(self) -> Exact:
        cost = -(np.log(1 - 0.384) + 0.384 / (1 - 0.384) * np.log(0.384)) / (1 - 0.96)
        return float(cost), lambda n, x: np.full((len(x), 1), 0.384)


def widened(problem: Problem, states: float, controls: float) -> Problem:
    """The same problem with generous intervals, which never bind."""
    problem.states = dict.fromkeys(problem.states, Interval(-states, states))
    problem.controls = dict.fromkeys(problem.controls, Interval(-controls, controls))
    return problem


CASES: dict[str, Callable[[], Any]] = {
    "springs-2-wide": lambda: widened(Masses(1, 1), 100, 100),
    "springs-4": lambda: Masses(2, 2),
    "springs-8": lambda: Masses(4, 2),
    "springs-12": lambda: Masses(6, 3),
    "pendulums-4": lambda: Pendulums(2),
    "portfolio-4": lambda: Portfolio(4),
    "hydro-3": lambda: Hydro(3),
    "hydro-4": lambda: Hydro(4),
    "gas-3": lambda: GasStorage(3),
    "rotated-2": lambda: Rotated(2, 1e-2),
    "joint-2": lambda: Rotated(2, 1e-2, joint=True),
    "joint-6": lambda: Rotated(6, 1e-4, joint=True),
    "corridor": lambda: Corridor(1e-2),
    "jump": lambda: Jump(1e-3, 2e-3),
    "jump-half": lambda: Jump(1e-3, 5e-4),
    "jump-band": lambda: Jump(1e-4, 2e-4, 0.3),
    "worst-of-8": lambda: Worst(1e-4, 8),
    "cliff": Cliff,
    "drifting-2000": lambda: Seasons(2000, True),
}
