"""One-step problems whose true risk is known exactly, each with a feature that an estimator could miss.

The control is the cost unless a case says otherwise, so the best policy has a risk of exactly p.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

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

    def risks(self, policy: Any, size: int, seed: int) -> Array:
        """The true risk over p at random states, for the worst constraint. A flagged decision counts like any other."""
        x = np.random.default_rng(seed).uniform(*self.asked, (size, len(self.states)))
        return np.max(self.risk(x, policy(0, x)[:, 0]).reshape(size, -1) / self.p, axis=1)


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
