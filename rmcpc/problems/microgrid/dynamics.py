"""A generator and a battery that meet a random net demand with few blackouts.

Balata, Ludkovski, Maheshwari and Palczewski (2021), Sections 2.2 and 5. The paper gives no fuel
curve, terminal cost or number of sub-steps: those defaults are assumptions.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rmcpc.model.problem import Problem, Step, validate
from rmcpc.model.purity import pure
from rmcpc.model.spaces import Finite, Interval, Space
from rmcpc.problems.microgrid.demand import DAY, OrnsteinUhlenbeck, Transition
from rmcpc.runtime.checks import Array, count, finite_array, number, plain
from rmcpc.runtime.errors import InputError

# The paper learns values within 4 standard deviations of the mean demand, [-8, 8], and the
# admissible set from about two one-step deviations below zero, [-2, 8].
DEMAND_REACH = 4.0
SAFE_SURPLUS = 2.126


@dataclass(eq=False)
class MicrogridDynamics(Problem):
    """The parameters and the simulated step of `Microgrid`."""

    p: float | None = 0.05
    capacity: float = 10.0
    max_charge: float = 6.0
    max_discharge: float = 6.0
    min_output: float = 1.0
    max_output: float = 10.0
    start_cost: float = 5.0
    fuel_price: float = 1.0
    fuel_exponent: float = 0.9
    n_steps: int = 192
    dt: float = 0.25
    substeps: int = 10
    demand: OrnsteinUhlenbeck = field(default_factory=OrnsteinUhlenbeck)
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    min_soc: float = 0.0
    start_hour: float = 0.0
    initial_state: Any = None

    def __post_init__(self) -> None:
        self._check_parameters()
        self.noise_dim, self.larger_is_safer = self.substeps, True
        floor = self.min_soc * self.capacity
        if self.initial_state is None:
            self.initial_state = [float(self.demand.mean_at(self.start_hour)), self._first_charge(), 0]
        start = finite_array("initial_state", self.initial_state)
        if start.shape != (3,):
            raise InputError(f"initial_state must be [demand, charge, generator on]; got {start}")
        demand, step_deviation = self._demand_range(start[0])
        self.states = {
            "demand": demand,
            "charge": Interval(min(floor, max(start[1], 0)), self.capacity, "kWh"),
            "running": self._running_space(),
        }
        self.controls = self._control_spaces()
        whole_day = round(DAY / self.dt) if abs(DAY / self.dt - round(DAY / self.dt)) < 1e-9 else None
        self.period = whole_day if self._has_daily_cycle() else 1
        safe_below = -SAFE_SURPLUS * step_deviation
        if demand.low < safe_below < 0 < demand.high:
            self.risky_states = {"demand": Interval(safe_below, demand.high)}
        validate(self)

    @classmethod
    def seasonal(cls, **parameters: Any) -> Self:
        """A solar site with a daily cycle. The paper's profile is unpublished; this one stands in."""
        hours = np.arange(96) / 4
        sun = np.where((hours > 10) & (hours < 22), np.sin(np.pi * (hours - 10) / 12) ** 2, 0.0)
        return cls(**{"demand": OrnsteinUhlenbeck(0.3416, 0.5 + sun, 2 - 6 * sun), **parameters})

    @property
    def output_range(self) -> tuple[float, float]:
        """The generator's least and most output while it runs. Zero means off, so the least is above it."""
        return max(self.min_output, 1e-6 * self.max_output), self.max_output

    def fuel_rate(self, output: Any) -> Array:
        """The fuel for an hour at each output, in the unit that `fuel_price` is for."""
        return np.asarray(output**self.fuel_exponent)

    def battery_power(self, x: Array) -> Array:
        """The most power that the battery can give for a whole step, in each state."""
        usable = np.maximum(x[:, 1] - self.min_soc * self.capacity, 0)
        return np.minimum(self.max_discharge, usable * self.discharge_efficiency / self.dt)

    @pure
    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        from rmcpc.problems.microgrid.battery_step import running_cost

        x, u, z = self._checked(x, u, z)
        output = np.ascontiguousarray(u[:, 0])
        state, excess = self._balance(n, x, self._supply(u), z)
        state[:, 2] = output > 0
        was_on = np.ascontiguousarray(x[:, 2])
        cost = running_cost(output, was_on, self.start_cost, self.fuel_price * self.dt, self.fuel_exponent)
        return Step(state, cost, excess)

    def _control_spaces(self) -> dict[str, Space]:
        return {"output": Finite([0]) | Interval(*self.output_range, "kW")}

    def _running_space(self) -> Space:
        return Finite([0, 1])

    def _first_charge(self) -> float:
        return max(0.5, self.min_soc) * self.capacity

    def _has_daily_cycle(self) -> bool:
        return self.demand.is_seasonal

    def _supply(self, u: Array) -> Array:
        """The power that the controls add to the balance."""
        return np.ascontiguousarray(u[:, 0])

    def _balance(self, n: int, x: Array, supply: Array, z: Array) -> tuple[Array, Array]:
        """Next demand and charge, and the worst shortfall, under a constant supply."""
        from rmcpc.problems.microgrid.battery_step import advance

        battery = (
            float(self.min_soc * self.capacity),
            float(self.capacity),
            float(self.max_charge),
            float(self.max_discharge),
            float(self.charge_efficiency),
            float(self.discharge_efficiency),
        )
        transition = self._transition(n)
        shocks = self.demand.shocks(transition, z)
        return advance(x, supply, shocks, *transition, self.dt / self.substeps, battery)

    def _checked(self, x: Any, u: Any, z: Any) -> list[Array]:
        """The compiled step checks no bounds, so shapes are checked here."""
        arrays = [plain(np.asarray(array, dtype=float)) for array in (x, u, z)]
        for name, array, width in zip("xuz", arrays, (3, len(self.controls), self.substeps), strict=True):
            if array.shape != (len(arrays[0]), width):
                raise InputError(f"step needs {name} of shape ({len(arrays[0])}, {width}); got {array.shape}")
        return arrays

    def _transition(self, n: int) -> Transition:
        start = self.start_hour + self.dt * (n % self.period if self.period else n)
        return _cached_transition(self.demand, start, self.dt, self.substeps)

    def _demand_range(self, start: float) -> tuple[Interval, float]:
        """Where demand goes during the run, and its largest standard deviation over one step."""
        mean, variance, step_variance, low, high = start, 0.0, 0.0, start, start
        for n in range(self.n_steps):
            decay, drift, spread = self._transition(n)
            kept = decay ** np.arange(self.substeps - 1, -1, -1)
            added = float(np.sum((kept * spread) ** 2))
            mean = decay**self.substeps * mean + float(kept @ drift)
            variance = decay ** (2 * self.substeps) * variance + added
            reach, step_variance = DEMAND_REACH * variance**0.5, max(step_variance, added)
            low, high = min(low, mean - reach), max(high, mean + reach)
        most = max(space.high - space.low for space in self._control_spaces().values())
        pad = max(0.0, 0.01 * most - (high - low))  # A demand that never moves needs a range too.
        return Interval(low - pad, high + pad, "kW"), step_variance**0.5

    def _check_parameters(self) -> None:
        for name in ("capacity", "max_charge", "max_discharge", "start_cost", "fuel_price", "start_hour"):
            setattr(self, name, number(name, getattr(self, name), least=0))
        for name in ("fuel_exponent", "dt"):
            setattr(self, name, number(name, getattr(self, name), above=0))
        for name in ("charge_efficiency", "discharge_efficiency"):
            setattr(self, name, number(name, getattr(self, name), above=0, most=1))
        self._check_sources()
        self.min_soc = number("min_soc", self.min_soc, least=0, below=1)
        self.n_steps = count("n_steps", self.n_steps, most=100_000)
        self.substeps = count("substeps", self.substeps, most=1_000)
        self._check_demand()

    def _check_demand(self) -> None:
        if not isinstance(self.demand, OrnsteinUhlenbeck):
            raise InputError(f"demand must be an OrnsteinUhlenbeck process; got {type(self.demand).__name__}")

    def _check_sources(self) -> None:
        self.max_output = number("max_output", self.max_output, above=0)
        self.min_output = number("min_output", self.min_output, least=0)
        if self.min_output > self.max_output:
            raise InputError(
                f"min_output {self.min_output:g} is above max_output {self.max_output:g}, "
                "which leaves the generator no output: lower it"
            )


@lru_cache(maxsize=4096)
def _cached_transition(demand: OrnsteinUhlenbeck, start: float, length: float, parts: int) -> Transition:
    return demand.transition(start, length, parts)
