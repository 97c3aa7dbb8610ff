"""The usual ways to run a microgrid: two dispatch rules, and a lookahead with reserves. All can be tuned.

A `reserve` counts standard deviations of one step's change in demand. Where a site has a grid, the rules
draw on the battery first, then on the grid, and last on the generator.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from rmcpc.cfa.lookahead import Lookahead
from rmcpc.cfa.parameterisations import Affine, Buffers, Reserve
from rmcpc.cfa.protocol import Bounds, checked_theta
from rmcpc.model.policy import checked_states
from rmcpc.problems.microgrid.problem import Microgrid
from rmcpc.problems.microgrid.site_microgrid import SiteMicrogrid
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised

LOOKAHEAD_HOURS = 3.0
LEAST_HORIZON = 12
RANGES = {"reserve": (0.0, 5.0), "setpoint": (0.0, 1.0)}


def reserve_lookahead(problem: Microgrid, reserve: float = 2.0, horizon: int | None = None) -> Lookahead:
    """θ is the reserve, a floor on the usable charge, and an offset and a scale on the demand forecast.

    The horizon is by default three hours, and at least 12 steps.
    """
    _require_microgrid(problem)
    if horizon is None:
        horizon = max(round(LOOKAHEAD_HOURS / problem.dt), LEAST_HORIZON)
    return Lookahead(problem, Reserve(reserve) + Buffers(lower=0.0) + Affine(), horizon)


@dataclass(eq=False)
class _Rule(Summarised):
    problem: Microgrid
    reserve: float = 2.0
    tuned: ClassVar[tuple[str, ...]] = ("reserve",)

    def __post_init__(self) -> None:
        _require_microgrid(self.problem)
        for name in self.tuned:
            setattr(self, name, number(name, getattr(self, name), least=0))

    @property
    def theta(self) -> Array:
        return np.array([getattr(self, name) for name in self.tuned])

    @property
    def bounds(self) -> Bounds:
        return [RANGES[name] for name in self.tuned]

    def with_theta(self, theta: Any) -> Self:
        return replace(
            self, **dict(zip(self.tuned, checked_theta(theta, len(self.tuned)).tolist(), strict=True))
        )

    def __call__(self, n: int, states: Any) -> Array:
        return self.controls_under(self.theta[None], n, checked_states(self.problem, n, states))

    def controls_under(self, thetas: Array, n: int, x: Array) -> Array:
        """The controls with a θ for each state, so that tuning tries many in one pass."""
        grid, inputs = self.problem, self.problem.forecast(int(n), x, 1)
        demand = inputs["demand"][:, 0]
        lack = demand + thetas[:, 0] * inputs["deviation"][..., 0] - grid.battery_power(x)
        if not isinstance(grid, SiteMicrogrid):
            return self._output(thetas, x, demand, lack)[:, None]
        output = self._output(thetas, x, demand, lack - grid.import_limit)
        return grid.controls_from(output, self._import(grid, thetas, int(n), x, demand - output))

    def _output(self, thetas: Array, x: Array, demand: Array, lack: Array) -> Array:
        running, output = self._dispatch(thetas, x, demand, lack)
        return np.where(running, np.clip(output, *self.problem.output_range), 0.0)

    def _import(self, site: SiteMicrogrid, thetas: Array, n: int, x: Array, need: Array) -> Array:
        """The grid's set point. At zero, the grid still gives what the battery lacks."""
        return np.zeros(len(x))

    def _dispatch(self, thetas: Array, x: Array, demand: Array, lack: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name):.4g}' for name in self.tuned)})"
        )


@dataclass(eq=False, repr=False)
class LoadFollowing(_Rule):
    """Run only when the battery cannot cover demand and the reserve, and give just what it lacks."""

    def _dispatch(self, thetas: Array, x: Array, demand: Array, lack: Array) -> tuple[Array, Array]:
        return lack > 0, lack


@dataclass(eq=False, repr=False)
class CycleCharging(_Rule):
    """Start when the battery cannot cover demand and the reserve; then charge it as fast as it takes,
    up to `setpoint` of its capacity. A grid charges it to the same level in the day's cheapest hours."""

    setpoint: float = 0.8
    tuned = ("reserve", "setpoint")

    def _dispatch(self, thetas: Array, x: Array, demand: Array, lack: Array) -> tuple[Array, Array]:
        grid = self.problem
        room = np.maximum(grid.capacity - x[:, 1], 0) / (grid.charge_efficiency * grid.dt)
        # A battery in use hovers just under full, so a setpoint of 1 must not wait for exactly that.
        filling = (x[:, 2] > 0.5) & (x[:, 1] < np.minimum(thetas[:, 1], 0.99) * grid.capacity)
        return (lack > 0) | filling, np.maximum(lack, demand + np.minimum(grid.max_charge, room))

    def _import(self, site: SiteMicrogrid, thetas: Array, n: int, x: Array, need: Array) -> Array:
        gap = thetas[:, 1] * site.capacity - x[:, 1]
        charging = np.where(gap > 0, gap / site.charge_efficiency, gap * site.discharge_efficiency) / site.dt
        is_cheapest = site.prices(n)[0] <= site.prices(np.arange(site.period or site.n_steps))[0].min()
        return is_cheapest * np.clip(need + charging, 0, site.import_limit)


def _require_microgrid(problem: Any) -> None:
    if not isinstance(problem, Microgrid):
        raise InputError(f"this policy is for an rmcpc.problems.Microgrid; got {type(problem).__name__}")
