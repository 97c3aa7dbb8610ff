"""Maps of one admissible set, or of one policy."""

from typing import Any

import numpy as np

from rmcpc.model.policy import Policy, ask
from rmcpc.model.problem import Problem
from rmcpc.plots.maps.painting import classes, edge, hatch, mesh, overlays, shade_control
from rmcpc.plots.maps.sets import COARSE_NODES, admissible_set, admitted_controls, has_least_control, scores
from rmcpc.plots.slices import At, Over, cut, variables
from rmcpc.plots.style import COLOURS, SHADES, axes, label, legend, styled
from rmcpc.runtime.checks import choice
from rmcpc.runtime.errors import InputError

VERDICTS = (("too risky", "#E58A45"), ("admissible", "#D4E8F5"))  # dark and light in grey print


@styled
def admissibility_map(
    admissible: Any, n: int = 0, *, over: Over = None, at: At = None, visited: Any = None, ax: Any = None
) -> Any:
    """Draw what an admissible set, or a solved policy's, allows at step n.

    Over two states this is the least admissible control; where a larger control is not always
    safer, or there are several, it is the share of the controls that is admissible. With a control
    as an axis, it is the admissible region itself. `visited` is a report with recorded paths, or an
    audit; a sample of its states, from all steps, is laid over the map.
    """
    admissible = admissible_set(admissible)
    problem = admissible.problem
    plane = cut(problem, n, over, at, with_control=True)
    if plane.varies_control:
        score, ax, title = scores(admissible, plane), axes(ax), "Admissible controls"
        keys = classes(ax, plane, score <= 0, VERDICTS)[::-1]
        edge(ax, plane, score, "", {"color": "black", "linestyle": "-"}, 0.8)
    elif has_least_control(admissible):
        ((name, space),) = problem.controls.items()
        least, ax, title = admissible.least_control(n, plane.x), axes(ax), f"Least admissible {name}"
        keys = shade_control(ax, plane, least, space, f"least admissible {label(name, space)}")
        keys += hatch(ax, plane, np.isnan(least))
    else:
        plane = cut(problem, n, over, at, with_control=True, nodes=COARSE_NODES)
        share, ax, title = admitted_controls(admissible, plane).mean(axis=0), axes(ax), "Admissible controls"
        mesh(
            ax,
            plane,
            np.where(share > 0, 100 * share, np.nan),
            "share of the controls (%)",
            cmap=SHADES,
            vmin=0,
            vmax=100,
        )
        keys = hatch(ax, plane, share == 0)
    plane.dress(ax, title, show_controls=plane.varies_control)
    legend(ax, keys + overlays(ax, plane, visited))
    return ax


@styled
def admissible_region(
    admissible: Any, n: int = 0, *, over: Over = None, at: At = None, ax: Any = None
) -> Any:
    """Draw which pairs of two controls are admissible in one state. A solved policy's choice is marked.

    `at` gives the state, which is the initial one by default. `over` names two controls, by default the
    first two. Any others are held at the policy's choice, or else at their lowest.
    """
    problem = admissible_set(admissible).problem
    controls = list(variables(problem))[len(problem.states) :]
    over = controls[:2] if over is None else over
    if len(controls) < 2 or not set(over) <= set(controls):
        raise InputError(
            f"admissible_region needs two controls as its axes, of {controls}; "
            "for a state against a control, use admissibility_map with over="
        )
    plane, chosen = cut(problem, n, over, at, with_control=True), None
    # A policy that was solved through a stand-in decides for other states than its set's.
    if callable(admissible) and getattr(admissible, "problem", problem).states == problem.states:
        chosen = dict(zip(controls, ask(problem, admissible, n, plane.x[:1]).controls[0], strict=True))
        at = {name: value for name, value in chosen.items() if name not in plane.names} | dict(at or {})
    ax = admissibility_map(admissible, n, over=over, at=at, ax=ax)
    if chosen is not None:
        style = {"ms": 9, "mfc": "white", "mec": "black", "mew": 0.6, "clip_on": False, "zorder": 3}
        mark = ax.plot(*(chosen[name] for name in plane.names), "*", label="chosen", **style)
        legend(ax, [*ax.get_legend().legend_handles, *mark])
    return ax


@styled
def policy_map(
    problem: Problem,
    policy: Policy,
    n: int = 0,
    *,
    control: str | None = None,
    over: Over = None,
    at: At = None,
    visited: Any = None,
    ax: Any = None,
) -> Any:
    """Draw one control of any policy (the first by default) at step n: a curve over one state, a map over two.

    `visited` is a report with recorded paths, whose states are laid over a map.
    """
    plane, names = cut(problem, n, over, at, with_control=False), list(problem.controls)
    name = names[0] if control is None else choice("control", control, names)
    if visited is not None and len(plane.names) == 1:
        raise InputError("visited states need a map over two states: name both in over=, or drop visited=")
    u, infeasible = ask(problem, policy, n, plane.x)
    values, space, ax = u[:, names.index(name)], problem.controls[name], axes(ax)
    if len(plane.names) == 1:
        ax.plot(plane.nodes[0], plane.shaped(values), color=COLOURS[0])
        ax.set_ylabel(label(name, space))
        keys = []
        if infeasible.any():
            stuck = plane.shaped(np.where(infeasible, values, np.nan))
            keys = ax.plot(plane.nodes[0], stuck, "x", color=COLOURS[1], label="nothing admissible")
    else:
        keys = shade_control(ax, plane, values, space, label(name, space)) + hatch(ax, plane, infeasible)
    plane.dress(ax, f"Policy: {name}")
    legend(ax, keys + overlays(ax, plane, visited))
    return ax
