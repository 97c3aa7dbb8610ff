"""Dividing a site's history for a backtest."""

from typing import NamedTuple

import pandas as pd

from rmcpc.problems import Microgrid
from rmcpc.sites.backtest import cut_into_runs, split_history
from rmcpc.sites.site import Site


class Holdout(NamedTuple):
    """The problem calibrated on one part of the history, the other part, and both in words."""

    problem: Microgrid
    test: pd.Series
    periods: dict[str, str]


def hold_out(site: Site, split: float | str, p: float | None) -> Holdout:
    train, test = split_history(site.history, split)
    turns = ", every other week" * (split == "weeks")
    periods = {
        name: f"{part.index[0]:%Y-%m-%d} to {part.index[-1]:%Y-%m-%d}{turns}"
        for name, part in (("trained on", train), ("tested on", test))
    }
    problem = site.microgrid(train, p=site.settings["p"] if p is None else p)
    cut_into_runs(problem, test)  # A test period with no run is refused before any training.
    return Holdout(problem, test, periods)
