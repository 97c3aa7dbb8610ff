"""Two public benchmarks of running a site, scored in plain NumPy that shares no code with the package.

The island is the Ouessant example of Microgrids.py, with a diesel of our choosing. The home is Haessig's
solar home control bench. A controller is `decide(time, demand, charge, running) -> kW bought`. It sees the
step's net demand, which then stays constant. The battery takes up the rest, and any surplus is spilled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

Decide = Callable[[Any, float, float, bool], float]


@dataclass(frozen=True)
class Bench:
    """The battery can fill or empty in an hour. `prices` are for a kWh bought, in equal parts of the day."""

    capacity: float
    low: float
    high: float
    prices: tuple[float, ...]
    hours: float = 1.0
    idle_cost: float = 0.0
    start_cost: float = 0.0
    efficiencies: tuple[float, float] = (1.0, 1.0)
    initial_soc: float = 0.5

    def toml(self, as_grid: bool) -> str:
        """The equipment as a site file gives it."""
        battery = (
            f"capacity = {self.capacity}, max_charge = {self.capacity}, max_discharge = {self.capacity}, "
            f"charge_efficiency = {self.efficiencies[0]}, discharge_efficiency = {self.efficiencies[1]}, "
            f"initial_soc = {self.initial_soc}"
        )
        generator = (
            f"min_output = {self.low}, max_output = {self.high}, fuel_intercept = {self.idle_cost}, "
            f"fuel_slope = {self.prices[0]}, start_cost = {self.start_cost}"
        )
        grid = f"import_limit = {self.high}, price = {list(self.prices)}"
        source = f"grid = {{ {grid} }}" if as_grid else f"generator = {{ {generator} }}"
        return f"substeps = 1\nbattery = {{ {battery} }}\n{source}\n"

    def cost(self, time: Any, bought: Any, running: Any) -> Any:
        price = self.prices[time.hour * len(self.prices) // 24]
        return (bought > 0) * (
            (self.idle_cost + price * bought) * self.hours + self.start_cost * (1 - running)
        )

    def battery(self, charge: Any, need: Any) -> tuple[Any, Any]:
        """The next charge, and the power left unserved."""
        into, out = self.efficiencies
        given = np.clip(need, -self.capacity, np.minimum(self.capacity, charge * out / self.hours))
        drawn = np.where(given > 0, given / out, given * into)
        return np.clip(charge - drawn * self.hours, 0, self.capacity), np.maximum(need - given, 0)

    def score(self, decide: Decide, demand: pd.Series) -> tuple[float, float]:
        """The total cost, and the unserved kWh."""
        charge, running, cost, unserved = self.initial_soc * self.capacity, False, 0.0, 0.0
        for time, value in demand.items():
            bought = decide(time, value, charge, running)
            if bought != 0 and not self.low <= bought <= self.high:
                raise ValueError(f"{time}: {bought} kW is outside the limits")
            cost += self.cost(time, bought, running)
            charge, short = map(float, self.battery(charge, value - bought))
            running, unserved = bought > 0, unserved + short * self.hours
        return cost, unserved

    def load_following(self, time: Any, demand: float, charge: float, running: bool) -> float:
        short = float(self.battery(charge, demand)[1])
        return min(max(short, self.low), self.high) if short > 1e-9 else 0.0

    def hindsight(self, demand: pd.Series, nodes: int = 401, levels: int = 61) -> float:
        """The least cost with all demand known, by a dynamic program. Unserved energy is priced high."""
        charges, value = np.linspace(0, self.capacity, nodes), np.zeros((2, nodes))
        offers = np.tile(np.r_[0, np.linspace(self.low, self.high, levels)], (nodes, 1))
        dear = 100 * self.cost(demand.index[0], self.high, True) / self.high
        for time, need in demand[::-1].items():
            exact = np.column_stack([self.battery(charges, need)[1], np.full(nodes, need)])
            bought = np.column_stack([offers, np.clip(exact, self.low, self.high)])
            after, short = self.battery(charges[:, None], need - bought)
            ahead = np.where(
                bought > 0, np.interp(after, charges, value[1]), np.interp(after, charges, value[0])
            )
            value = np.array(
                [(self.cost(time, bought, on) + dear * short + ahead).min(axis=1) for on in (0, 1)]
            )
        return float(np.interp(self.initial_soc * self.capacity, charges, value[0]))


ISLAND = Bench(
    5000, 540, 1800, (0.25,), idle_cost=144, start_cost=30, efficiencies=(0.95, 1 / 1.05), initial_soc=0
)
HOME = Bench(8, 0, 3, (0.1, 0.2, 0.2, 0.2), hours=0.5)
