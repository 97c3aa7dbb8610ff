"""The storage problem in plain NumPy and SciPy: the speed baseline, and a second method for the tests.

It builds each hour's program afresh for `linprog`, and shares no code with the package.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

STEPS, HORIZON = 72, 23
TIE_BREAK = 1e-4  # a reward on the next level; never part of a reported cost


def _wave(peak: float) -> Any:
    return np.cos(2 * np.pi * (np.arange(STEPS) - peak) / 24)


DEMAND = 100 + 40 * _wave(18)
FIRST_WIND = 80 + 32 * _wave(14)
GRID_PRICE = 40 + 20 * _wave(17.25)
MARKET_PRICE = GRID_PRICE + 10


@dataclass(frozen=True)
class PlainStorage:
    forecast_error: float = 0.2
    capacity: float = 400.0
    grid_limit: float = 70.0
    max_charge: float = 100.0
    max_discharge: float = 100.0
    charge_efficiency: float = 0.9
    discharge_efficiency: float = 0.9
    penalty: float = 200.0

    def forecasts(self, z: Any) -> Any:
        """Row t holds the forecasts made at t; the diagonal is the actual wind."""
        made = np.tile(FIRST_WIND, (STEPS, 1))
        for t in range(STEPS - 1):
            m = min(HORIZON, STEPS - 1 - t)
            made[t + 1] = made[t]
            made[t + 1, t + 1 : t + 1 + m] *= np.maximum(0, 1 + self.forecast_error * z[t, :m])
        return made

    def solve(self, t: int, level: float, wind: Any, tie_break: float = TIE_BREAK) -> tuple[Any, Any]:
        """The plan from hour t, and each stage's cost. Columns: wd, rd, gd, wr, gr, rg, next level."""
        m, kept, given = len(wind), self.charge_efficiency, self.discharge_efficiency
        hours, zero = slice(t, t + m), np.zeros(m)
        p, q = GRID_PRICE[hours], self.penalty + MARKET_PRICE[hours]
        c = np.column_stack([-q, -given * q, p - q, zero, p, -given * p, zero])
        rows, bounds = zip(
            ([1, given, 1, 0, 0, 0, 0], DEMAND[hours]),
            ([0, 1, 0, 0, 0, 1, 0], zero),
            ([1, 0, 0, 1, 0, 0, 0], wind),
            ([0, 0, 0, 1, 1, 0, 0], zero + self.max_charge),
            ([0, 1, 0, 0, 0, 1, 0], zero + self.max_discharge),
            ([0, 0, 1, 0, 1, 0, 0], zero + self.grid_limit),
            ([0, 1, 0, -kept, -kept, 1, 1], zero),
            strict=True,
        )
        b, link = np.column_stack(bounds), np.zeros((7, 7))
        b[0, [1, 6]], link[[1, 6], 6] = level, -1
        a = (sparse.kron(sparse.eye(m), np.array(rows)) + sparse.kron(sparse.eye(m, k=-1), link)).tocsr()
        equal = np.arange(7 * m) % 7 == 6
        objective = c.ravel().copy()
        objective[6] -= tie_break
        limits = np.column_stack([np.zeros(7 * m), np.where(equal, self.capacity, np.inf)])
        result = linprog(objective, a[~equal], b.ravel()[~equal], a[equal], b.ravel()[equal], bounds=limits)
        if not result.success:
            raise RuntimeError(f"the program failed at t = {t}: {result.message}")
        plan = result.x.reshape(m, 7)
        return plan, self.penalty * DEMAND[hours] + (c * plan).sum(axis=1)

    def path_cost(self, theta: Any, z: Any) -> float:
        """`theta` is one multiplier, or one for each lead."""
        scale = np.r_[1.0, np.maximum(0, np.broadcast_to(theta, HORIZON))]
        made, level, total = self.forecasts(z), self.capacity / 2, 0.0
        for t in range(STEPS):
            wind = made[t, t : t + HORIZON + 1]
            plan, costs = self.solve(t, level, scale[: len(wind)] * wind)
            level, total = min(max(plan[0, 6], 0.0), self.capacity), total + costs[0]
        return float(total)

    def hindsight(self, z: Any) -> float:
        return float(self.solve(0, self.capacity / 2, np.diag(self.forecasts(z)), 0.0)[1].sum())
