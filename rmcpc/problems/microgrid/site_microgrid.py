"""The microgrid as datasheets describe it: a fuel curve, a grid connection, and wear on the battery."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmcpc.cfa.linear_model import LinearModel, Plan
from rmcpc.model.problem import Step
from rmcpc.model.purity import pure
from rmcpc.model.spaces import Finite, Interval, Space
from rmcpc.problems.microgrid.demand import OrnsteinUhlenbeck
from rmcpc.problems.microgrid.deterministic_model import SHORTAGE_PRICE
from rmcpc.problems.microgrid.equipment import (
    ROUNDING,
    checked_fuel_curve,
    checked_prices,
    fuel_rate,
    mean_price,
)
from rmcpc.problems.microgrid.problem import Microgrid
from rmcpc.runtime.checks import Array, number, plain


class Limits(NamedTuple):
    floor: float
    capacity: float
    max_charge: float
    max_discharge: float
    charge_efficiency: float
    discharge_efficiency: float
    import_limit: float
    export_limit: float


class Flows(NamedTuple):
    """A step's outcome: the charge after it, its worst shortfall of power, and its energies."""

    charge: Array
    excess: Array
    imported: Array
    exported: Array
    discharged: Array
    charged: Array
    unserved: Array
    spilled: Array


@dataclass(eq=False)
class SiteMicrogrid(Microgrid):
    """A `Microgrid` with a fuel curve, a grid connection and wear on the battery, each optional.

    `fuel_curve` lists [kW, litres an hour], and `fuel_price` is then for a litre. `price` and
    `export_price` are for a kWh: each is a number, or one for each equal part of the day. `wear_cost`
    is for each kWh discharged, and `initial_soc` is the share of the capacity with which a run starts.

    A `max_output` of 0 means that there is no generator, and no control "output". A grid adds the
    control "grid", a set point that is positive for an import. The grid departs from it, within its
    limits, where the battery cannot take up the rest. So a failure is a demand that the limits cannot meet.
    """

    fuel_curve: Any = None
    wear_cost: float = 0.0
    initial_soc: float | None = None
    import_limit: float = 0.0
    export_limit: float = 0.0
    price: Any = 0.0
    export_price: Any = 0.0

    @property
    def has_grid(self) -> bool:
        return self.import_limit + self.export_limit > 0

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.min_soc * self.capacity, *(getattr(self, name) for name in Limits._fields[1:]))

    def fuel_rate(self, output: Any) -> Array:
        if self.fuel_curve is None:
            return super().fuel_rate(output)
        return fuel_rate(self.fuel_curve, output)

    def prices(self, n: Any) -> tuple[Array, Array]:
        """The mean prices of imports and of exports over step n, or over each of an array of steps."""
        imports, exports = self._tariff
        return imports[n % len(imports)], exports[n % len(imports)]

    @cached_property
    def _tariff(self) -> list[Array]:
        hours = self.start_hour + self.dt * np.arange(self.period or self.n_steps)
        return [mean_price(prices, hours, self.dt) for prices in (self.price, self.export_price)]

    @pure
    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        x, u, z = self._checked(x, u, z)
        if not (self.has_grid or self.wear_cost) and isinstance(self.demand, OrnsteinUhlenbeck):
            # No flow has a price, so the published step serves, which is several times quicker.
            state, excess = self._balance(n, x, self._supply(u), z)
            state[:, 2] = u[:, 0] > 0
            return Step(state, self._running_cost(x, u[:, 0]), excess - ROUNDING * np.abs(x[:, 0]))
        demand, after = self.demand.paths(self.start_hour + self.dt * n, self.dt, x[:, 0], z)
        flows, cost = self.operate(n, x, u, demand)
        state = np.column_stack([after, flows.charge, self.sources(u)[0] > 0])
        return Step(state, cost, flows.excess)

    def operate(self, n: int, x: Array, u: Array, demand: Array) -> tuple[Flows, Array]:
        """The flows and the cost of step n, under a given demand (M, parts) for its equal parts."""
        from rmcpc.problems.microgrid import power_balance

        (output, set_point), (price, export_price) = self.sources(u), self.prices(n)
        demand, charge, output, aim = (
            plain(np.asarray(each, float)) for each in (demand, x[:, 1], output, set_point)
        )
        hours = self.dt / demand.shape[1]
        flows = Flows(
            *power_balance.flows(self.limits, hours, demand, charge, output, aim, float(export_price))
        )
        cost = price * flows.imported - export_price * flows.exported + self.wear_cost * flows.discharged
        return flows, cost + self._running_cost(x, output) if self.max_output else cost

    def _running_cost(self, x: Array, output: Array) -> Array:
        starts = (output > 0) & (x[:, 2] == 0)
        return np.asarray(self.fuel_price * self.dt * self.fuel_rate(output) + self.start_cost * starts)

    def sources(self, u: Array) -> tuple[Array, Array]:
        """The generator's output and the grid's set point, which are zero for one that the site lacks."""
        none = np.zeros(len(u))
        return u[:, 0] if self.max_output else none, u[:, -1] if self.has_grid else none

    def controls_from(self, output: Array, set_point: Array) -> Array:
        """The inverse of `sources`."""
        given = {"output": output, "grid": set_point}
        return np.column_stack([given[name] for name in self.controls])

    def linear_model(self, n: int, x: Array, forecast: dict[str, Array]) -> LinearModel:
        model = super().linear_model(n, x, forecast)
        model.variables["discharging"].cost += self.wear_cost * self.dt
        for index, (idle, slope) in enumerate(self._savings):
            if not index:
                model.variable("saving", cost=-self.fuel_price * self.dt)
            model.constraint(f"fuel curve {index}", {"saving": 1, "running": -idle, "output": -slope}, most=0)
        if self.has_grid:
            self._add_grid(model, *self.prices(n + np.arange(model.stages)))
        return model

    def fast_plan(self, n: int, x: Array, forecast: dict[str, Array], buffers: Any) -> Plan | None:
        is_plain = not (self.has_grid or self.wear_cost or self._savings)
        return super().fast_plan(n, x, forecast, buffers) if is_plain else None

    def _add_grid(self, model: LinearModel, price: Array, export_price: Array) -> None:
        model.variable("grid", -self.export_limit, self.import_limit)
        model.variable("import", 0, self.import_limit, cost=self.dt * price)
        model.variable("export", 0, self.export_limit, cost=-self.dt * export_price)
        model.constraint("grid", {"grid": 1, "import": -1, "export": 1}, equal=0)
        if self.import_limit and self.export_limit and (export_price > price).any():
            model.variable("importing", 0, 1, integer=True)  # Otherwise a plan would do both at once.
            model.constraint("most import", {"import": 1, "importing": -self.import_limit}, most=0)
            terms = {"export": 1, "importing": self.export_limit}
            model.constraint("most export", terms, most=self.export_limit)
        dearest = max(np.abs(self.price).max(), np.abs(self.export_price).max())
        model.variables["short"].cost += SHORTAGE_PRICE * self.dt * dearest
        ones, drawn = np.ones((1, model.stages)), self.dt / self.discharge_efficiency
        model.constraints["demand"].terms["grid"] = ones
        # The import that a plan leaves unused counts as reserve.
        model.constraints["power reserve"].low -= self.import_limit
        model.constraints["energy reserve"].terms["grid"] = -drawn * ones
        model.constraints["energy reserve"].low -= drawn * self.import_limit

    @cached_property
    def _savings(self) -> list[tuple[float, float]]:
        """Where the fuel curve dips below its chord: the chord less each side of its lower convex hull."""
        if self.fuel_curve is None:
            return []
        least, most = self.output_range
        outputs = np.unique(np.clip(np.r_[least, self.fuel_curve[:, 0], most], least, most))
        rates = self.fuel_rate(outputs)
        dips, lines, at = np.interp(outputs, outputs[[0, -1]], rates[[0, -1]]) - rates, [], 0
        while at < len(outputs) - 1 and dips.max() > 1e-9 * rates.max():
            slopes = (dips[at + 1 :] - dips[at]) / (outputs[at + 1 :] - outputs[at])
            lines.append((dips[at] - slopes.max() * outputs[at], slopes.max()))
            at += 1 + int(slopes.argmax())
        return lines

    def _control_spaces(self) -> dict[str, Space]:
        spaces = super()._control_spaces() if self.max_output else {}
        # The price changes at zero, so imports and exports are separate pieces.
        ends = [(-self.export_limit, 0.0), (0.0, self.import_limit)]
        if pieces := [(low, high) for low, high in ends if low < high]:
            spaces["grid"] = Space(pieces, "kW") if len(pieces) > 1 else Interval(*pieces[0], "kW")
        return spaces

    def _running_space(self) -> Space:
        return Finite([0, 1] if self.max_output else [0])

    def _first_charge(self) -> float:
        return super()._first_charge() if self.initial_soc is None else self.initial_soc * self.capacity

    def _has_daily_cycle(self) -> bool:
        return bool(np.ptp(self.price) or np.ptp(self.export_price)) or super()._has_daily_cycle()

    def _check_sources(self) -> None:
        for name in ("wear_cost", "import_limit", "export_limit"):
            setattr(self, name, number(name, getattr(self, name), least=0))
        if self.initial_soc is not None:
            self.initial_soc = number("initial_soc", self.initial_soc, least=0, most=1)
        self.price = checked_prices("price", self.price)
        self.export_price = checked_prices("export_price", self.export_price)
        if self.has_grid and self.max_output == 0:
            self.max_output = self.min_output = 0.0
        else:
            super()._check_sources()
        if self.fuel_curve is not None:
            self.fuel_curve = checked_fuel_curve(self.fuel_curve, self.max_output)
