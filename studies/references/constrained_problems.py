"""Control problems with a probability constraint. Each has `exact()`, and `true_risk(n, x, u)` in closed form."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from rmcpc import Interval, Problem, Step
from studies.references.exact_tools import Array, Exact, kernel


class Edge(Problem):
    """x' = y + w with y = 0.9 x + u. A step fails below zero, and the cost x'² + 0.1 u² pulls towards it.

    The constraint binds at every step, so the optimum holds y where the risk is exactly p.
    Subclasses change the noise w: `noise`, its law `below`, and its `moments`.
    """

    n_steps, noise_dim, initial_state, moments = 10, 1, [1.0], (0.0, 0.25)
    states, controls = {"x": Interval(-6, 10)}, {"u": Interval(-12, 12)}

    def __init__(self, p: float, flag: bool = False) -> None:
        self.p, self.flag = p, flag

    def noise(self, z: Array) -> Array:
        return 0.5 * z[:, 0]

    def below(self, y: Any) -> Array:
        return ndtr(-y / 0.5)

    def excess(self, moved: Array) -> Array:
        return -moved

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        moved = 0.9 * x[:, 0] + u[:, 0] + self.noise(z)
        excess = self.excess(moved)
        return Step(
            moved[:, None], moved**2 + 0.1 * u[:, 0] ** 2, 1.0 * (excess > 0) if self.flag else excess
        )

    def true_risk(self, n: int, x: Array, u: Array) -> Array:
        return self.below(0.9 * x[:, 0] + u[:, 0])

    def level(self) -> float:
        return brentq(lambda y: self.below(np.array([y]))[0] - self.p, 0, 12, xtol=1e-12) + 1e-9

    def exact(self) -> Exact:
        y, (mean, var), steps = self.level(), self.moments, self.n_steps
        effort = (y - 0.9 * self.initial_state[0]) ** 2 + (steps - 1) * (
            (0.1 * y - 0.9 * mean) ** 2 + 0.81 * var
        )
        return float(steps * ((y + mean) ** 2 + var) + 0.1 * effort), lambda n, x: np.clip(
            y - 0.9 * x, -12, 12
        )


class Corridor(Edge):
    """Failure on either side of a corridor that is only just wide enough, so both tails count."""

    def __init__(self, p: float, flag: bool = False) -> None:
        super().__init__(p, flag)
        self.width = 2 * 0.5 * -ndtri(0.45 * p)

    def excess(self, moved: Array) -> Array:
        return np.maximum(-moved, moved - self.width)

    def below(self, y: Any) -> Array:
        return ndtr(-y / 0.5) + ndtr((y - self.width) / 0.5)

    def level(self) -> float:
        return brentq(lambda y: self.below(y) - self.p, 0, self.width / 2, xtol=1e-12) + 1e-9


class Jump(Edge):
    """A drop of 3 with a chance of `rate`, drawn from a second noise: from its tail, or a band of its middle."""

    noise_dim = 2

    def __init__(self, p: float, rate: float, start: float = 0.0) -> None:
        super().__init__(p)
        self.rate, self.start, self.moments = rate, start, (-3 * rate, 0.25 + 9 * rate * (1 - rate))

    def noise(self, z: Array) -> Array:
        uniform = ndtr(z[:, 1])
        return 0.5 * z[:, 0] - 3 * ((uniform >= self.start) & (uniform < self.start + self.rate))

    def below(self, y: Any) -> Array:
        return (1 - self.rate) * ndtr(-y / 0.5) + self.rate * ndtr((3 - y) / 0.5)


class Worst(Edge):
    """The worst of `count` independent normal shocks: that many failure directions."""

    def __init__(self, p: float, count: int) -> None:
        super().__init__(p)
        self.noise_dim, t = count, np.linspace(-8, 8, 4001)
        density = count * stats.norm.pdf(t) * ndtr(t) ** (count - 1) * (t[1] - t[0])
        self.moments = (-0.5 * t @ density, 0.25 * (t**2 @ density - (t @ density) ** 2))

    def noise(self, z: Array) -> Array:
        return -0.5 * z.max(axis=1)

    def below(self, y: Any) -> Array:
        return 1 - ndtr(y / 0.5) ** self.noise_dim


class Seasons(Problem):
    """Edge over a long horizon, with a noise that differs at every step if `drifting`."""

    noise_dim, initial_state, p = 1, [1.0], 0.01
    states, controls = {"x": Interval(-3, 6)}, {"u": Interval(-8, 8)}

    def __init__(self, n_steps: int, drifting: bool) -> None:
        self.n_steps = n_steps
        self.sd = 0.5 + 0.2 * np.sin(np.arange(n_steps) / 7) * drifting

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        moved = 0.9 * x + u + self.sd[n] * z
        return Step(moved, moved[:, 0] ** 2 + 0.1 * u[:, 0] ** 2, -moved[:, 0])

    def true_risk(self, n: int, x: Array, u: Array) -> Array:
        return ndtr(-(0.9 * x[:, 0] + u[:, 0]) / self.sd[n])

    def exact(self) -> Exact:
        y = -ndtri(self.p) * self.sd
        effort = (y - 0.9 * np.r_[1, y[:-1]]) ** 2 + 0.81 * np.r_[0, self.sd[:-1]] ** 2
        return float(np.sum(y**2 + self.sd**2 + 0.1 * effort)), lambda n, x: y[n] - 0.9 * x


class Rotated(Problem):
    """Independent modes seen through a rotation, so every state and both controls enter the constraint.

    Two modes are controlled. A step fails if the first ends below zero or, with `joint`, if either does.
    """

    n_steps, controls = 10, {"u0": Interval(-6, 6), "u1": Interval(-6, 6)}
    mix = np.array([[0.8, 0.6], [-0.6, 0.8]])

    def __init__(self, size: int, p: float, joint: bool = False) -> None:
        self.noise_dim, self.p, self.guarded = size, p, 1 + joint
        self.turn = np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))[0]
        self.states, self.initial_state = {f"x{i}": Interval(-7, 7) for i in range(size)}, np.zeros(size)

    def aim(self, x: Array, u: Array) -> Array:
        modes = 0.9 * x @ self.turn
        modes[:, 2:] *= 0.5
        modes[:, :2] += u @ self.mix
        return modes

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        modes = self.aim(x, u) + 0.5 * z @ self.turn
        return Step(modes @ self.turn.T, (modes**2).sum(axis=1), -modes[:, : self.guarded].min(axis=1))

    def true_risk(self, n: int, x: Array, u: Array) -> Array:
        return 1 - ndtr(self.aim(x, u)[:, : self.guarded] / 0.5).prod(axis=1)

    def exact(self) -> Exact:
        y = 0.5 * ndtri((1 - self.p) ** (1 / self.guarded)) * (np.arange(2) < self.guarded)
        idle = (self.noise_dim - 2) * 0.25 * np.cumsum(0.45 ** (2 * np.arange(self.n_steps))).sum()
        cost = self.n_steps * (y @ y + 0.5) + idle
        return float(cost), lambda n, x: np.clip((y - 0.9 * (x @ self.turn)[:, :2]) @ self.mix.T, -6, 6)


class Cliff(Problem):
    """An unstable state is pulled to a cliff at 4. Past 3.58 no control is safe, and past 5 there is no way back."""

    n_steps, noise_dim, p = 20, 1, 0.01
    states, controls = {"x": Interval(-2, 8)}, {"u": Interval(-1, 1)}

    def __init__(self, start: float = 0.0) -> None:
        self.initial_state = [start]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        moved = 1.2 * x + u + 0.3 * z
        return Step(np.clip(moved, -2, 8), (x[:, 0] - 4) ** 2 + 0.1 * u[:, 0] ** 2, moved[:, 0] - 4)

    def true_risk(self, n: int, x: Array, u: Array) -> Array:
        return ndtr((1.2 * x[:, 0] + u[:, 0] - 4) / 0.3)

    def least_risk(self, n: int, x: Array) -> Array:
        return self.true_risk(n, x, np.full((len(x), 1), -1.0))

    def exact(self) -> Exact:
        """The problem as posed: the least risky control where none is safe, and no penalty."""
        grid, value, best = np.linspace(-2, 8, 2001), np.zeros(2001), {}
        aims, top = np.linspace(-4, 11, 3001), lambda x: np.clip(4 + 0.3 * ndtri(self.p) - 1.2 * x, -1, 1)
        move = kernel(aims, aims, 0.3)
        u = -1 + (top(grid)[:, None] + 1) * np.linspace(0, 1, 401)
        for n in reversed(range(self.n_steps)):
            q = 0.1 * u**2 + np.interp(1.2 * grid[:, None] + u, aims, move @ np.interp(aims, grid, value))
            value, best[n] = (grid - 4) ** 2 + q.min(axis=1), u[np.arange(2001), q.argmin(axis=1)]
        return float(np.interp(self.initial_state[0], grid, value)), lambda n, x: np.minimum(
            np.interp(x, grid, best[n]), top(x)
        )
