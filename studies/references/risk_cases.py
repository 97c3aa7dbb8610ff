"""One-step problems whose true risk is known exactly, each with a feature that an estimator could miss.

The control is the cost unless a case says otherwise, so the best policy has a risk of exactly p.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtrc, comb, ndtr, ndtri, pdtr, pdtrc

import rmcpc
from rmcpc.runtime.checks import Array


class Case(rmcpc.Problem):
    """`excess(x, u, z)` and `risk(x, u)` see all the states, and the control as a vector.

    Each state runs from 0 to `top`, and the policy is asked about the range `asked`.
    """

    n_steps = 1
    controls = {"u": rmcpc.Interval(0, 20)}

    def __init__(
        self,
        p: Any,
        excess: Callable[..., Array],
        risk: Callable[..., Array],
        states: int = 1,
        top: float = 2,
        noise: int = 1,
        cost: Callable[[Array], Array] = lambda u: u,
        asked: tuple[float, float] | None = None,
        severity: Callable[[Array], Array] | None = None,
    ) -> None:
        self.p, self.excess, self.risk, self.noise_dim, self.cost = p, excess, risk, noise, cost
        self.states = {f"x{i}": rmcpc.Interval(0, top) for i in range(states)}
        self.initial_state, self.asked, self.severity = [1.0] * states, asked or (0, top), severity

    def step(self, n: int, x: Array, u: Array, z: Array) -> rmcpc.Step:
        return rmcpc.Step(x, self.cost(u[:, 0]), self.excess(x, u[:, 0], z))

    def ratios(self, x: Array, u: Array) -> Array:
        """The true risk over p, for the worst constraint."""
        return np.max(self.risk(x, u).reshape(len(x), -1) / self.p, axis=1)

    def some_states(self, size: int, seed: int) -> Array:
        low, high = self.asked
        return np.random.default_rng(seed).uniform(low, high, (size, len(self.states)))

    def least_costs(self, x: Array) -> Array:
        """The cost of the best safe control at each state, on a fine grid of controls."""
        u = np.linspace(0, 20, 8_001)
        return np.array([self.cost(u)[self.ratios(np.tile(each, (len(u), 1)), u) <= 1].min() for each in x])


def gaussian(p: float, need: Callable[..., Array], **options: Any) -> Case:
    """It fails when a standard normal is above u − need(x, u)."""
    return Case(p, lambda x, u, z: need(x, u) + z[:, 0] - u, lambda x, u: ndtr(need(x, u) - u), **options)


def jump(p: float, chance: float, size: float = 8, **options: Any) -> Case:
    """As `gaussian`, with a rare jump that a second noise sets off."""
    return Case(
        p,
        lambda x, u, z: x.mean(1) + z[:, 0] + size * (ndtr(z[:, 1]) < chance) - u,
        lambda x, u: (1 - chance) * ndtr(x.mean(1) - u) + chance * ndtr(x.mean(1) + size - u),
        noise=2,
        **options,
    )


def largest(p: float, count: int) -> Case:
    return Case(
        p, lambda x, u, z: x[:, 0] + z.max(1) - u, lambda x, u: 1 - ndtr(u - x[:, 0]) ** count, noise=count
    )


CASES = {
    "a two-hour peak in a 24-hour state": gaussian(
        0.05, lambda x, u: 5 + 3 * (abs(x[:, 0] - 19.5) < 1), top=24
    ),
    "four cycles over a state's range": gaussian(
        0.05, lambda x, u: 5 + 2 * np.sin(x[:, 0] * np.pi / 3), top=24
    ),
    "a risky band of the control": gaussian(
        0.05, lambda x, u: u - 7 + 9 * np.exp(-((u - 7.5) ** 2)), states=2, cost=lambda u: (u - 7.5) ** 2
    ),
    "a jump of chance 2%, five states": jump(0.01, 0.02, states=5),
    "a jump of chance 0.2%": jump(1e-3, 2e-3),
    "a jump of chance 0.1%": jump(1e-4, 1e-3),
    "the largest of six noises": largest(1e-4, 6),
    "a flag as the excess, past the interval": Case(
        0.05,
        lambda x, u, z: 1.0 * (0.3 * x[:, 0] + z[:, 0] > u),
        lambda x, u: ndtr(0.3 * x[:, 0] - u),
        top=24,
        asked=(24, 30),
    ),
}


def outages(p: float, units: int, chance: float, size: float, start: float = 0.0) -> Case:
    """Each unit is lost when its own uniform noise lies in a band from `start`. Losses add to a normal demand."""
    lost = np.arange(units + 1)
    chances = comb(units, lost) * chance**lost * (1 - chance) ** (units - lost)

    def excess(x: Array, u: Array, z: Array) -> Array:
        band = (z[:, 1:] > ndtri(start)) & (z[:, 1:] < ndtri(start + chance))
        return x[:, 0] + z[:, 0] + size * band.sum(axis=1) - u

    return Case(p, excess, lambda x, u: ndtr((x[:, 0] - u)[:, None] + size * lost) @ chances, noise=units + 1)


def _loadings(x: Array) -> Array:
    return np.column_stack([np.cos(2 * x[:, 0]), np.sin(2 * x[:, 0]), x[:, 1] - 1, x[:, 2] / 2])


def _shortfall(gap: Array) -> Array:
    """E max(z − gap, 0)."""
    return np.exp(-0.5 * gap**2) / np.sqrt(2 * np.pi) - gap * ndtr(-gap)


def _storm(x: Array) -> Array:
    return 0.01 * (abs(x[:, 0] - 1.3) < 0.04)


def _ridge(x: Array) -> Array:
    return 3 + 2 * (abs(x[:, 0] - x[:, 1] - 0.4) < 0.05)


def _notch(x: Array, u: Array) -> Array:
    return 3 - 6 * np.exp(-(((u - 11 - x[:, 0]) / 0.15) ** 2))


# These were written once the design of the default estimator was fixed.
LATER_CASES = {
    "a Pareto tail": Case(
        1e-3,
        lambda x, u, z: x[:, 0] + ndtr(-z[:, 0]) ** (-1 / 3) - u,
        lambda x, u: np.maximum(u - x[:, 0], 1) ** -3.0,
    ),
    "two unequal tails, whose gap the state sets": Case(
        5e-3,
        lambda x, u, z: np.maximum(5 + z[:, 0] - u, u - 12.9 - x[:, 0] + 2 * z[:, 1]),
        lambda x, u: 1 - ndtr(u - 5) * ndtr((12.9 + x[:, 0] - u) / 2),
        noise=2,
        asked=(0.7, 2),
    ),
    "coinciding outages of six units": outages(1e-4, 6, 0.03, 3),
    "three outages, each from a middle band": outages(5e-4, 3, 4e-4, 7, start=0.6),
    "a rare jump in a narrow range of states": Case(
        2e-3,
        lambda x, u, z: 2 + z[:, 0] + 6 * (ndtr(z[:, 1]) < _storm(x)) - u,
        lambda x, u: (1 - _storm(x)) * ndtr(2 - u) + _storm(x) * ndtr(8 - u),
        noise=2,
    ),
    "noise whose direction turns with three states": Case(
        0.01,
        lambda x, u, z: 3 + (_loadings(x) * z).sum(axis=1) - u,
        lambda x, u: ndtr((3 - u) / np.linalg.norm(_loadings(x), axis=1)),
        states=3,
        noise=4,
    ),
    "an expected shortfall that a 0.1% event rules": Case(
        5e-3,
        lambda x, u, z: x[:, 0] + z[:, 0] + 12 * (z[:, 1] < ndtri(1e-3)) - u,
        lambda x, u: 0.999 * _shortfall(u - x[:, 0]) + 0.001 * _shortfall(u - x[:, 0] - 12),
        noise=2,
        severity=lambda excess: np.maximum(excess, 0),
    ),
    "two constraints, at 5% and 0.01%": Case(
        [0.05, 1e-4],
        lambda x, u, z: np.column_stack([3 * x[:, 0] + z[:, 0] - u, 1 + z[:, 1] - u]),
        lambda x, u: np.column_stack([ndtr(3 * x[:, 0] - u), ndtr(1 - u)]),
        noise=2,
    ),
    "a flag, with a slanting ridge in two states": Case(
        1e-3, lambda x, u, z: 1.0 * (_ridge(x) + z[:, 0] > u), lambda x, u: ndtr(_ridge(x) - u), states=2
    ),
    "a safe notch, 1% of the controls wide": gaussian(0.05, lambda x, u: u + _notch(x, u)),
    "the length of five noises": Case(
        1e-3,
        lambda x, u, z: (1 + x[:, 0]) * np.linalg.norm(z, axis=1) - u,
        lambda x, u: chdtrc(5, (u / (1 + x[:, 0])) ** 2),
        noise=5,
    ),
    "a Poisson demand": Case(
        0.02,
        lambda x, u, z: np.searchsorted(pdtr(np.arange(30), 4), ndtr(z[:, 0])) + x[:, 0] - u,
        lambda x, u: np.where(u < x[:, 0], 1, pdtrc(np.floor(np.maximum(u - x[:, 0], 0)), 4)),
    ),
    "a jump from a band in the sum of two noises": Case(
        1e-3,
        lambda x, u, z: x[:, 0] + z[:, 0] + 6 * (abs(ndtr((z[:, 1] + z[:, 2]) / 2**0.5) - 0.7) < 1e-3) - u,
        lambda x, u: 0.998 * ndtr(x[:, 0] - u) + 0.002 * ndtr(x[:, 0] + 6 - u),
        noise=3,
    ),
    "a shortfall cut off at zero, in forty noises": Case(
        2e-3,
        lambda x, u, z: np.maximum(x.sum(axis=1) + z.sum(axis=1) / 40**0.5 - u, 0),
        lambda x, u: ndtr(x.sum(axis=1) - u),
        states=4,
        noise=40,
    ),
}
