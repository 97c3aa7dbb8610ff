"""Run a site through measured steps, carrying its charge and its generator's state from each to the next."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from rmcpc.problems.microgrid.site_microgrid import Flows, SiteMicrogrid
from rmcpc.runtime.checks import Array
from rmcpc.sites.operation.steps import Steps

# From a step's index, its slot of the day and the states, to the controls.
Decide = Callable[[int, int, Array], Array]
ENERGIES = Flows._fields[2:]


def replay(
    site: SiteMicrogrid, steps: Steps, decide: Decide, copies: int = 1
) -> Iterator[tuple[Array, Flows, Array]]:
    """Each step's output, flows and cost, for several copies of the site at once. Gaps are stepped over."""
    x = np.tile(np.asarray(site.initial_state, dtype=float), (copies, 1))
    for step, slot in enumerate(steps.slots.tolist()):
        demand = steps.demand[step, None].repeat(copies, axis=0)
        x[:, 0] = demand[:, 0]
        u = decide(step, slot, x)
        output, (flows, cost) = site.sources(u)[0], site.operate(slot, x, u, demand)
        yield output, flows, cost
        x[:, 1], x[:, 2] = flows.charge, output > 0


def dispatch(site: SiteMicrogrid, steps: Steps, decide: Decide) -> pd.DataFrame:
    """A row for each step, as `ContinuousBacktest` describes it."""
    rows = np.array([(output, *flows, cost) for output, flows, cost in replay(site, steps, decide)])[..., 0]
    output, cost, flows = rows[:, 0], rows[:, -1], Flows(*rows[:, 1:-1].T)
    table = {"demand": steps.demand.mean(axis=1), "generator": output}
    table |= {name: getattr(flows, name) / site.dt for name in ENERGIES}
    has_litres = site.fuel_curve is not None or not site.max_output
    litres = site.dt * site.fuel_rate(output) * (1 if has_litres else np.nan)
    started = np.diff(np.r_[0, output > 0]) > 0
    table |= {"charge": flows.charge, "start": started.astype(int), "litres": litres, "cost": cost}
    return pd.DataFrame(table, steps.times)
