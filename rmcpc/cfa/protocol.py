"""What a parameterisation is: a vector θ, and the change that it makes to a lookahead's model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, cast

import numpy as np

from rmcpc.cfa.linear_model import LinearModel
from rmcpc.runtime.checks import Array, choice, finite_array
from rmcpc.runtime.errors import InputError

Bounds = list[tuple[float, float]]


@dataclass
class Setting:
    """One decision's inputs, which parameterisations change in place.

    `forecast` holds arrays (1 or M, stages) by name, and `buffers` the (lower, upper) shares by stock.
    Each of `edits` is called with the finished `LinearModel`. `quantiles(levels)` is the problem's
    `forecast_quantile`, if it has one.
    """

    forecast: dict[str, Array]
    horizon: int
    stocks: list[str]
    quantiles: Callable[[Array], dict[str, Array]] | None
    buffers: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    edits: list[Callable[[LinearModel], None]] = field(default_factory=list)

    @property
    def leads(self) -> Array:
        return np.arange(next(iter(self.forecast.values())).shape[1])

    def name(self, on: str | None) -> str:
        """The forecast called `on`; by default the first."""
        return next(iter(self.forecast)) if on is None else choice("on", on, self.forecast)

    def revise(self, on: str | None, values: Array) -> None:
        """Replace a forecast at every lead but 0: the present is known."""
        name = self.name(on)
        self.forecast[name] = np.where(self.leads > 0, values, self.forecast[name])


class Parameterisation:
    """The base class of the ways in which parameters θ change a lookahead's model.

    Subclass this as a frozen dataclass: name the fields of θ in `tuned`, and write two methods.

    A tuned field holds a number, an array, another parameterisation, or None. Join parameterisations
    with `+`.
    """

    tuned: ClassVar[tuple[str, ...]] = ()

    def apply(self, theta: Array, setting: Setting) -> None:
        """Change the setting. `theta` is (1, d), or (M, d) to give each state its own."""
        raise NotImplementedError

    def bounds(self, setting: Setting) -> Bounds:
        """Where tuning looks for each component. The setting is that of the first decision."""
        raise NotImplementedError

    @property
    def theta(self) -> Array:
        return np.concatenate([[], *(_components(getattr(self, name)) for name in self.tuned)])

    def with_theta(self, theta: Any) -> Self:
        parts = [getattr(self, name) for name in self.tuned]
        changed = map(_refilled, parts, split_theta(checked_theta(theta, len(self.theta)), parts))
        return cast(Self, replace(cast(Any, self), **dict(zip(self.tuned, changed, strict=True))))

    def __add__(self, other: "Parameterisation") -> "Combined":
        groups = (part.parts if isinstance(part, Combined) else (part,) for part in (self, other))
        return Combined(sum(groups, ()))


@dataclass(frozen=True, eq=False)
class Combined(Parameterisation):
    """Several parameterisations, applied in order. Its θ is the concatenation of theirs."""

    parts: tuple[Parameterisation, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", tuple(map(checked_parameterisation, self.parts)))

    def apply(self, theta: Array, setting: Setting) -> None:
        for part, share in zip(self.parts, split_theta(theta, self.parts), strict=True):
            part.apply(share, setting)

    def bounds(self, setting: Setting) -> Bounds:
        return [pair for part in self.parts for pair in part.bounds(setting)]

    @property
    def theta(self) -> Array:
        return np.concatenate([[], *(part.theta for part in self.parts)])

    def with_theta(self, theta: Any) -> Self:
        shares = split_theta(checked_theta(theta, len(self.theta)), self.parts)
        return type(self)(tuple(map(_refilled, self.parts, shares)))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts)) or "Combined(())"


def checked_parameterisation(value: Any) -> Parameterisation:
    if not isinstance(value, Parameterisation):
        raise InputError(f"expected a parameterisation such as rmcpc.cfa.Constant(0.8); got {value!r}")
    return value


def checked_theta(theta: Any, length: int) -> Array:
    values = np.atleast_1d(finite_array("theta", theta))
    if values.shape != (length,):
        raise InputError(f"theta must hold {length} value{'s' * (length != 1)}; got shape {values.shape}")
    return values


def split_theta(theta: Array, parts: Any) -> list[Array]:
    """Each part's share of the last axis."""
    shares, start = [], 0
    for part in parts:
        end = start + len(_components(part))
        shares.append(theta[..., start:end])
        start = end
    return shares


def _components(value: Any) -> Array:
    if isinstance(value, Parameterisation):
        return value.theta
    return np.empty(0) if value is None else np.atleast_1d(value)


def _refilled(value: Any, share: Array) -> Any:
    if isinstance(value, Parameterisation):
        return value.with_theta(share)
    return None if value is None else share.copy() if np.ndim(value) else float(share[0])
