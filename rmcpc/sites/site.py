"""A site: a measured history, a battery, and a generator or a grid, read from a site file."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmcpc.data.clock import epoch_seconds, usual_step
from rmcpc.data.stamps import HOUR
from rmcpc.problems import Microgrid
from rmcpc.problems.microgrid.site_microgrid import SiteMicrogrid
from rmcpc.runtime.errors import FitWarning, InputError
from rmcpc.runtime.random_streams import resolve_seed
from rmcpc.sites.calibration import calibrate, checked_series, on_days
from rmcpc.sites.defaults import microgrid_arguments, with_defaults
from rmcpc.sites.net_demand import read_columns
from rmcpc.sites.operation.controller import Controller
from rmcpc.sites.operation.reserves import require_within_limits
from rmcpc.sites.operation.steps import Steps, on_steps
from rmcpc.sites.operation.training import train
from rmcpc.sites.proportions import warn_of_proportions
from rmcpc.sites.site_file import EQUIPMENT, SECTIONS, TOP_KEYS, UNITS, check_keys_and_sections, read_document

LONG_RUN = 2_000  # steps


@dataclass(frozen=True, eq=False)
class Site:
    """A site file, read. `settings` has every number, and `defaults` names those that the file left out."""

    path: Path
    net_demand: pd.Series = field(repr=False)  # load less solar and wind, in kW
    settings: Mapping[str, Any]
    defaults: frozenset[str]
    calibration: Mapping[str, Any]
    sources: Mapping[str, str] = field(repr=False)  # each series, in words
    notes: tuple[str, ...] = field(repr=False)  # how the data was read
    load: pd.Series | None = field(default=None, repr=False)  # in kW

    @property
    def history(self) -> pd.Series:
        """The net demand in the months and on the weekdays that the site is calibrated for."""
        return on_days(self.net_demand, self.calibration.get("months"), self.calibration.get("weekdays"))

    def microgrid(self, history: pd.Series | None = None, **changes: Any) -> Microgrid:
        """The site's problem, calibrated on `history` (all of it by default), with any argument changed."""
        given = microgrid_arguments(self.settings, changes)
        demand = calibrate(self.net_demand if history is None else history, given["dt"], **self.calibration)
        is_published = given.keys() <= {each.name for each in fields(Microgrid)}
        problem = (Microgrid if is_published else SiteMicrogrid)(**{"demand": demand, **given})
        if problem.n_steps > LONG_RUN:
            warnings.warn(
                f"a horizon of {problem.n_steps:,} steps is slow to solve, and its model has no seasons; to run "
                "a site for long, use Site.controller or --continuous",
                FitWarning,
                stacklevel=2,
            )
        if (
            problem.p
            and problem.demand.innovations is None
            and (tail := demand.fit.tail(problem.p)).understated
        ):
            warnings.warn(
                f"Gaussian innovations understate the risk: a rise in demand that they give {100 * tail.p:g}% of "
                f'steps came in {tail.share:.2%}; set innovations = "empirical" under [calibration]',
                FitWarning,
                stacklevel=2,
            )
        return problem

    def controller(
        self,
        history: pd.Series | None = None,
        seed: int | None = None,
        *,
        progress: bool = False,
        **changes: Any,
    ) -> Controller:
        """Train a controller that runs the site without end, on `history` (all of it by default).

        As in `microgrid`, any argument of the problem may be changed, such as `capacity` or `p`.
        """
        steps = operating_steps(self, self.net_demand if history is None else history, changes)
        return train(microgrid_arguments(self.settings, changes), steps, resolve_seed(seed), progress)

    def describe(self, problem: Microgrid | None = None, *, continuous: bool = False) -> dict[str, str]:
        """The inputs as understood, in words. Defaults are marked, and `problem` shows what it changed.

        With `continuous`, the settings that a controller has no use for are left out.
        """
        unused = ("horizon", "start_hour", "innovations") if continuous else ()
        index, missing = self.net_demand.index, int(self.net_demand.isna().sum())
        span = f"{len(index):,} rows from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}, {missing:,} missing"
        facts = {**self.sources, "net demand": f"mean {self.net_demand.mean():,.5g} kW; {span}"}

        def setting(key: str) -> str:
            value = self.settings[key] if key == "step" else getattr(problem, key, self.settings[key])
            mark = "*" * (key in self.defaults and value == self.settings[key])
            return f"{key} {_in_words(value)} {UNITS.get(key, '')}".strip() + mark

        for name, keys in ({"run": TOP_KEYS} | {name: SECTIONS[name] for name in EQUIPMENT}).items():
            if known := [key for key in keys if key in self.settings and key not in unused]:
                facts[name] = ", ".join(map(setting, known))
        chosen = {"innovations": "gaussian*", **self.calibration}
        if words := [f"{key} {value}" for key, value in chosen.items() if key not in unused]:
            facts["calibration"] = ", ".join(words)
        return facts | {"*": "a default; the site file may set it"}


def operating_steps(site: Site, history: pd.Series, changes: Mapping[str, Any]) -> Steps:
    """A history as the site's controller meets it: on the site's clock and days, and cut into its steps."""
    equipment = SiteMicrogrid(**microgrid_arguments(site.settings, changes))  # This checks every setting.
    require_within_limits(equipment.p, equipment.substeps)
    series, zone = checked_series(history), site.net_demand.index.tz
    if zone is not None:
        if series.index.tz is None:
            series = series.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        series = series[series.index.notna()].tz_convert(zone)
    series = on_days(series, site.calibration.get("months"), site.calibration.get("weekdays"))
    return on_steps(series, equipment.dt, equipment.substeps)


def _in_words(value: Any) -> str:
    return f"[{', '.join(map(_in_words, value))}]" if np.ndim(value) else f"{value:.6g}"


def read_site(path: str | os.PathLike[str]) -> Site:
    """Read a site file and the data that it names; `read_site(path).microgrid()` is its problem."""
    path = Path(path)
    try:
        document = read_document(path)
        check_keys_and_sections(document)
        net_demand, totals, sources, notes = read_columns(document, path.parent)
        file_step = usual_step(epoch_seconds(checked_series(net_demand).index)) / HOUR
        given = {key: document[key] for key in TOP_KEYS if key in document}
        for section in EQUIPMENT:
            given |= document.get(section, {})
        settings = with_defaults(given, file_step)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    defaults = frozenset(settings.keys() - given.keys())
    notes += tuple(warn_of_proportions(totals, settings))
    calibration = document.get("calibration", {})
    return Site(path, net_demand, settings, defaults, calibration, sources, notes, totals["load"])
