"""Pictures of what `rmcpc.data.continuous_backtest` found."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rmcpc.plots.style import (
    COLOURS,
    DASHES,
    IDLE,
    MARKERS,
    SHADES,
    axes,
    legend,
    plain,
    shared_legend,
    styled,
    subplots,
)

if TYPE_CHECKING:
    from rmcpc.sites.year.maps import DecisionMap
    from rmcpc.sites.year.result import ContinuousBacktest

# Each flow of power: its column, its name, its colour, and the side of zero on which it is stacked.
FLOWS = (
    ("generator", "generator", COLOURS[1], 1),
    ("imported", "import", COLOURS[4], 1),
    ("discharged", "discharging", COLOURS[0], 1),
    ("unserved", "unserved", "#E4002B", 1),
    ("charged", "charging", COLOURS[5], -1),
    ("exported", "export", COLOURS[2], -1),
    ("spilled", "spilled", "#BBBBBB", -1),
)
FADED = 0.72  # the opacity of the white over states that paths never reach


@styled
def dispatch_week(result: "ContinuousBacktest", which: str = "typical", *, ax: Any = None) -> Any:
    """The controller's "typical" or "worst" week: what met the net demand, and above that the battery's charge."""
    from matplotlib.dates import DateFormatter, DayLocator

    week, step = result.week(which), pd.Timedelta(hours=result.problem.dt).round("s")
    week = week.reindex(pd.date_range(week.index[0], week.index[-1], freq=step))  # Gaps are left blank.
    edges = week.index.append(week.index[-1:] + step).tz_localize(None).to_numpy()
    ax, stacked = subplots(width="double")[1] if ax is None else ax, {1: 0.0, -1: 0.0}
    for column, name, colour, side in FLOWS:
        if week[column].max() > 0:
            base, stacked[side] = stacked[side], stacked[side] + side * week[column].fillna(0).to_numpy()
            ax.stairs(stacked[side], edges, baseline=base, fill=True, color=colour, lw=0, label=name)
    ax.stairs(week["demand"].to_numpy(), edges, baseline=None, color="black", lw=0.8, label="net demand")
    ax.use_sticky_edges = False
    ax.set(xlim=edges[[0, -1]], ylabel="power (kW)")
    ax.xaxis.set(major_locator=DayLocator(), major_formatter=DateFormatter("%a %d %b"))
    top, bottom = ax.get_subplotspec().subgridspec(2, 1, height_ratios=(1, 3))
    ax.set_subplotspec(bottom)
    above = ax.figure.add_subplot(top, sharex=ax)
    above.fill_between(edges[1:], week["charge"], color=COLOURS[0], alpha=0.35, lw=0)
    above.set(ylim=(0, result.problem.capacity or 1), ylabel="charge\n(kWh)")
    above.set_title(f"{which.capitalize()} week, from {week.index[0]:%Y-%m-%d}")
    above.tick_params(labelbottom=False)
    legend(ax)
    return ax


@styled
def monthly_costs(result: "ContinuousBacktest", *, ax: Any = None) -> Any:
    """Each policy's cost in each month of the test period."""
    ax = axes(ax)
    for index, name in enumerate(result.dispatch):
        costs = result.by_month(name)["cost"]
        look = {"marker": MARKERS[index % len(MARKERS)], "ls": DASHES[index % len(DASHES)], "ms": 3}
        ax.plot(costs.to_numpy(), label=plain(name), **look)
    shown = np.arange(0, len(costs), -(-len(costs) // 12))
    ax.set_xticks(shown, costs.index[shown])
    ax.set(xlabel="month", ylabel="cost")
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.grid(axis="y")
    legend(ax)
    return ax


@styled
def decision_map(found: "DecisionMap", source: str, limits: tuple[float, float], *, ax: Any = None) -> Any:
    """The power of the "generator" or the "grid" at one time of day, with the generator off before.

    `limits` are the ends of the colour scale.
    """
    from matplotlib import colormaps
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    ax, plane, (if_off, if_on) = axes(ax), (found.demand, found.charge), getattr(found, source)
    shown = np.ma.masked_where(np.abs(if_off) <= 1e-9 * np.ptp(limits), if_off)
    colours = colormaps[SHADES if limits[0] >= 0 else "PuOr_r"].with_extremes(bad=IDLE)
    mesh = ax.pcolormesh(*plane, shown, cmap=colours, vmin=limits[0], vmax=limits[1], rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"{source} (kW)")
    keys: list[Any] = [Patch(facecolor=IDLE, label="0 kW")]
    if source == "generator" and 0 < (if_on > 0).mean() < 1:
        ax.contour(*plane, (if_on > 0).astype(float), [0.5], colors=COLOURS[1], linewidths=1.2)
        keys.append(Line2D([], [], color=COLOURS[1], label="stops, if running"))
    veil = np.ones((*found.reached.shape, 4))
    veil[..., 3] = FADED * ~found.reached
    ax.pcolormesh(*plane, veil, rasterized=True)
    if not found.reached.all():
        ax.contour(*plane, found.reached.astype(float), [0.5], colors="black", linewidths=0.6)
        keys.append(Line2D([], [], color="black", lw=0.6, label="where paths go"))
    hours, minutes = divmod(round(60 * found.hour), 60)
    ax.set(xlabel="net demand (kW)", ylabel="charge (kWh)", title=f"{hours:02}:{minutes:02}")
    legend(ax, keys)
    if ax.get_subplotspec().is_last_row() and ax.get_subplotspec().is_last_col():
        shared_legend(ax.figure)
    return ax
