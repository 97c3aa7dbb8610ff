"""The storage problem's deterministic model: Ghadimi and Powell (2022), equations (2) to (4) and (6)."""

from collections.abc import Mapping

import numpy as np

from rmcpc.cfa.linear_model import BUFFER_FIRMNESS, LinearModel, Plan
from rmcpc.problems.storage.dynamics import FLOWS, StorageDynamics
from rmcpc.runtime.checks import Array


def linear_model(problem: StorageDynamics, x: Array, forecast: Mapping[str, Array]) -> LinearModel:
    wind, demand, price, worth, limit = _inputs(problem, forecast)
    kept, given = problem.charge_efficiency, problem.discharge_efficiency
    wd, rd, gd, wr, gr, rg = FLOWS
    model = LinearModel(wind.shape[1])
    for name, cost in zip(
        FLOWS, (-worth, -given * worth, price - worth, 0, price, -given * price), strict=True
    ):
        model.variable(name, cost=cost)
    model.variable("level", 0, problem.capacity, start=_level(problem, x), tie_break=problem.tie_break)
    model.add_cost(problem.penalty * demand)
    model.constraint("demand", {wd: 1, rd: given, gd: 1}, most=demand)
    model.constraint("wind", {wd: 1, wr: 1}, most=wind)
    model.constraint("imports", {gd: 1, gr: 1}, most=limit)
    model.constraint("stored", {rd: 1, rg: 1}, previous={"level": -1}, most=0)
    model.constraint(
        "balance", {"level": 1, rd: 1, rg: 1, wr: -kept, gr: -kept}, previous={"level": -1}, equal=0
    )
    if problem.simultaneous:
        model.constraint("charge", {wr: 1, gr: 1}, most=problem.max_charge)
        model.constraint("discharge", {rd: 1, rg: 1}, most=problem.max_discharge)
    else:
        # A binary is whole only to 1e-6, so a limit far above the capacity would leak.
        into, out = (
            min(problem.max_charge, problem.capacity / kept),
            min(problem.max_discharge, problem.capacity),
        )
        model.variable("charging", 0, 1, integer=True)
        model.constraint("charge", {wr: 1, gr: 1, "charging": -into}, most=0)
        model.constraint("discharge", {rd: 1, rg: 1, "charging": out}, most=out)
    return model


def exact_plan(
    problem: StorageDynamics,
    x: Array,
    forecast: Mapping[str, Array],
    buffers: Mapping[str, tuple[Array, Array]],
) -> Plan | None:
    from rmcpc.problems.storage.exact_lookahead import plan_storage

    wind, demand, price, worth, limit = inputs = _inputs(problem, forecast)
    regular = ((price >= 0) & (price <= worth)).all(axis=1)
    if not problem.simultaneous or not regular.any():
        return None
    lower, upper = buffers.get("level", (np.zeros_like(limit[:1]), np.ones_like(limit[:1])))
    tables = tuple(map(np.ascontiguousarray, (*inputs, lower * problem.capacity, upper * problem.capacity)))
    battery = (
        problem.capacity,
        problem.max_charge,
        problem.max_discharge,
        problem.charge_efficiency,
        problem.discharge_efficiency,
    )
    penalty = BUFFER_FIRMNESS * (float(np.abs(worth).max()) or 1.0)
    withdrawn, intake, costs = plan_storage(_level(problem, x), tables, battery, penalty, problem.tie_break)
    flows = route(problem, withdrawn, intake, wind[:, 0], demand[:, 0], limit[:, 0])
    return Plan(flows, np.where(regular, costs + problem.penalty * demand.sum(axis=1), np.nan))


def route(
    problem: StorageDynamics, withdrawn: Array, intake: Array, wind: Array, demand: Array, limit: Array
) -> Array:
    """The six flows that withdraw and take in these amounts, and serve as much demand as they can."""
    gr = np.clip(intake - np.maximum(wind - demand, 0), 0, limit)
    wr = np.minimum(intake - gr, wind)
    wd = np.minimum(demand, wind - wr)
    rd = np.minimum(withdrawn, (demand - wd) / problem.discharge_efficiency)
    gd = np.clip(demand - wd - problem.discharge_efficiency * rd, 0, limit - gr)
    return np.column_stack([wd, rd, gd, wr, gr, withdrawn - rd])


def _inputs(problem: StorageDynamics, forecast: Mapping[str, Array]) -> tuple[Array, ...]:
    wind, demand, limit = (np.maximum(forecast[name], 0) for name in ("wind", "demand", "grid_limit"))
    return wind, demand, forecast["grid_price"].copy(), problem.penalty + forecast["market_price"], limit


def _level(problem: StorageDynamics, x: Array) -> Array:
    return np.clip(x[:, 0], 0, problem.capacity)
