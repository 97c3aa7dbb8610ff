"""The parameterisations of Ghadimi, Perkins and Powell (2019), Sections 3.3 and 5.2.

`on` names the forecast or the stock to change; by default it is the problem's first.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.cfa.linear_model import LinearModel
from rmcpc.cfa.protocol import Bounds, Parameterisation, Setting, split_theta
from rmcpc.runtime.checks import Array, choice, finite_array, number
from rmcpc.runtime.errors import InputError

MULTIPLIERS = (0.0, 2.0)
LARGEST_EXPONENT = 20.0  # Keeps a wild rate from overflowing the program.


def _set_numbers(form: Any, *names: str) -> None:
    for name in names:
        object.__setattr__(form, name, number(f"{type(form).__name__}'s {name}", getattr(form, name)))


class _Schedule(Parameterisation):
    """A number for each lead. Alone it multiplies a forecast, and a negative one acts as 0."""

    on: str | None

    def at(self, theta: Array, leads: Array, horizon: int) -> Array:
        raise NotImplementedError

    def apply(self, theta: Array, setting: Setting) -> None:
        factors = np.maximum(self.at(theta, setting.leads, setting.horizon), 0)
        setting.revise(self.on, factors * setting.forecast[setting.name(self.on)])

    def bounds(self, setting: Setting) -> Bounds:
        return self.within(*MULTIPLIERS, setting.horizon)

    def within(self, low: float, high: float, horizon: int) -> Bounds:
        return [(low, high)] * len(self.theta)


@dataclass(frozen=True)
class Constant(_Schedule):
    """Multiply the forecast by `value` at every lead."""

    value: float = 1.0
    on: str | None = None
    tuned = ("value",)

    def __post_init__(self) -> None:
        _set_numbers(self, "value")

    def at(self, theta: Array, leads: Array, horizon: int) -> Array:
        return theta


@dataclass(frozen=True, eq=False)
class Lookup(_Schedule):
    """Multiply the forecast at lead τ by `values[τ - 1]`, for τ from 1 to the horizon."""

    values: Any
    on: str | None = None
    tuned = ("values",)

    def __post_init__(self) -> None:
        values = finite_array("Lookup's values", self.values).copy()
        if values.ndim != 1 or not values.size:
            raise InputError(f"Lookup takes a list with one value for each lead; got shape {values.shape}")
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    def at(self, theta: Array, leads: Array, horizon: int) -> Array:
        if theta.shape[1] != horizon:
            raise InputError(
                f"Lookup needs {horizon} values, one for each lead from 1 to the horizon; got {theta.shape[1]}"
            )
        return theta[:, np.clip(leads, 1, horizon) - 1]


@dataclass(frozen=True)
class Exponential(_Schedule):
    """Multiply the forecast at lead τ by `scale` · exp(`rate` · τ)."""

    scale: float = 1.0
    rate: float = 0.0
    on: str | None = None
    tuned = ("scale", "rate")

    def __post_init__(self) -> None:
        _set_numbers(self, "scale", "rate")

    def at(self, theta: Array, leads: Array, horizon: int) -> Array:
        return theta[:, :1] * np.exp(np.minimum(theta[:, 1:] * leads, LARGEST_EXPONENT))

    def within(self, low: float, high: float, horizon: int) -> Bounds:
        steepest = 4 / max(horizon, 1)
        return [(low, high), (-steepest, steepest)]


@dataclass(frozen=True)
class Affine(Parameterisation):
    """Replace the forecast f by `offset` + `scale` · f."""

    offset: float = 0.0
    scale: float = 1.0
    on: str | None = None
    tuned = ("offset", "scale")

    def __post_init__(self) -> None:
        _set_numbers(self, "offset", "scale")

    def apply(self, theta: Array, setting: Setting) -> None:
        setting.revise(self.on, theta[:, :1] + theta[:, 1:] * setting.forecast[setting.name(self.on)])

    def bounds(self, setting: Setting) -> Bounds:
        name = setting.name(self.on)
        size = np.abs(setting.forecast[name]).max()
        if setting.quantiles is not None:
            spread = setting.quantiles(np.array([[0.84]])).get(name, setting.forecast[name])
            size = max(size, np.abs(spread - setting.forecast[name]).max())
        return [(-float(size or 1), float(size or 1)), MULTIPLIERS]


@dataclass(frozen=True)
class Quantile(Parameterisation):
    """Replace the forecast by its quantile at `level`, which the problem's `forecast_quantile` gives."""

    level: float = 0.5
    on: str | None = None
    tuned = ("level",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", number("Quantile's level", self.level, above=0, below=1))

    def apply(self, theta: Array, setting: Setting) -> None:
        name = setting.name(self.on)
        quantiles = setting.quantiles(theta) if setting.quantiles else {}
        if name not in quantiles:
            raise InputError(f"Quantile needs the problem's forecast_quantile to return {name!r}")
        setting.revise(name, quantiles[name])

    def bounds(self, setting: Setting) -> Bounds:
        return [(0.01, 0.99)]


@dataclass(frozen=True)
class Reserve(Parameterisation):
    """Add `amount` to an input at every lead, the present too. The problem gives that input its meaning."""

    amount: float = 0.0
    on: str = "reserve"
    tuned = ("amount",)

    def __post_init__(self) -> None:
        _set_numbers(self, "amount")

    def apply(self, theta: Array, setting: Setting) -> None:
        setting.forecast[self.on] = setting.forecast[setting.name(self.on)] + theta

    def bounds(self, setting: Setting) -> Bounds:
        return [(0.0, 5.0)]


@dataclass(frozen=True, eq=False)
class Buffers(Parameterisation):
    """Keep a stock above `lower` and below `upper`, as shares of its range, after every stage.

    Each is a number, a `Lookup` or `Exponential` by lead, or None for no buffer. A stock outside its
    buffers returns as fast as the limits allow. Where buffers cross, it stays between them.
    """

    lower: Any = None
    upper: Any = None
    on: str | None = None
    tuned = ("lower", "upper")

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("Buffers needs lower, upper or both, as in Buffers(lower=0.15)")
        for name in self.tuned:
            value = getattr(self, name)
            if value is not None and not isinstance(value, _Schedule):
                share = number(f"the {name} buffer, a share of the range,", value, least=0, most=1)
                object.__setattr__(self, name, share)

    def apply(self, theta: Array, setting: Setting) -> None:
        if not setting.stocks:
            raise InputError("Buffers needs a stock: give a variable of the linear model a start")
        name = setting.stocks[0] if self.on is None else choice("on", self.on, setting.stocks)
        sides, leads = (self.lower, self.upper), setting.leads + 1
        limits = list(setting.buffers.get(name, (np.zeros((1, len(leads))), np.ones((1, len(leads))))))
        for index, (side, share) in enumerate(zip(sides, split_theta(theta, sides), strict=True)):
            if side is not None:
                values = side.at(share, leads, setting.horizon) if isinstance(side, _Schedule) else share
                limits[index] = (np.maximum, np.minimum)[index](limits[index], np.clip(values, 0, 1))
        setting.buffers[name] = limits[0], limits[1]

    def bounds(self, setting: Setting) -> Bounds:
        sides = [side for side in (self.lower, self.upper) if side is not None]
        schedules = [side if isinstance(side, _Schedule) else Constant(side) for side in sides]
        return [pair for schedule in schedules for pair in schedule.within(0.0, 1.0, setting.horizon)]


@dataclass(frozen=True)
class Cost(Parameterisation):
    """Replace a variable's cost c by `scale` · c + `offset` in every stage. What is given is tuned.

    An offset is tuned within `reach` of zero.
    """

    variable: str
    scale: float | None = None
    offset: float | None = None
    reach: float = 1.0
    tuned = ("scale", "offset")

    def __post_init__(self) -> None:
        given = [name for name in self.tuned if getattr(self, name) is not None]
        if not given:
            raise InputError(f"Cost needs scale, offset or both, as in Cost({self.variable!r}, scale=1.0)")
        _set_numbers(self, *given)
        number("Cost's reach", self.reach, above=0)

    def apply(self, theta: Array, setting: Setting) -> None:
        scale = 1.0 if self.scale is None else theta[:, :1]
        offset = 0.0 if self.offset is None else theta[:, -1:]

        def edit(model: LinearModel) -> None:
            variable = model.variables[choice("Cost's variable", self.variable, model.variables)]
            variable.cost = scale * variable.cost + offset

        setting.edits.append(edit)

    def bounds(self, setting: Setting) -> Bounds:
        offsets = [(-self.reach, self.reach)]
        return [MULTIPLIERS] * (self.scale is not None) + offsets * (self.offset is not None)


@dataclass(frozen=True)
class Entry(Parameterisation):
    """Multiply a variable's coefficient in a constraint by `scale`, in every stage but the present."""

    constraint: str
    variable: str
    scale: float = 1.0
    tuned = ("scale",)

    def __post_init__(self) -> None:
        _set_numbers(self, "scale")

    def apply(self, theta: Array, setting: Setting) -> None:
        factors = np.where(setting.leads > 0, theta, 1.0)

        def edit(model: LinearModel) -> None:
            row = model.constraints[choice("Entry's constraint", self.constraint, model.constraints)]
            name = choice("Entry's variable", self.variable, {**row.terms, **row.previous})
            terms = row.terms if name in row.terms else row.previous
            terms[name] = factors * terms[name]

        setting.edits.append(edit)

    def bounds(self, setting: Setting) -> Bounds:
        return [MULTIPLIERS]
