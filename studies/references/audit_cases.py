"""Policies whose share of unsafe decisions is known exactly, and is hard for an audit to see."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from rmcpc import Interval, Problem, Step
from rmcpc.runtime.checks import Array


@dataclass
class Known(Problem):
    """A loss must be covered. The first step draws each path's rank, which it then keeps.

    `policy` gives a cover of `risky` to the paths whose rank is below `share`, and `safe` to the rest.
    """

    loss: Callable[[Array], Array]
    p: float = field()
    risky: float
    safe: float
    share: float
    severity: Callable[[Array], Array] | None = None
    flag: bool = False

    n_steps, noise_dim, initial_state = 20, 3, [1.0]
    states, controls = {"rank": Interval(0, 1)}, {"cover": Interval(-10, 1_000)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        excess = self.loss(z) - u[:, 0]
        return Step(x if n else ndtr(z[:, 2:]), u[:, 0], excess > 0 if self.flag else excess)

    def policy(self, n: int, x: Array) -> Array:
        return np.where(x <= self.share, self.risky, self.safe)

    @property
    def unsafe_share(self) -> float:
        """The first decision has the rank 1."""
        return 1.0 if self.share == 1 else self.share * (1 - 1 / self.n_steps)


def normal(z: Array) -> Array:
    return z[:, 0]


def jump(chance: float, size: float, start: float = 0.0) -> Callable[[Array], Array]:
    """A rare event, set off by a tail of the second noise, or by a band in its middle."""
    low, high = ndtri([start, start + chance])
    return lambda z: z[:, 0] + size * ((z[:, 1] > low) & (z[:, 1] < high))


def shortfall(excess: Array) -> Array:
    return np.maximum(excess, 0)


def cauchy(z: Array) -> Array:
    return np.tan(np.pi * (ndtr(z[:, 0]) - 0.5))


def pareto(z: Array) -> Array:
    """Its tail is 1 / t^1.5, so its variance is infinite, and its mean shortfall past c is 2 / √c."""
    return np.asarray(ndtr(z[:, 0]) ** (-2 / 3))


# Each risky cover has a risk of 1.3 p or more, but for the one that is just over the lower level.
CASES = {
    "one path in 1,000": Known(normal, 0.05, 1.0, 3.0, 0.001),
    "one path in 20": Known(normal, 0.05, 1.0, 1.7, 0.05),
    "all at 1.08 p": Known(normal, 0.05, -ndtri(0.054), 3.0, 1),
    "none, at 0.98 p": Known(normal, 0.05, 0.0, -ndtri(0.049), 0),
    "a jump": Known(jump(2e-3, 8), 1e-3, 5.0, 9.0, 0.3),
    "a jump in a band, as a flag": Known(jump(2e-3, 8, 0.3), 1e-3, 5.0, 9.0, 0.3, flag=True),
    "a Cauchy tail": Known(cauchy, 0.01, stdtrit(1, 0.985), 100.0, 0.1),
    "a severity that a 0.05% event rules": Known(jump(5e-4, 104), 0.025, 4.0, 4.0, 1, shortfall),
    "the same event in a band": Known(jump(5e-4, 104, 0.3), 0.025, 4.0, 80.0, 0.5, shortfall),
    "a severity of infinite variance": Known(pareto, 0.1, 200.0, 1_000.0, 0.5, shortfall),
}
