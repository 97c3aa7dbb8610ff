"""A controller: what a site's generator and grid should do at any time, for as long as it runs."""

import datetime as dt
import warnings
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.data.options import DataWarning, quoted
from rmcpc.data.stamps import HOUR
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.sites.operation.season import Season
from rmcpc.sites.operation.steps import days_apart
from rmcpc.sites.operation.value_tables import TablePolicy

CHARGE_SLACK = 1e-3  # A reading may pass the battery's limits by this share of its capacity.
EPOCH = dt.date(1970, 1, 1)


class Action(NamedTuple):
    """What to do for one step, in kW.

    `generator` is its output, and `grid` is positive for an import. If demand stays as it is, `battery`
    is what the battery gives (negative while it charges), and `unserved` is what nothing can supply.
    """

    generator: float
    grid: float
    battery: float
    unserved: float


@dataclass(frozen=True, eq=False, repr=False)
class Controller(Summarised):
    """Runs a site without end. `Site.controller` trains one, and `rmcpc.save` and `rmcpc.load` keep it.

    It holds a policy for each season, and uses that of the nearest. `scores` has the held-out score of each
    demand model that was tried, with its standard error, and `choices` says in words how it was trained.
    """

    policies: list[TablePolicy]
    middles: list[float]  # of the seasons, in days from 1 January
    zone: str | int | None  # the site's clock: a name, or seconds ahead of UTC
    seed: int
    scores: dict[str, tuple[float, float]] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.decide(
            EPOCH, 0.0, 0.0
        )  # This loads the compiled code, so that the first real decision is quick.

    @property
    def problem(self) -> Season:
        """The site's equipment, with the demand of its first season."""
        return self.policies[0].problem

    def decide(self, time: Any, demand: float, charge: float, running: bool = False) -> Action:
        """Return the action for the step that holds `time`.

        `time` is a timestamp, or text such as "2025-03-01 18:00", on the clock of the site's file. One with a
        time zone is converted to that clock. `demand` is the net demand in kW, `charge` is in kWh, and
        `running` says whether the generator ran in the step before.
        """
        clock, site = self._clock(time), self.problem
        x = np.array([[number("demand", _scalar(demand)), self._charge(charge), _is_running(running)]])
        slot = (clock.hour * HOUR + clock.minute * 60 + clock.second) // round(site.dt * HOUR)
        u = self.policies[self.season_of((clock.date() - EPOCH).days)](slot, x)
        (output, set_point), flows = site.sources(u), site.operate(slot, x, u, x[:, :1])[0]
        grid = np.clip((flows.imported - flows.exported) / site.dt, -site.export_limit, site.import_limit)
        grid = grid if site.substeps == 1 else np.maximum(grid, set_point)  # A set point may hold a reserve.
        powers = output, grid, (flows.discharged - flows.charged) / site.dt, flows.unserved / site.dt
        return Action(*(float(power[0]) + 0.0 for power in powers))

    def certify(self, seed: int | None = None) -> list["rmcpc.Certificate"]:
        """Check each season's policy by `rmcpc.certify`: is the risk of its decisions within p, under its model?"""
        return [rmcpc.certify(rmcpc.Endless(policy.problem), policy, seed) for policy in self.policies]

    def season_of(self, days: Any) -> Array:
        """The index of the season that serves each date, which is given in days from 1970."""
        return np.asarray(days_apart(days, self.middles).argmin(axis=-1))

    def _clock(self, time: Any) -> pd.Timestamp:
        try:
            given = dt.datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
            clock = pd.Timestamp(given) if isinstance(given, dt.date | np.datetime64) else pd.NaT
        except (ValueError, OverflowError):
            clock = pd.NaT
        if clock is pd.NaT:
            raise InputError(
                f'time must be a timestamp, or text such as "2025-03-01 18:00"; got {quoted(time)}'
            )
        if clock.tz is None:
            return clock
        if self.zone is None:
            message = (
                "the site's file has no time zone, so a time's own is ignored and its clock is read as it stands; "
                'to have times converted, add timezone = "..." under [data]'
            )
            warnings.warn(message, DataWarning, stacklevel=3)
            return clock
        is_named = isinstance(self.zone, str)
        return clock.tz_convert(
            ZoneInfo(str(self.zone)) if is_named else dt.timezone(dt.timedelta(0, int(self.zone)))
        )

    def _charge(self, given: Any) -> float:
        charge, capacity = number("charge", _scalar(given)), self.problem.capacity
        if not -CHARGE_SLACK * capacity <= charge <= (1 + CHARGE_SLACK) * capacity:
            raise InputError(f"charge must be in kWh, from 0 to the capacity of {capacity:g}; got {charge:g}")
        return min(max(charge, 0.0), capacity)

    def __repr__(self) -> str:
        lines = [f"  {name}: {text}" for name, text in self.choices.items()]
        return "\n".join([f"Controller (seed {self.seed})", *lines])


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value


def _is_running(given: Any) -> float:
    if not isinstance(given := _scalar(given), Real) or given not in (0, 1):
        raise InputError(f"running must be True or False; got {quoted(given)}")
    return float(given)
