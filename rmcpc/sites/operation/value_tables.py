"""Dynamic programming for a site whose demand is seen and then constant in each step.

Values are tables over the charge after the decision (Powell's post-decision state), so that each
decision is one exact search, free of any grid of controls.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmcpc.model.policy import checked_states
from rmcpc.problems.microgrid.site_microgrid import SiteMicrogrid
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import FitWarning
from rmcpc.sites.operation.markov_demand import MarkovDemand, locate
from rmcpc.sites.operation.season import Season

# Unserved energy is priced at this multiple of the dearest kWh. The price never enters a reported cost.
UNSERVED_MULTIPLE = 100.0
TRAINING_LEVELS, DECIDING_LEVELS = 13, 129  # of the battery's power
FEWEST_NODES, MOST_NODES, NODES_A_STEP = 65, 401, 4
UNDAMPED_DAYS, MOST_DAYS, TOLERANCE = 4, 100, 2e-3


class Plant(NamedTuple):
    """What the compiled step needs beside the limits. `fuel_costs` are for an hour at each of `outputs`."""

    hours: float
    lowest: float  # the least charge in a table
    outputs: Array
    fuel_costs: Array
    exponent: float  # 0 where fuel is linear between the outputs
    start_cost: float
    wear_cost: float
    unserved_cost: float


@dataclass(frozen=True, eq=False)
class Bellman:
    """The compiled step, for one site."""

    site: SiteMicrogrid

    @cached_property
    def plant(self) -> Plant:
        site, (least, most) = self.site, self.site.output_range
        has_curve = site.fuel_curve is not None
        points = site.fuel_curve[:, 0] if has_curve else np.empty(0)
        outputs = np.r_[least, points[(least < points) & (points < most)], most]
        costs = site.fuel_price * site.fuel_rate(outputs)
        generated = (costs[-1] + site.start_cost) / most if most else 0.0
        dearest = max(generated, np.abs(site.price).max(), np.abs(site.export_price).max()) + site.wear_cost
        return Plant(
            site.dt,
            site.states["charge"].low,
            outputs,
            costs,
            0.0 if has_curve else site.fuel_exponent,
            site.start_cost,
            site.wear_cost,
            UNSERVED_MULTIPLE * float(dearest or 1.0),
        )

    def zeros(self, demands: int, nodes: int) -> Array:
        return np.zeros((demands, 1 + (self.site.max_output > 0), nodes))

    def values(self, n: int, demand: Array, ahead: Array) -> Array:
        """The least cost from the start of step n, given that from its end."""
        from rmcpc.sites.operation.bellman import values_before

        return values_before(*self._constants(n), demand, ahead, TRAINING_LEVELS)

    def controls(self, n: int, x: Array, ahead: Array) -> Array:
        from rmcpc.sites.operation.bellman import decisions

        return self.site.controls_from(*decisions(*self._constants(n), x, ahead, DECIDING_LEVELS))

    def _constants(self, n: int) -> tuple[Any, ...]:
        return self.site.limits, self.plant, tuple(map(float, self.site.prices(n)))


@dataclass(frozen=True, eq=False)
class TablePolicy:
    """A season's policy. `ahead` (slot, demand node, running, charge node) is the cost after each decision."""

    problem: Season
    ahead: Array = field(repr=False)

    @cached_property
    def _bellman(self) -> Bellman:
        return Bellman(self.problem)

    def __call__(self, n: int, states: Any) -> Array:
        x = checked_states(self.problem, n, states)
        below, share = locate(self.problem.demand.nodes, x[:, 0])
        low, high = self.ahead[n, below], self.ahead[n, below + 1]
        return self._bellman.controls(n, x, low + share[:, None, None] * (high - low))


def iterate_values(season: Season, chain: MarkovDemand) -> TablePolicy:
    """The policy of least mean cost under `chain`, by relative value iteration (White, 1963) over whole days."""
    bellman, shares = Bellman(season), chain.occupancy[0]
    usual_energy = season.dt * float((chain.occupancy @ np.abs(chain.nodes)).mean()) or np.inf
    nodes = int(np.clip(NODES_A_STEP * season.capacity / usual_energy, FEWEST_NODES, MOST_NODES))
    values = bellman.zeros(len(chain.nodes), nodes)
    ahead = np.empty((season.n_steps, *values.shape), np.float32)
    for day in range(MOST_DAYS):
        before = values
        for slot in reversed(range(season.n_steps)):
            expected = np.tensordot(chain.transitions[slot], values, axes=1)
            # Only differences in charge and running matter to a decision, and they fit single precision.
            ahead[slot] = expected - expected[:, :1, -1:]
            values = bellman.values(slot, chain.nodes, expected)
        change, span = (shares @ np.ptp(each, axis=(1, 2)) for each in (values - before, values))
        if change <= TOLERANCE * max(span, TOLERANCE * bellman.plant.unserved_cost * season.capacity):
            break
        # Half a step keeps a noise-free cycle of several days from repeating for ever.
        values = values if day < UNDAMPED_DAYS else (values + before) / 2
    else:
        warnings.warn(
            f"the value of stored energy had not settled after {MOST_DAYS} days, so the controller looks only "
            "that far ahead; check the battery's capacity and rates",
            FitWarning,
            stacklevel=2,
        )
    return TablePolicy(season, ahead)
