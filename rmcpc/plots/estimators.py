"""The picture of a comparison of estimators."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from rmcpc.plots.outcomes import risk_label
from rmcpc.plots.style import axes, legend, looks, plain, styled
from rmcpc.runtime.checks import Array, choice
from rmcpc.runtime.errors import InputError

EFFORTS = {"budget": "budget (simulations)", "simulations": "simulations", "seconds": "time (s)"}
OTHERS = {"cost": "cost", "w_avm": "mean distance to an admissible control"}
MARKER_SIZES = (3, 6.5)  # points, for the least budget and the largest
WIDE_RANGE = 50  # Shares of steps that differ by this factor get a logarithmic axis.


@styled
def estimator_comparison(study: Any, y: str = "cost", x: str = "w_freq", *, ax: Any = None) -> Any:
    """Draw a comparison of estimators: by default, cost against the share of inadmissible decisions.

    `study` comes from `compare_estimators`, or is its `to_frame()`. `y` and `x` name its columns, as in
    `x="budget"`. A point is an estimator's mean over seeds at one budget, and its bars reach the least and
    the greatest of them; with one seed they are a standard error. The legend counts the runs that failed.
    """
    runs = study.to_frame() if hasattr(study, "to_frame") else study
    if not {"estimator", "budget", "cost"} <= set(getattr(runs, "columns", ())):
        raise InputError(f"pass the result of rmcpc.compare_estimators; got {type(study).__name__}")
    names = {
        name: text for name in runs.columns if (text := (EFFORTS | OTHERS).get(name) or risk_label(name))
    }
    y, x = choice("y", y, names), choice("x", x, names)
    done = runs.dropna(subset=[x, y])
    if done.empty:
        raise InputError(f"no run has both {x} and {y}: see the error column of to_frame(), or draw others")
    budgets = np.unique(done["budget"].dropna()).tolist()
    sizes = {}
    if len(budgets) > 1 and x not in ("budget", "simulations"):
        sizes = dict(zip(budgets, np.linspace(*MARKER_SIZES, len(budgets)), strict=True))
    kinds = getattr(study, "kinds", {})
    ax, keys = axes(ax), []
    for name, look in looks({name: kinds.get(name) for name in runs["estimator"]}).items():
        own, tried = done[done["estimator"] == name], list(runs["estimator"]).count(name)
        points = []
        for budget, part in own.groupby("budget", dropna=False):
            (across, sideways), (up, upright) = _point(part, x), _point(part, y)
            style = look | {"linestyle": "", "elinewidth": 0.6, "ms": sizes.get(budget), "clip_on": False}
            ax.errorbar(across, up, upright, None if x == "budget" else sideways, **style)
            points.append((across, up))
        ax.plot(*np.reshape(points, (-1, 2)).T, **look | {"marker": ""}, lw=0.9)
        failed = f" ({tried - len(own)} of {tried} runs failed)" * (len(own) < tried)
        keys.append(Line2D([], [], lw=0.9, label=plain(f"{name}{failed}"), **look))
    for budget in [budgets[0], budgets[-1]] if sizes else []:
        text = f"budget {budget:,.0f}"
        keys.append(Line2D([], [], ls="", marker="o", ms=sizes[budget], color="0.3", mfc="none", label=text))
    ax.set(xlabel=names[x], ylabel=names[y])
    for which, name in (("x", x), ("y", y)):
        _set_scale(ax, which, name, _values(done, name))
    legend(ax, keys)
    return ax


def _values(runs: Any, name: str, suffix: str = "") -> Array:
    return np.asarray((100 if risk_label(name) else 1) * runs[name + suffix].to_numpy(dtype=float))


def _point(runs: Any, name: str) -> tuple[float, Array]:
    """The mean, and how far its bar reaches down and up."""
    values = _values(runs, name)
    reach = np.abs([[values.min()], [values.max()]] - values.mean())
    if len(runs) == 1 and f"{name}_se" in runs:
        reach += np.nan_to_num(_values(runs, name, "_se"))
    return float(values.mean()), reach


def _set_scale(ax: Any, which: str, name: str, values: Array) -> None:
    axis, positive = getattr(ax, f"{which}axis"), values[values > 0]
    if name in EFFORTS and len(positive) == len(values):
        ax.set(**{f"{which}scale": "log"})
        if name == "budget" and len(ticks := np.unique(values)) <= 4:
            axis.set_ticks(ticks, [f"{tick:,.0f}" for tick in ticks])
            axis.set_ticks([], minor=True)
    elif risk_label(name) and len(positive) and positive.max() > WIDE_RANGE * positive.min():
        # Linear next to zero, which a safe estimator reaches.
        least = 10 ** np.ceil(np.log10(max(positive.min(), positive.max() / 1e4)))
        getattr(ax, f"set_{which}scale")("symlog", linthresh=least, linscale=0.5)
        axis.set_major_formatter("{x:g}")
        getattr(ax, f"set_{which}lim")(-0.15 * least, 1.5 * positive.max())
