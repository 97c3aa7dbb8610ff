"""The microgrid's compiled step."""

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, compiled_in_place

# Paths advance together in short runs, so that the compiler can use vector instructions.
RUN = 256


@compiled
def advance(
    x: Array,
    supply: Array,
    z: Array,
    decay: float,
    drift: Array,
    spread: Array,
    hours: float,
    battery: tuple[float, float, float, float, float, float],
) -> tuple[Array, Array]:
    """Return the next states, with only demand and charge filled in, and the worst shortfalls."""
    floor, capacity, max_charge, max_discharge, charge_efficiency, discharge_efficiency = battery
    stored, drawn = hours * charge_efficiency, hours / discharge_efficiency
    per_stored, per_drawn = 1 / stored, 1 / drawn
    state, excess = np.empty(x.shape), np.empty(len(x))
    demand, charge, worst, given = np.empty(RUN), np.empty(RUN), np.empty(RUN), np.empty(RUN)
    shock = np.empty(RUN)
    for start in range(0, len(x), RUN):
        size = min(RUN, len(x) - start)
        for i in range(size):
            row = np.uint64(start + i)
            demand[i], charge[i], given[i], worst[i] = x[row, 0], x[row, 1], supply[row], -np.inf
        for k in range(len(drift)):
            shift, scale = drift[k], spread[k]
            for i in range(size):
                shock[i] = z[np.uint64(start + i), k]
            for i in range(size):
                need = demand[i] - given[i]
                most = min(max_discharge, max(charge[i] - floor, 0.0) * per_drawn)
                room = min(max_charge, max(capacity - charge[i], 0.0) * per_stored)
                flow = min(max(need, -room), most)
                worst[i] = max(worst[i], need - most)
                charge[i] -= max(flow, 0.0) * drawn + min(flow, 0.0) * stored
                demand[i] = decay * demand[i] + shift + scale * shock[i]
        for i in range(size):
            row = np.uint64(start + i)
            state[row, 0], state[row, 1], excess[row] = (
                demand[i],
                min(max(charge[i], 0.0), capacity),
                worst[i],
            )
    return state, excess


def running_cost(output: Array, was_on: Array, start_cost: float, price: float, exponent: float) -> Array:
    cost = np.zeros(len(output))
    _fill_costs(output, output.view(np.uint64), was_on, start_cost, price, exponent, np.zeros((256, 2)), cost)
    return cost


@compiled_in_place
def _fill_costs(
    output: Array,
    bits: Array,
    was_on: Array,
    start_cost: float,
    price: float,
    exponent: float,
    recent: Array,
    cost: Array,
) -> None:
    # Designs and policies repeat a few outputs, and the power is the slow part, so recent ones are kept by a hash.
    for i in range(len(output)):
        if output[i] > 0:
            slot = ((bits[i] ^ (bits[i] >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(56)
            if output[i] != recent[slot, 0]:
                recent[slot, 0], recent[slot, 1] = output[i], price * output[i] ** exponent
            cost[i] = recent[slot, 1] + start_cost * (was_on[i] == 0)
