"""The storage problem as users meet it: its dynamics, its deterministic model and its smaller stand-in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rmcpc.cfa.linear_model import LinearModel, Plan
from rmcpc.model.problem import StandIn
from rmcpc.problems.storage import deterministic_model
from rmcpc.problems.storage.dynamics import StorageDynamics
from rmcpc.runtime.checks import Array


@dataclass(eq=False)
class Storage(StorageDynamics):
    """Hourly steps. States: the level, then the wind now and its forecasts. Controls: six flows.

    Each of `demand`, `wind` (its first forecast), `grid_price`, `market_price` and `grid_limit` is a
    number or a series by hour. `n_steps` is by default the shortest series given, or else 72.
    `wind_errors` replaces the martingale of `forecast_error`; `demand_errors` and `price_link` make
    demand and prices random too. `simultaneous=False` forbids charging and discharging in one hour.

    Flows beyond a limit are cut back to it. With a `p`, a step fails if it leaves demand unserved
    that it could have served, or leaves too little stored to serve all of the next hour's.
    """

    def linear_model(self, n: int, x: Array, forecast: Mapping[str, Array]) -> LinearModel:
        return deterministic_model.linear_model(self, x, forecast)

    def fast_plan(self, n: int, x: Array, forecast: Mapping[str, Array], buffers: Any) -> Plan | None:
        return deterministic_model.exact_plan(self, x, forecast, buffers)

    def stand_in(self, seed: int) -> StandIn:
        from rmcpc.problems.storage.reduced import ReducedStorage  # Lookaheads need none of the solver.

        return ReducedStorage(self, seed)
