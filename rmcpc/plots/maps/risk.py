"""The map of true risk."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.ticker import FormatStrFormatter, NullLocator

from rmcpc.admissible.estimators.exact import Exact
from rmcpc.evaluation.pointwise_risk import DEFAULT_BUDGET, SURE, first_paths, pointwise_risk
from rmcpc.model.policy import Policy, ask
from rmcpc.model.problem import Problem, constraint_names, risk_levels
from rmcpc.plots.maps.painting import edge, hatch, mesh, overlays
from rmcpc.plots.maps.sets import admissible_set, estimator_of, scores
from rmcpc.plots.slices import NODES, At, Over, Slice, cut
from rmcpc.plots.style import axes, legend, looks, styled
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError

LEAST_SHOWN = 0.05  # as a multiple of p
SHADES = LinearSegmentedColormap.from_list("risk", ["white", "#C9C5E0", "#6A5FA8"])  # light enough for lines
SIMULATED_NODES = (21, 81)  # along each axis: as many as half of the budget pays for
NOTABLE_DOUBT = 1.1  # as a multiple of p


@styled
def risk_map(
    source: Any,
    n: int = 0,
    *,
    policy: Policy | None = None,
    constraint: int = 0,
    over: Over = None,
    at: At = None,
    visited: Any = None,
    budget: int = DEFAULT_BUDGET,
    seed: int = 0,
    ax: Any = None,
) -> Any:
    """Draw the true probability that step n fails, with its contour at p and hatching above that.

    `source` is a problem, an admissible set or one of our policies. The risk is that of the decisions of
    that policy, or of `policy`. With neither, it is that of the controls in `over` and `at`, and a learned set's
    edge is drawn over it. An `Exact` set gives its own risk. Otherwise the step is simulated, at most `budget`
    times in all, and a point counts as above p only if it is so by three standard errors. Where that leaves
    much in doubt, the legend says so.
    """
    if policy is None and callable(source) and hasattr(source, "problem"):
        source, policy = source.problem, source
    admissible = None if isinstance(source, Problem) else admissible_set(source)
    problem = source if admissible is None else admissible.problem
    if not (limits := risk_levels(problem)):
        raise InputError("this problem has no risk to draw, since its p is None")
    p = limits[count("constraint", constraint, least=0, most=len(limits) - 1)]
    known = admissible if isinstance(admissible, Exact) else None
    affordable = math.isqrt(count("budget", budget) // (2 * first_paths(problem, p)))
    nodes = NODES if known else int(np.clip(affordable, *SIMULATED_NODES))
    plane = cut(problem, n, over, at, with_control=policy is None, nodes=nodes)
    u = plane.u if policy is None else ask(problem, policy, n, plane.x).controls
    risk, error = np.full((2, len(u)), np.nan)
    x, u = plane.x[plane.valid], u[plane.valid]
    if known:
        risk[plane.valid], error[:] = known.probability(n, x, u, constraint), 1e-6 * p  # for rounding
    else:
        risk[plane.valid], error[plane.valid] = pointwise_risk(problem, n, x, u, constraint, budget, seed)
    above = np.log(np.maximum((risk - SURE * error) / p, LEAST_SHOWN))  # Logarithms interpolate better.
    ax, is_chance = axes(ax), problem.severity is None
    level = f"p = {100 * p:g}%" if is_chance else f"p = {p:g}"
    if len(plane.names) == 1:
        keys = _curve(ax, plane, risk, None if known else error, p, level)
    else:
        _shade(ax, plane, risk, p, is_chance)
        if (doubt := np.max(risk / p, where=above <= 0, initial=0)) > NOTABLE_DOUBT:
            level += f" (unsure up to {doubt:.2g} p)"
        keys = edge(ax, plane, above, level, {"color": "black", "linestyle": "-"}, 1)
        keys += hatch(ax, plane, above > 0, "above p", "//")
        if admissible is not None and policy is None and not known:
            (look,) = looks({"set": estimator_of(admissible)}).values()
            keys += edge(ax, plane, scores(admissible, plane), "edge of the set", look)
        keys += overlays(ax, plane, visited)
    title = "True risk" + " of the policy" * (policy is not None)
    title += f" ({constraint_names(problem)[constraint]})" * (len(limits) > 1)
    plane.dress(ax, title, show_controls=policy is None)
    legend(ax, keys)
    return ax


def _quantity(is_chance: bool) -> str:
    return "probability of failure (%)" if is_chance else "expected severity"


def _curve(ax: Any, plane: Slice, risk: Array, error: Array | None, p: float, level: str) -> list[Any]:
    is_chance = plane.problem.severity is None
    scale = 100 if is_chance else 1
    keys = ax.plot(plane.nodes[0], plane.shaped(scale * risk), label="true risk")
    if error is not None:
        band = (plane.shaped(scale * (risk + side * SURE * error)) for side in (-1, 1))
        keys.append(ax.fill_between(plane.nodes[0], *band, alpha=0.25, lw=0, label=f"± {SURE} s.e."))
    keys.append(ax.axhline(scale * p, color="black", ls="--", label=level))
    ax.set(ylabel=_quantity(is_chance), ylim=(min(0, np.nanmin(risk)), 1.1 * ax.get_ylim()[1]))
    return list(keys)


def _shade(ax: Any, plane: Slice, risk: Array, p: float, is_chance: bool) -> None:
    """A probability is on a logarithmic scale, whose first colour stands for anything smaller too."""
    if not is_chance:
        mesh(ax, plane, risk, _quantity(is_chance), cmap=SHADES, norm=Normalize())
        return
    least = 100 * p * LEAST_SHOWN
    shown = np.maximum(100 * risk, least)
    bar = mesh(ax, plane, shown, _quantity(is_chance), cmap=SHADES, norm=LogNorm(least, 100)).colorbar
    bar.formatter, bar.minorlocator = FormatStrFormatter("%g"), NullLocator()
    bar.ax.axhline(100 * p, color="black", lw=1)
