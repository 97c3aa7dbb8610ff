"""The microgrid's deterministic model: a unit commitment on the expected demand.

Fuel is the chord of the fuel curve between the least and the most output. The input `reserve` counts
standard deviations of one step's change in demand: generator and battery must be able to cover
that much more than the forecast, for the whole step.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmcpc.cfa.linear_model import LinearModel, Plan
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.problems.microgrid.demand import DAY, OrnsteinUhlenbeck
from rmcpc.problems.microgrid.dynamics import MicrogridDynamics
from rmcpc.runtime.checks import Array

SHORTAGE_PRICE = 1000.0  # of falling short by the generator's whole output, in starts with a step's fuel


class Outlook(NamedTuple):
    """A stage's mean demand is expected at `weight` · demand now + `shift`, give or take `spread`."""

    weight: Array
    shift: Array
    spread: Array
    deviation: Array  # of demand's change over the stage


class Plant(NamedTuple):
    room: float  # the charge above the floor
    max_charge: float
    max_discharge: float
    stored: float  # charge gained by a step at unit power
    drawn: float  # charge lost by one
    least: float
    most: float
    start_cost: float
    idle_cost: float
    fuel_cost: float
    shortage_cost: float
    tie_break: float  # a tiny further cost of the first output


def forecast(problem: MicrogridDynamics, n: int, x: Array, stages: int) -> dict[str, Array]:
    ahead = _outlook(problem, n, stages)
    demand = ahead.weight * x[:, :1] + ahead.shift
    return {"demand": demand, "reserve": np.zeros(stages), "deviation": ahead.deviation}


def forecast_quantile(
    problem: MicrogridDynamics, n: int, x: Array, stages: int, levels: Array
) -> dict[str, Array]:
    margin = _outlook(problem, n, stages).spread * normal_quantile(levels)
    return {"demand": forecast(problem, n, x, stages)["demand"] + margin}


def actuals(problem: MicrogridDynamics, n: int, x: Array, z: Array) -> dict[str, Array]:
    """The step's mean demand on this noise."""
    decay, drift, spread = problem.demand.transition(_hour(problem, n), problem.dt, problem.substeps)
    demand, total = x[:, 0], np.zeros(len(x))
    for part in range(problem.substeps):
        total += demand
        demand = decay * demand + drift[part] + spread[part] * z[:, part]
    return forecast(problem, n, x, 1) | {"demand": total[:, None] / problem.substeps}


def linear_model(
    problem: MicrogridDynamics, x: Array, forecast: Mapping[str, Array], tie_break: float
) -> LinearModel:
    plant = _plant(problem, tie_break)
    demand, supply, floor = _needs(plant, usable_charge(problem, x), forecast)
    model = LinearModel(demand.shape[1])
    model.variable("charge", 0, plant.room, start=usable_charge(problem, x))
    model.variable("running", 0, 1, cost=plant.idle_cost, integer=plant.most > 0, start=x[:, 2] > 0.5)
    model.variable("start", cost=plant.start_cost)
    model.variable("output", cost=plant.fuel_cost, tie_break=-plant.tie_break)
    model.variable("charging", 0, plant.max_charge)
    model.variable("discharging", 0, plant.max_discharge)
    model.variable("short", cost=plant.shortage_cost)
    model.constraint("least output", {"output": 1, "running": -plant.least}, least=0)
    model.constraint("most output", {"output": 1, "running": -plant.most}, most=0)
    model.constraint("starts", {"start": 1, "running": -1}, previous={"running": 1}, least=0)
    model.constraint("demand", {"output": 1, "discharging": 1, "charging": -1, "short": 1}, least=demand)
    flows = {"charge": 1, "charging": -plant.stored, "discharging": plant.drawn}
    model.constraint("balance", flows, previous={"charge": -1}, equal=0)
    model.constraint("power reserve", {"output": 1, "short": 1}, least=supply)
    model.constraint("energy reserve", {"charge": 1, "short": plant.drawn}, least=floor)
    return model


def exact_plan(
    problem: MicrogridDynamics,
    x: Array,
    forecast: Mapping[str, Array],
    buffers: Mapping[str, tuple[Array, Array]],
    tie_break: float,
) -> Plan | None:
    from rmcpc.problems.microgrid.unit_commitment import plan_commitment

    plant, charge = _plant(problem, tie_break), usable_charge(problem, x)
    demand, supply, floor = _needs(plant, charge, forecast)
    lower, upper = buffers.get("charge", (np.zeros(1), np.ones(1)))
    if set(buffers) - {"charge"} or (upper < 1).any():
        return None
    floor = np.maximum(floor, lower * plant.room)
    demand, supply, floor = (table.copy() for table in np.broadcast_arrays(demand, supply, floor))
    output, costs = plan_commitment(charge, x[:, 2] > 0.5, demand, supply, floor, plant)
    return Plan(output[:, None], costs)


def usable_charge(problem: MicrogridDynamics, x: Array) -> Array:
    floor = problem.min_soc * problem.capacity
    return np.clip(x[:, 1] - floor, 0, problem.capacity - floor)


def _needs(plant: Plant, charge: Array, forecast: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """The demand; and for its reserve, the least output and the least charge after each stage."""
    demand, reserve = forecast["demand"], np.maximum(forecast["reserve"], 0) * forecast["deviation"]
    held = np.where(np.arange(demand.shape[1]) == 0, charge[:, None], plant.room)
    supply = demand + reserve - np.minimum(plant.max_discharge, held / plant.drawn)
    return demand, supply, np.minimum(reserve * plant.drawn, plant.room)


def _plant(problem: MicrogridDynamics, tie_break: float) -> Plant:
    least, most = problem.output_range
    low, high = (problem.fuel_price * problem.dt * float(problem.fuel_rate(each)) for each in (least, most))
    slope = (high - low) / (most - least) if most > least else 0.0
    unit_cost = (problem.start_cost + high or 1.0) / (most or 1.0)
    return Plant(
        room=(1 - problem.min_soc) * problem.capacity,
        max_charge=problem.max_charge,
        max_discharge=problem.max_discharge,
        stored=problem.dt * problem.charge_efficiency,
        drawn=problem.dt / problem.discharge_efficiency,
        least=least,
        most=most,
        start_cost=problem.start_cost,
        idle_cost=low - slope * least,
        fuel_cost=slope,
        shortage_cost=SHORTAGE_PRICE * unit_cost,
        tie_break=tie_break * unit_cost,
    )


def _hour(problem: MicrogridDynamics, n: int) -> float:
    return round((problem.start_hour + n * problem.dt) % DAY, 9) if problem.demand.is_seasonal else 0.0


def _outlook(problem: MicrogridDynamics, n: int, stages: int) -> Outlook:
    return _cached_outlook(problem.demand, _hour(problem, n), problem.dt, problem.substeps, stages)


@lru_cache(maxsize=1024)
def _cached_outlook(demand: OrnsteinUhlenbeck, hour: float, dt: float, parts: int, stages: int) -> Outlook:
    weight, shift, variance, rows = 1.0, 0.0, 0.0, []
    for stage in range(stages):
        share, offset, decay, drift, added = _one_step(demand, round((hour + stage * dt) % DAY, 9), dt, parts)
        spread = (
            share**2 * variance + added / 3
        ) ** 0.5  # A Brownian path's mean has a third of its variance.
        rows.append((share * weight, share * shift + offset, spread, added**0.5))
        weight, shift, variance = decay * weight, decay * shift + drift, decay**2 * variance + added
    return Outlook(*np.array(rows).T)


@lru_cache(maxsize=4096)
def _one_step(demand: OrnsteinUhlenbeck, hour: float, dt: float, parts: int) -> tuple[float, ...]:
    """The weight and shift of the step's mean demand; then the weight, shift and variance of its last."""
    decay, drifts, spreads = demand.transition(hour, dt, parts)
    weight, shift, variance, weights, shifts = 1.0, 0.0, 0.0, 0.0, 0.0
    for drift, spread in zip(drifts, spreads, strict=True):
        weights, shifts = weights + weight, shifts + shift
        weight, shift, variance = decay * weight, decay * shift + drift, decay**2 * variance + spread**2
    return weights / parts, shifts / parts, weight, shift, variance
