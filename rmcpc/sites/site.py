"""A site: a measured history, a battery and a generator, read from a site file."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from rmcpc.data.clock import epoch_seconds, usual_step
from rmcpc.data.stamps import HOUR
from rmcpc.problems import Microgrid
from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import FitWarning, InputError
from rmcpc.sites.calibration import calibrate, checked_series, on_days
from rmcpc.sites.defaults import with_defaults
from rmcpc.sites.net_demand import read_net_demand
from rmcpc.sites.site_file import SECTIONS, TOP_KEYS, UNITS, check_keys_and_sections, read_document


@dataclass(frozen=True, eq=False)
class Site:
    """A site file, read. `settings` has every number, and `defaults` names those that the file left out."""

    path: Path
    net_demand: pd.Series = field(repr=False)  # load less solar, in kW
    settings: Mapping[str, Any]
    defaults: frozenset[str]
    calibration: Mapping[str, Any]
    sources: Mapping[str, str] = field(repr=False)  # each series, in words
    notes: tuple[str, ...] = field(repr=False)  # how the data was read

    @property
    def history(self) -> pd.Series:
        """The net demand in the months and on the weekdays that the site is calibrated for."""
        return on_days(self.net_demand, self.calibration.get("months"), self.calibration.get("weekdays"))

    def microgrid(self, history: pd.Series | None = None, **changes: Any) -> Microgrid:
        """The site's problem, calibrated on `history` (all of it by default), with any argument changed."""
        given = dict(self.settings)
        step, horizon = given.pop("step"), given.pop("horizon")
        given |= {"dt": step, "n_steps": round(horizon / step), **changes}
        demand = calibrate(self.net_demand if history is None else history, given["dt"], **self.calibration)
        problem = Microgrid(**{"demand": demand, **given})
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

    def describe(self, problem: Microgrid | None = None) -> dict[str, str]:
        """The inputs as understood, in words. Defaults are marked, and `problem` shows what it changed."""
        index, missing = self.net_demand.index, int(self.net_demand.isna().sum())
        span = f"{len(index):,} rows from {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}, {missing:,} missing"
        facts = {**self.sources, "net demand": f"mean {self.net_demand.mean():,.5g} kW; {span}"}

        def setting(key: str) -> str:
            value = self.settings[key] if key == "step" else getattr(problem, key, self.settings[key])
            mark = "*" * (key in self.defaults and value == self.settings[key])
            return f"{key} {value:.6g} {UNITS.get(key, '')}".strip() + mark

        groups = {"run": TOP_KEYS, "battery": SECTIONS["battery"], "generator": SECTIONS["generator"]}
        facts |= {name: ", ".join(map(setting, keys)) for name, keys in groups.items()}
        chosen = {"innovations": "gaussian*", **self.calibration}
        facts["calibration"] = ", ".join(f"{key} {value}" for key, value in chosen.items())
        return facts | {"*": "a default; the site file may set it"}


def read_site(path: str | os.PathLike[str]) -> Site:
    """Read a site file and the data that it names; `read_site(path).microgrid()` is its problem."""
    path = Path(path)
    try:
        document = read_document(path)
        check_keys_and_sections(document)
        net_demand, sources, notes = read_net_demand(document, path.parent)
        file_step = usual_step(epoch_seconds(checked_series(net_demand).index)) / HOUR
        given = {key: document[key] for key in TOP_KEYS if key in document}
        given |= document.get("battery", {}) | document.get("generator", {})
        settings = with_defaults({key: number(key, value) for key, value in given.items()}, file_step)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    defaults = frozenset(settings.keys() - given.keys())
    return Site(path, net_demand, settings, defaults, document.get("calibration", {}), sources, notes)
