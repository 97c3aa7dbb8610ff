"""A battery between a wind farm, the grid and a customer, with rolling forecasts.

Ghadimi and Powell (2022), equations (1) to (4). The paper gives no data, so the default curves are
this project's, and the limit on imports is an addition.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.model.problem import Problem, Step, validate
from rmcpc.model.purity import pure
from rmcpc.model.spaces import Interval
from rmcpc.problems.storage.forecasts import (
    BackwardErrors,
    CorrelatedErrors,
    ErrorDistribution,
    LinkedPrice,
    Martingale,
)
from rmcpc.runtime.checks import Array, count, finite_array, number
from rmcpc.runtime.errors import InputError

DEFAULT_STEPS = 72
FLOWS = (
    "wind_to_demand",
    "storage_to_demand",
    "grid_to_demand",
    "wind_to_storage",
    "grid_to_storage",
    "storage_to_grid",
)
CURVES = ("demand", "wind", "grid_price", "market_price", "grid_limit")
ROUNDING = 1e-7  # of the largest demand: smaller flows are a solver's tolerance
TIE_BREAK = 2.5e-6  # of the usual price: among equally good plans, the highest next level wins


class BurnWarning(UserWarning):
    """A policy wasted energy on purpose, by charging and discharging at once at a negative price."""


@dataclass(eq=False)
class StorageDynamics(Problem):
    """The parameters, the forecasts and the simulated step of `Storage`."""

    forecast_error: float = 0.2
    capacity: float = 400.0
    grid_limit: Any = 70.0
    max_charge: float = 100.0
    max_discharge: float = 100.0
    charge_efficiency: float = 0.9
    discharge_efficiency: float = 0.9
    penalty: float = 200.0
    initial_level: float | None = None
    n_steps: Any = None
    horizon: int = 23
    demand: Any = None
    wind: Any = None
    grid_price: Any = None
    market_price: Any = None
    p: float | None = None
    simultaneous: bool = True
    wind_errors: CorrelatedErrors | None = None
    demand_errors: BackwardErrors | None = None
    price_link: LinkedPrice | None = None

    def __post_init__(self) -> None:
        self._check_parameters()
        self.wind_model = self.wind_errors or Martingale(self.forecast_error)
        self.curves = self._curves()
        self._check_plant_size()
        self._declare_states()
        prices = np.abs(self.curves["grid_price"]).mean() or np.abs(self.curves["market_price"]).mean()
        self.tie_break = TIE_BREAK * float(prices or self.penalty or 1)
        load = self.states["demand"].high if self.demand_errors else self.curves["demand"].max()
        self._rounding = ROUNDING * float(self.curves["demand"].max() or 1)
        highs = load, self.max_discharge, load, self.max_charge, self.max_charge, self.max_discharge
        self.controls = {name: Interval(0, high) for name, high in zip(FLOWS, highs, strict=True)}
        validate(self)

    @pure
    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        now, state = self.present(n, x), self._next_forecasts(n, x, z)
        state[:, 0], cost, withheld = self.settle(x[:, 0], now, u)
        if (now["grid_price"] < 0).any() and self.burned(n, x, u).any():
            warnings.warn(
                "the policy burns energy: it charges and discharges at once while the grid price is "
                "negative. Storage.burned measures it, and Storage(simultaneous=False) forbids it",
                BurnWarning,
                stacklevel=2,
            )
        if self.p is None:
            return Step(state, cost)
        ahead = self.shortfall(state[:, 0], self.present(n + 1, state)) - self._rounding
        if n == self.n_steps - 1:
            return Step(state, cost, withheld)
        return Step(state, cost, np.where(withheld > 0, np.maximum(ahead, withheld), ahead))

    def settle(self, level: Array, hour: Mapping[str, Array], u: Array) -> tuple[Array, Array, Array]:
        """The next level, the cost, and the demand left unserved that could have been served."""
        level = np.clip(level, 0, self.capacity)
        wd, rd, gd, wr, gr, rg = self._feasible(level, hour, u)
        served = np.minimum(wd + self.discharge_efficiency * rd + gd, hour["demand"])
        sold, unmet = self.discharge_efficiency * rg - gr - gd, hour["demand"] - served
        return (
            np.clip(level - rd - rg + self.charge_efficiency * (wr + gr), 0, self.capacity),
            self.penalty * unmet - hour["market_price"] * served - hour["grid_price"] * sold,
            unmet - np.maximum(self.shortfall(level, hour), 0) - self._rounding,
        )

    def present(self, n: int, x: Array) -> dict[str, Array]:
        """This hour's wind, demand, prices and import limit, each (1,) or (M,)."""
        return {name: np.atleast_2d(values)[:, 0] for name, values in self.forecast(n, x, 1).items()}

    def shortfall(self, level: Array, hour: Mapping[str, Array]) -> Array:
        """An hour's demand, less all that wind, grid and battery could give."""
        battery = self.discharge_efficiency * np.minimum(level, self.max_discharge)
        return np.asarray(hour["demand"] - hour["wind"] - hour["grid_limit"] - battery)

    def burned(self, n: int, x: Array, u: Array) -> Array:
        """The energy (M,) that these flows lose by charging and discharging at once at a negative price."""
        now = self.present(n, x)
        _, rd, _, wr, gr, rg = self._feasible(np.clip(x[:, 0], 0, self.capacity), now, u)
        cycled = np.minimum(self.charge_efficiency * (wr + gr), rd + rg)
        lost = cycled * (1 / self.charge_efficiency - self.discharge_efficiency)
        return np.where((now["grid_price"] < 0) & (cycled > self._rounding), lost, 0.0)

    def forecast(self, n: int, x: Array, stages: int) -> dict[str, Array]:
        """Past the horizon, a forecast is still its first curve."""
        inputs = {name: self.curves[name][n : n + stages] for name in ("wind", *CURVES)}
        inputs["wind"] = self._window(x, 1, inputs["wind"])
        if self.demand_errors:
            inputs["demand"] = np.maximum(self._window(x, self.horizon + 2, inputs["demand"]), 0)
        if self.price_link:
            inputs["grid_price"] = x[:, -1:] + self.price_link.slope * inputs["demand"]
        return inputs

    def forecast_quantile(self, n: int, x: Array, stages: int, levels: Array) -> dict[str, Array]:
        inputs, leads = self.forecast(n, x, stages), np.minimum(np.arange(stages), self.horizon)
        models = {"wind": self.wind_model, "demand": self.demand_errors}
        return {name: model.quantile(inputs[name], leads, levels) for name, model in models.items() if model}

    def _window(self, x: Array, first: int, curve: Array) -> Array:
        held = x[:, first : first + min(len(curve), self.horizon + 1)]
        rest = curve[held.shape[1] :]
        return np.hstack([held, np.tile(rest, (len(x), 1))]) if len(rest) else held

    def _feasible(self, level: Array, now: Mapping[str, Array], u: Array) -> tuple[Array, ...]:
        """Cut flows back to their limits. Demand has the first call on each source."""
        wd, rd, gd, wr, gr, rg = np.maximum(u, 0).T
        stored, wind = np.minimum(level, self.max_discharge), np.maximum(now["wind"], 0)
        wd, rd, gd = np.minimum(wd, wind), np.minimum(rd, stored), np.minimum(gd, now["grid_limit"])
        rg = np.minimum(rg, stored - rd)
        room = np.minimum(self.max_charge, (self.capacity - level + rd + rg) / self.charge_efficiency)
        if not self.simultaneous:
            room = np.where(rd + rg > self._rounding, 0, room)
        wr = np.minimum(wr, np.minimum(wind - wd, room))
        return wd, rd, gd, wr, np.minimum(gr, np.minimum(now["grid_limit"] - gd, room - wr)), rg

    def _next_forecasts(self, n: int, x: Array, z: Array) -> Array:
        horizon, state = self.horizon, np.empty(x.shape)
        state[:, 1 : horizon + 1] = self.wind_model.revise(x[:, 2 : horizon + 2], z[:, :horizon])
        state[:, horizon + 1] = self.curves["wind"][n + horizon + 1]
        if self.demand_errors:
            block, curve = slice(horizon + 2, 3 * horizon + 4), self.curves["demand"][n + horizon + 1]
            state[:, block] = self.demand_errors.advance(
                n, x[:, block], curve, z[:, horizon : 2 * horizon + 1]
            )
        if self.price_link:
            state[:, -1] = x[:, -1] + (n == 0) * self.price_link.spread * z[:, -1]
        return state

    def _declare_states(self) -> None:
        horizon, curves = self.horizon, self.curves
        leads = ["", *(f"+{lead}" for lead in range(1, horizon + 1))]
        windiest = self.wind_model.quantile(curves["wind"], np.array(horizon), 1 - 1e-6).max()
        states = {"level": Interval(0, self.capacity)}
        states |= {f"wind{lead}": Interval(0, max(windiest, curves["wind"].max())) for lead in leads}
        level = self.capacity / 2 if self.initial_level is None else self.initial_level
        start, self.noise_dim = [level, *curves["wind"][: horizon + 1]], horizon
        if self.demand_errors:
            reach = 1 + 8 * (self.demand_errors.error * horizon**0.5 + self.demand_errors.spread)
            states |= {f"demand{lead}": Interval(-reach, curves["demand"].max() + reach) for lead in leads}
            states |= {f"hidden_{lead}": Interval(-reach, reach) for lead in range(horizon + 1)}
            start += [*np.ceil(curves["demand"][: horizon + 1]), *[0.0] * (horizon + 1)]
            self.noise_dim += horizon + 1
        if self.price_link:
            middle, reach = self.price_link.intercept, 8 * self.price_link.spread
            states["price_intercept"] = Interval(middle - reach, middle + reach)
            start.append(middle)
            self.noise_dim += 1
        self.states, self.initial_state = states, np.array(start)

    def _curves(self) -> dict[str, Array]:
        """Each curve by hour, run on past the end so that every window is whole."""
        hours = np.arange(self.n_steps + self.horizon + 1)

        def curve(name: str, default: Any) -> Array:
            values = np.atleast_1d(default if getattr(self, name) is None else getattr(self, name))
            return values[np.minimum(hours, len(values) - 1)].astype(float)

        def wave(mean: float, swing: float, peak: float) -> Array:
            return mean + swing * np.cos(2 * np.pi * (hours - peak) / 24)

        demand, link = curve("demand", wave(100, 40, 18)), self.price_link
        price = link.intercept + link.slope * demand if link else curve("grid_price", wave(40, 20, 17.25))
        return {
            "demand": demand,
            "wind": curve("wind", wave(80, 32, 14)),
            "grid_price": price,
            "market_price": curve("market_price", price[: self.n_steps].mean() if link else price + 10),
            "grid_limit": curve("grid_limit", 100 * (demand.max() + self.max_charge)),
        }

    def _check_parameters(self) -> None:
        for name in ("forecast_error", "capacity", "max_charge", "max_discharge", "penalty"):
            setattr(self, name, number(name, getattr(self, name), least=0))
        for name in ("charge_efficiency", "discharge_efficiency"):
            setattr(self, name, number(name, getattr(self, name), above=0, most=1))
        if self.initial_level is not None:
            self.initial_level = number("initial_level", self.initial_level, least=0, most=self.capacity)
        self.horizon = count("horizon", self.horizon, most=500)
        kinds = {"wind_errors": CorrelatedErrors, "demand_errors": BackwardErrors, "price_link": LinkedPrice}
        for name, kind in kinds.items():
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(
                    f"{name} must be an rmcpc.problems.{kind.__name__}; got {getattr(self, name)!r}"
                )
        if self.simultaneous not in (True, False):
            raise InputError(f"simultaneous must be True or False; got {self.simultaneous!r}")
        if self.price_link and self.grid_price is not None:
            raise InputError("grid_price and price_link both set the price: give only one")
        if isinstance(self.grid_limit, float) and self.grid_limit == np.inf:
            self.grid_limit = None
        self._check_series()

    def _check_series(self) -> None:
        lengths = {}
        for name in CURVES:
            if getattr(self, name) is None:
                continue
            _require_hourly(name, getattr(self, name))
            values = finite_array(name, getattr(self, name)).copy()
            if values.ndim > 1 or not values.size:
                raise InputError(f"{name} must be a number or one value an hour; got shape {values.shape}")
            if not name.endswith("price") and values.min() < 0:
                raise InputError(f"{name} must not be negative; got {values.min():g}: clip it at zero")
            setattr(self, name, values if values.ndim else float(values))
            if values.ndim:
                lengths[name] = len(values)
        shortest = min(lengths.values(), default=DEFAULT_STEPS)
        self.n_steps = count("n_steps", shortest if self.n_steps is None else self.n_steps, most=100_000)
        for name, length in lengths.items():
            if length < self.n_steps:
                raise InputError(f"{name} has {length} values for {self.n_steps} steps: give one an hour")

    def _check_plant_size(self) -> None:
        errors, windiest = getattr(self.wind_errors, "errors", None), self.curves["wind"].max()
        if isinstance(errors, ErrorDistribution) and windiest > errors.most:
            raise InputError(
                f"wind reaches {windiest:g}, but its errors are those of a plant of {errors.most:g}: "
                "pass errors.scaled(size), with the size of your plant"
            )


def _require_hourly(name: str, series: Any) -> None:
    times = getattr(series, "index", None)
    if getattr(getattr(times, "dtype", None), "kind", "") != "M" or len(series) < 2:
        return
    minutes = (series.index[1:] - series.index[:-1]).median().total_seconds() / 60
    if minutes != 60:
        raise InputError(
            f"{name} has a value every {minutes:g} minutes, and a step is an hour: resample it, as in "
            "series.resample('h').mean(), or pass series.to_numpy() to take each value as a step"
        )
