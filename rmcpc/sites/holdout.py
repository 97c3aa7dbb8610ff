"""Dividing a site's history for a backtest."""

from typing import TYPE_CHECKING, NamedTuple

import rmcpc

if TYPE_CHECKING:
    import pandas as pd

    from rmcpc.data.site import Site
    from rmcpc.problems import Microgrid


class Trial(NamedTuple):
    """The problem calibrated on one part of the history, the other part, and both in words."""

    problem: "Microgrid"
    test: "pd.Series"
    periods: dict[str, str]


def prepare_trial(site: "Site", split: float | str, p: float | None) -> Trial:
    train, test = rmcpc.data.split_history(site.history, split)
    turns = ", every other week" * (split == "weeks")
    periods = {
        name: f"{part.index[0]:%Y-%m-%d} to {part.index[-1]:%Y-%m-%d}{turns}"
        for name, part in (("trained on", train), ("tested on", test))
    }
    return Trial(site.microgrid(train, p=site.settings["p"] if p is None else p), test, periods)
