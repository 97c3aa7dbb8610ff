"""Dynamic programming for a site: under a model of its demand, and with hindsight.

Values are tables over the charge after the decision (Powell's post-decision state), so that each
decision is one exact search, free of any grid of controls.
"""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmcpc.model.policy import Decision, checked_states
from rmcpc.problems.microgrid.site_microgrid import Limits, SiteMicrogrid
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import FitWarning
from rmcpc.sites.operation.markov_demand import MarkovDemand, interpolate
from rmcpc.sites.operation.reserves import safe_supply
from rmcpc.sites.operation.season import Season
from rmcpc.sites.operation.steps import Steps

# Unserved energy is priced at this multiple of the dearest kWh. The price never enters a reported cost.
UNSERVED_MULTIPLE, MISSING_RESERVE_SHARE = 100.0, 0.1
TRAINING_LEVELS, DECIDING_LEVELS = 13, 129  # of the battery's power
FEWEST_NODES, MOST_NODES, NODES_A_STEP = 65, 401, 4
HINDSIGHT_ENTRIES = 10_000_000  # steps times charge nodes
# A season's model says little of what comes after it, so costs are discounted over about its length.
OUTLOOK_DAYS = 60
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
    risk: float  # the share of that cost which a missing reserve bears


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
            MISSING_RESERVE_SHARE * (site.substeps > 1),
        )

    def charges(self, nodes: int) -> Array:
        return np.linspace(self.plant.lowest, self.site.capacity, nodes)

    def zeros(self, demands: int, nodes: int) -> Array:
        return np.zeros((demands, 1 + (self.site.max_output > 0), nodes))

    def values(self, n: int, needs: Array, ahead: Array) -> Array:
        """The least cost from the start of step n, given that from its end."""
        from rmcpc.sites.operation.bellman import values_before

        return values_before(*self._constants(n), needs, self.charges(ahead.shape[2]), ahead, TRAINING_LEVELS)

    def controls(self, n: int, needs: Array, x: Array, ahead: Array) -> Array:
        from rmcpc.sites.operation.bellman import decisions

        return self.site.controls_from(*decisions(*self._constants(n), needs, x, ahead, DECIDING_LEVELS))

    def _constants(self, n: int) -> tuple[Limits, Plant, tuple[float, ...]]:
        return self.site.limits, self.plant, tuple(map(float, self.site.prices(n)))


@dataclass(frozen=True, eq=False)
class TablePolicy:
    """A season's policy. `ahead` (slot, demand node, running, charge node) is the cost after each decision,
    and `envelope` is that of `reserves.py`."""

    problem: Season
    envelope: Array = field(repr=False)
    ahead: Array = field(repr=False)

    @cached_property
    def _bellman(self) -> Bellman:
        return Bellman(self.problem)

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        """Any n ≥ 0 serves, since the day repeats."""
        season, slot = self.problem, count("the step n", n, least=0) % self.problem.n_steps
        x = checked_states(season, slot, states)
        bounds, ahead = (
            interpolate(season.demand.nodes, each[slot], x[:, 0]) for each in (self.envelope, self.ahead)
        )
        needs = _needs(season, slot, x[:, 0], bounds, x[:, 1])
        infeasible = needs[1] > season.max_output + season.import_limit
        return Decision(self._bellman.controls(slot, needs, x, ahead), infeasible)


def iterate_values(season: Season, chain: MarkovDemand, envelope: Array) -> TablePolicy:
    """The cheapest policy under `chain`, by value iteration over whole days until the differences settle."""
    bellman, shares = Bellman(season), chain.occupancy[0]
    usual_energy = season.dt * float((chain.occupancy @ np.abs(chain.nodes)).mean()) or np.inf
    nodes = int(np.clip(NODES_A_STEP * season.capacity / usual_energy, FEWEST_NODES, MOST_NODES))
    values, charges = bellman.zeros(len(chain.nodes), nodes), bellman.charges(nodes)
    needs = [
        _needs(season, n, chain.nodes[:, None], bounds[:, None], charges) for n, bounds in enumerate(envelope)
    ]
    ahead = np.empty((season.n_steps, *values.shape), np.float32)
    discount = math.exp(-1 / (OUTLOOK_DAYS * season.n_steps))
    for day in range(MOST_DAYS):
        before = values
        for slot in reversed(range(season.n_steps)):
            expected = discount * np.tensordot(chain.transitions[slot], values, axes=1)
            # Only differences in charge and running matter to a decision, and they fit single precision.
            ahead[slot] = expected - expected[:, :1, -1:]
            values = bellman.values(slot, needs[slot], expected)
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
    return TablePolicy(season, envelope, ahead)


class Hindsight:
    """The best decisions with all demand known, to within the tables' resolution."""

    def __init__(self, season: Season, steps: Steps) -> None:
        self._season, self._demand = season, steps.demand
        self._bellman = bellman = Bellman(season)
        nodes = int(np.clip(HINDSIGHT_ENTRIES // len(steps.demand), FEWEST_NODES, MOST_NODES))
        values, charges = bellman.zeros(1, nodes), bellman.charges(nodes)
        self._ahead = np.empty((len(steps.demand), *values.shape), np.float32)
        for step, slot in reversed(list(enumerate(steps.slots))):
            self._ahead[step] = values = values - values.min()
            values = bellman.values(slot, self._needs(step, charges)[:, None], values)

    def __call__(self, step: int, slot: int, x: Array) -> Array:
        return self._bellman.controls(slot, self._needs(step, x[:, 1]), x, self._ahead[step].astype(float))

    def _needs(self, step: int, charge: Array) -> Array:
        highest = np.sort(self._demand[step])[::-1]
        means = np.cumsum(highest) / np.arange(1, len(highest) + 1)
        return _stacked(means[-1], safe_supply(self._season, means[-1], means - means[-1], charge), means[0])


def _needs(season: Season, slot: int, demand: Array, bounds: Array, charge: Array) -> Array:
    """As the compiled step takes them."""
    safe = safe_supply(season, demand, bounds, charge)
    return _stacked(season.expected_mean(slot, demand), safe, demand + np.maximum(bounds[..., 0], 0))


def _stacked(demand: Any, safe: Array, safe_alone: Any) -> Array:
    needs = np.empty((3, *safe.shape))
    needs[0], needs[1], needs[2] = demand, safe, safe_alone
    return needs
