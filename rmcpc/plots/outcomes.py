"""Pictures of what a policy did out of sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Patch

from rmcpc.evaluation.audit import Audit
from rmcpc.evaluation.comparison import Comparison
from rmcpc.evaluation.report import Paths, Report
from rmcpc.model.problem import Problem
from rmcpc.plots.slices import Over, axis_names, variables
from rmcpc.plots.style import COLOURS, SHADES, axes, label, legend, looks, plain, styled
from rmcpc.runtime.checks import Array, choice, count, number
from rmcpc.runtime.errors import InputError

MOST_MARKS = 1_500
MOST_VISITS = 200_000
RISK_LABELS = {
    "w_rlzd": "failed steps (%)",
    "w_freq": "inadmissible decisions (%)",
    "w_bind": "binding steps (%)",
}


@styled
def path_fan(
    problem: Problem,
    report: Report,
    name: str | None = None,
    *,
    examples: int = 1,
    hours: float | None = None,
    ax: Any = None,
) -> Any:
    """One state or control (the first state by default) on recorded paths: bands, the mean and examples.

    `hours` is the length of a step, for an axis in hours rather than steps.
    """
    paths, known = recorded(report), variables(problem)
    name = next(iter(known)) if name is None else choice("name", name, known)
    column, space = known[name]
    is_state = column < len(problem.states)
    if is_state:
        values = paths.states[..., column]
    else:  # A control holds to the end of its step.
        values = paths.controls[:, [*range(paths.costs.shape[1]), -1], column - len(problem.states)]
    time = np.arange(values.shape[1]) * (1 if hours is None else number("hours", hours, above=0))
    shown = values[: count("examples", examples, least=0)]
    ax, step, style = axes(ax), None if is_state else "post", "default" if is_state else "steps-post"
    keys = []
    for share, alpha in ((0.95, 0.18), (0.5, 0.35)):
        low, high = np.quantile(values, [(1 - share) / 2, (1 + share) / 2], axis=0)
        text = f"middle {share:.0%}"
        keys.append(
            ax.fill_between(time, low, high, step=step, color=COLOURS[0], alpha=alpha, lw=0, label=text)
        )
    keys += ax.plot(time, values.mean(axis=0), color=COLOURS[0], drawstyle=style, label="mean")
    if len(shown):
        keys += ax.plot(time, shown.T, color=COLOURS[1], lw=0.8, drawstyle=style, label="a path")[:1]
    ax.set(xlabel="step" if hours is None else "time (h)", ylabel=label(name, space), xlim=(0, time[-1]))
    legend(ax, keys)
    return ax


@styled
def failure_map(audit: Audit, *, over: Over = None, ax: Any = None) -> Any:
    """Where an audit's failures and inadmissible decisions fell, among all the states visited.

    Inadmissible decisions need an audit with a reference, and are coloured by their margin;
    they are black where nothing was admissible.
    """
    if not isinstance(audit, Audit):
        raise InputError(f"pass the result of rmcpc.audit; got {type(audit).__name__}")
    paths, known = recorded(audit.report), variables(audit.problem)
    names = axis_names(audit.problem, over, list(known), with_control=True)

    def located(flags: Array, most: int) -> tuple[tuple[Array, Array], Array]:
        found = np.flatnonzero(flags)
        # The first paths are a fair sample; a stride could fall in with the length of a path.
        path, step = np.divmod(found[:most], flags.shape[1])
        points = np.hstack([paths.states[path, step], paths.controls[path, step]])
        return (path, step), points[:, [known[name][0] for name in names]].T

    def counted(text: str, flags: Array) -> str:
        total = np.count_nonzero(flags)
        return f"{text} ({MOST_MARKS:,} of {total:,})" if total > MOST_MARKS else f"{text} ({total:,})"

    ax, failures = axes(ax), paths.failures
    ax.hexbin(
        *located(np.ones_like(failures), MOST_VISITS)[1],
        gridsize=45,
        bins="log",
        cmap="Greys",
        alpha=0.3,
        lw=0,
        rasterized=True,
    )
    keys: list[Any] = [Patch(facecolor="0.85", label="visited states")]
    if audit.judgement is not None:
        wrong = audit.judgement.inadmissible
        where, points = located(wrong, MOST_MARKS)
        margins = audit.judgement.margins[where]
        colours = colormaps[SHADES].with_extremes(bad="black")
        style = {"s": 12, "cmap": colours, "vmin": 0, "lw": 0, "plotnonfinite": True}
        keys.append(ax.scatter(*points, c=margins, label=counted("inadmissible", wrong), **style))
        if np.isfinite(margins).any():
            controls = list(audit.problem.controls.values())
            text = label("margin", controls[0]) if len(controls) == 1 else "margin"
            ax.figure.colorbar(keys[-1], ax=ax, label=text)
    points = located(failures, MOST_MARKS)[1]
    keys.append(
        ax.scatter(*points, s=5, marker="^", color=COLOURS[1], lw=0, label=counted("failed", failures))
    )
    across, up = (label(name, known[name][1]) for name in names)
    ax.set(xlabel=across, ylabel=up)
    if isinstance(over, Mapping):
        ax.set(xlim=over[names[0]], ylim=over[names[1]])
    legend(ax, keys)
    return ax


@styled
def cost_against_risk(
    results: Comparison | Mapping[str, Any], measure: str = "w_rlzd", *, ax: Any = None
) -> Any:
    """One point a policy, with a standard error each way.

    `results` is a comparison, or a dict by name of reports, audits or their `to_dict()`. `measure`
    is a share of steps from `Audit.to_dict`, such as "w_freq" or "above_1.05p".
    """
    named = results.reports if isinstance(results, Comparison) else results
    if not isinstance(named, Mapping) or not named:
        raise InputError("results must be a comparison, or a non-empty dict of reports or audits by name")
    rows = {name: _figures(result) for name, result in named.items()}
    for name, row in rows.items():
        choice(f"the measure for {name!r}", measure, [key for key in row if risk_label(key)])
    ax, keys, look = axes(ax), [], looks(list(rows))
    for name, row in rows.items():
        errors = {"xerr": 100 * row.get(f"{measure}_se", 0), "yerr": row["cost_se"], "elinewidth": 0.8}
        style = look[name] | {"linestyle": "", "ms": 5}
        keys.append(ax.errorbar(100 * row[measure], row["cost"], label=plain(name), **errors, **style))
    ax.set(xlabel=risk_label(measure), ylabel="cost")
    legend(ax, keys)
    return ax


def risk_label(measure: str) -> str | None:
    if measure.startswith("above_") and measure.endswith("p"):
        return f"true risk above {measure[len('above_') : -1]} p (% of steps)"
    return RISK_LABELS.get(measure)


def _figures(result: Any) -> Mapping[str, float]:
    if isinstance(result, Report):
        failures = {"w_rlzd": result.violation_rate, "w_rlzd_se": result.violation_se}
        return {"cost": result.cost, "cost_se": result.cost_se, **failures}
    row = result.to_dict() if isinstance(result, Audit) else result
    if not isinstance(row, Mapping) or not {"cost", "cost_se"} <= set(row):
        raise InputError(
            f"each result must come from rmcpc.evaluate or rmcpc.audit; got {type(result).__name__}"
        )
    return row


def recorded(report: Report) -> Paths:
    paths = getattr(getattr(report, "report", report), "paths", None)
    if paths is None:
        raise InputError("there are no recorded paths to draw: call rmcpc.evaluate with record=True")
    return paths
