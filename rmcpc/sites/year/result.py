"""What a continuous backtest found: each policy's dispatch, and its totals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rmcpc.data.clock import clock_seconds
from rmcpc.data.stamps import DAY
from rmcpc.evaluation.report import standard_error
from rmcpc.runtime.checks import choice
from rmcpc.runtime.markup import Cells, Tabular, frame_cells
from rmcpc.sites.operation.controller import Controller
from rmcpc.sites.operation.season import Season

OURS, BASELINE, BEST = "controller", "load-following", "hindsight"
# Below this share of the cost, a gap between load following and hindsight is rounding.
LEAST_SAVING = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousBacktest(Tabular):
    """The result of `continuous_backtest`. `dispatch` has a table for each policy, with a row for each step.

    Its columns `demand`, `generator`, `imported`, `exported`, `discharged`, `charged`, `unserved` and
    `spilled` are mean powers in kW. `charge` is in kWh at the step's end, and `start`, `litres` and `cost`
    are for the step. `controllers` has the one that was trained on each part of the history.
    """

    dispatch: dict[str, pd.DataFrame]
    load: pd.Series
    controllers: list[Controller]
    periods: dict[str, str] = field(default_factory=dict)
    seed: int = 0

    @property
    def problem(self) -> Season:
        """The site's equipment."""
        return self.controllers[0].problem

    def to_frame(self) -> pd.DataFrame:
        """Return a row of totals for each policy.

        `saving` is the share of the gap from load following to hindsight that a policy closes. `difference`
        is its cost less the controller's, with a standard error that takes weeks as independent.
        """
        table = pd.DataFrame({name: self._totals(steps) for name, steps in self.dispatch.items()}).T
        cost, weekly = table["cost"], {name: self._weekly(name)["cost"] for name in self.dispatch}
        possible = cost[BASELINE] - cost[BEST]
        table["saving"] = (
            (cost[BASELINE] - cost) / possible if possible > LEAST_SAVING * abs(cost[BASELINE]) else np.nan
        )
        table["difference"] = cost - cost[OURS]
        gaps = [(weeks - weekly[OURS]).to_numpy() for weeks in weekly.values()]
        table["difference_se"] = [len(gap) * standard_error(gap) for gap in gaps]
        return table.rename_axis("policy")

    def by_month(self, policy: str = OURS) -> pd.DataFrame:
        """Return one policy's totals for each month."""
        steps = self.dispatch[choice("policy", policy, self.dispatch)]
        months = steps.groupby(steps.index.tz_localize(None).to_period("M"))
        return pd.DataFrame({str(month): self._totals(part) for month, part in months}).T.rename_axis("month")

    def week(self, which: str = "typical") -> pd.DataFrame:
        """Return the controller's dispatch in its "typical" week, of median cost, or in its "worst".

        The worst has the most unserved energy, or failing that the highest cost.
        """
        weeks = self._weekly(OURS)
        whole = weeks[weeks["steps"] >= 0.95 * weeks["steps"].max()]
        if choice("which", which, ("typical", "worst")) == "typical":
            chosen = whole.sort_values("cost").index[(len(whole) - 1) // 2]
        else:
            chosen = weeks["unserved"].idxmax() if weeks["unserved"].any() else whole["cost"].idxmax()
        return self.dispatch[OURS][self._week_numbers() == chosen]

    def _week_numbers(self) -> Any:
        days = clock_seconds(self.load.index) // DAY
        return (days - days[0]) // 7

    def _weekly(self, policy: str) -> pd.DataFrame:
        return self.dispatch[policy].assign(steps=1).groupby(self._week_numbers()).sum()

    def _totals(self, steps: pd.DataFrame) -> dict[str, float]:
        site, sums = self.problem, steps.sum(min_count=1)
        energy = site.dt * sums
        load = site.dt * self.load[steps.index]
        served = load.sum() - energy["unserved"] + energy["exported"]
        # The charge at the start is not bought either, but only what the site's sources gave is renewable.
        harvested = load.clip(lower=0).sum() - energy["demand"]
        renewable = min(served - energy["generator"] - energy["imported"], harvested)
        return {
            "litres": sums["litres"],
            "cost": sums["cost"],
            "generator_hours": site.dt * (steps["generator"] > 0).sum(),
            "starts": sums["start"],
            "generated": energy["generator"],
            **energy[["imported", "exported", "unserved", "spilled"]],
            "blackouts": (steps["unserved"] > 0).sum(),
            "renewable_share": max(renewable / served, 0.0) if served > 0 else np.nan,
            "battery_cycles": energy["discharged"] / site.capacity if site.capacity else 0.0,
            "final_charge": steps["charge"].iloc[-1],
        }

    def _cells(self) -> Cells:
        shown = ["cost", "difference", "difference_se", "saving", "starts", "unserved"]
        return frame_cells(self.to_frame()[shown], percent=["saving"])

    def _note(self) -> str:
        return f"tested on {self.periods['tested on']} (seed {self.seed})"

    def __repr__(self) -> str:
        table = self.to_frame()[["cost", "saving", "unserved"]].to_string(float_format="{:,.3f}".format)
        return f"{table}\n{self._note()}"
