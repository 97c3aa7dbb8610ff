"""The picture of cost against failures."""

from typing import Any

import numpy as np

from rmcpc.plots.style import COLOURS, axes, styled
from rmcpc.runtime.errors import InputError


@styled
def cost_frontier(frontier: Any, *, ax: Any = None) -> Any:
    """Draw the result of `rmcpc.frontier`: cost against failures, with each point's price on a failed step.

    The bars are standard errors. That of a cost is for its difference from the first, on common paths.
    """
    if not hasattr(frontier, "failure_costs"):
        raise InputError(f"pass the result of rmcpc.frontier; got {type(frontier).__name__}")
    table, ax = frontier.to_frame(), axes(ax)
    errors = {"xerr": table["failures_se"], "yerr": table["difference_se"].fillna(0), "elinewidth": 0.8}
    ax.errorbar(table["failures"], table["cost"], marker="o", color=COLOURS[0], **errors)
    for price, failures, cost in table[["failure_cost", "failures", "cost"]].itertuples(index=False):
        ax.annotate(
            f"{price:g}", (failures, cost), xytext=(4, 3), textcoords="offset points", fontsize="small"
        )
    seen = table["failures"][table["failures"] > 0]
    if len(seen) == len(table) and np.ptp(np.log10(seen)) > 1:
        ax.set_xscale("log")
    ax.margins(0.12)
    ax.set(
        xlabel=frontier.failure_unit, ylabel="cost", title="Cost against failures, by the price of a failure"
    )
    return ax
