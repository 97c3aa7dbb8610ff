"""A hydropower dam that sells at a random price, and must hold a least level against a random inflow."""

from dataclasses import dataclass

import numpy as np

from rmcpc.model.problem import Problem, Step, validate
from rmcpc.model.spaces import Interval
from rmcpc.runtime.checks import Array, count, number


@dataclass(eq=False)
class Dam(Problem):
    """A hydropower dam that sells at a random price, and must keep a least level.

    Each step releases water at the present price, before a lognormal inflow arrives. Overflow is spilt.

    Mean inflow and mean price follow opposite cycles of `season` steps. The price closes `reversion`
    of its gap to its mean each step. Water left at the end is worth `final_price`.
    """

    p: float | None = 0.05
    n_steps: int = 24
    capacity: float = 100.0
    least_level: float = 30.0
    max_release: float = 20.0
    inflow: float = 8.0
    inflow_spread: float = 0.3
    price: float = 40.0
    price_spread: float = 6.0
    reversion: float = 0.3
    final_price: float = 30.0
    season: int = 12

    def __post_init__(self) -> None:
        for name in ("capacity", "max_release", "price", "price_spread"):
            number(name, getattr(self, name), above=0)
        for name in ("inflow", "inflow_spread", "final_price"):
            number(name, getattr(self, name), least=0)
        number("least_level", self.least_level, least=0, below=self.capacity)
        number("reversion", self.reversion, above=0, most=1)
        reach = self.price / 4 + 4 * self.price_spread / np.sqrt(1 - (1 - self.reversion) ** 2)
        self.states = {
            "level": Interval(0, self.capacity),
            "price": Interval(self.price - reach, self.price + reach),
        }
        self.controls = {"release": Interval(0, self.max_release)}
        self.initial_state = [(self.least_level + self.capacity) / 2, self.price]
        self.noise_dim, self.period = 2, count("season", self.season)
        validate(self)

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        wet = np.sin(2 * np.pi * (n % self.season) / self.season)
        inflow = (
            self.inflow * (1 + 0.4 * wet) * np.exp(self.inflow_spread * (z[:, 0] - self.inflow_spread / 2))
        )
        release = np.minimum(u[:, 0], x[:, 0])
        level = x[:, 0] - release + inflow
        price = (
            x[:, 1] + self.reversion * (self.price * (1 - wet / 4) - x[:, 1]) + self.price_spread * z[:, 1]
        )
        return Step(
            np.column_stack([np.minimum(level, self.capacity), price]),
            -x[:, 1] * release,
            self.least_level - level,
        )

    def terminal_cost(self, x: Array) -> Array:
        return -self.final_price * x[:, 0]
