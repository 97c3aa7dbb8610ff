"""One day of a site at one time of the year, as a problem that `Endless` can repeat."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.model.spaces import Interval
from rmcpc.problems.microgrid.site_microgrid import SiteMicrogrid
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.sites.operation.markov_demand import MarkovDemand


@dataclass(eq=False)
class Season(SiteMicrogrid):
    """A site's microgrid whose demand is a `MarkovDemand`. Step n is slot n of the day."""

    demand: Any = None
    forecast_quantile = None  # type: ignore[assignment]

    def forecast(self, n: int, x: Array, stages: int) -> dict[str, Array]:
        """Demand moves to its expected value at each stage. With one substep it is known, and needs no reserve."""
        chain, now, rows = self.demand, x[:, 0], []
        for slot in (step % self.n_steps for step in range(n, n + stages)):
            deviation = np.interp(now, chain.nodes, chain.deviations[slot]) * (self.substeps > 1)
            rows.append((self.expected_mean(slot, now), deviation))
            now = np.interp(now, chain.nodes, chain.means[slot])
        demand, deviation = np.moveaxis(np.array(rows), 0, -1)
        return {"demand": demand, "reserve": np.zeros(stages), "deviation": deviation}

    def expected_mean(self, slot: int, demand: Array) -> Array:
        """Of the demand over a step that starts at `demand`."""
        change = np.interp(demand, self.demand.nodes, self.demand.means[slot] - self.demand.nodes)
        return np.asarray(demand + change * (1 - 1 / self.substeps) / 2)

    def actuals(self, n: int, x: Array, z: Array) -> dict[str, Array]:
        demand = self.demand.paths(n * self.dt, self.dt, x[:, 0], z)[0]
        return self.forecast(n, x, 1) | {"demand": demand.mean(axis=1, keepdims=True)}

    def _has_daily_cycle(self) -> bool:
        return True

    def _demand_range(self, start: float) -> tuple[Interval, float]:
        return Interval(self.demand.nodes[0], self.demand.nodes[-1], "kW"), float(
            self.demand.deviations.max()
        )

    def _check_demand(self) -> None:
        if not isinstance(self.demand, MarkovDemand) or len(self.demand.quantiles) != self.n_steps:
            raise InputError("a season needs a MarkovDemand with a slot for each step; use Site.controller")
