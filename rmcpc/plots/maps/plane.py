"""Problems that move in a plane: their first two states are a place, and their first two controls a move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Circle

from rmcpc.model.policy import checked_states
from rmcpc.model.problem import Problem
from rmcpc.numerics.multilinear import mesh
from rmcpc.plots.style import COLOURS, axes, label, legend, styled
from rmcpc.runtime.errors import InputError

Circles = Sequence[tuple[float, float, float]]


@styled
def plane_paths(
    problem: Problem, report: Any, *, circles: Circles = (), examples: int = 60, ax: Any = None
) -> Any:
    """Recorded paths, with a cross where a step failed. `circles` are drawn as obstacles: (x, y, radius)."""
    if getattr(report, "paths", None) is None:
        raise InputError("this report has no paths to draw; evaluate with record=True")
    ax = _plane(problem, circles, ax)
    places = report.paths.states[:examples, :, :2]
    ax.plot(*places.T, color=COLOURS[0], alpha=0.3, linewidth=0.5)[0].set_label("paths")
    ax.scatter(
        *places[:, 1:][report.paths.failures[:examples]].T,
        marker="x",
        color=COLOURS[1],
        zorder=3,
        label="failed step",
    )
    legend(ax)
    return ax


@styled
def admissible_moves(
    admissible: Any, states: Any, n: int = 0, *, circles: Circles = (), ax: Any = None
) -> Any:
    """About each of `states`, where each move aims and whether it is admissible. Takes a set or a solved policy."""
    admissible = getattr(admissible, "admissible", admissible)
    if admissible is None or len(admissible.problem.controls) != 2:
        raise InputError("admissible_moves needs the admissible set of a problem with two controls")
    problem = admissible.problem
    ax, x = _plane(problem, circles, ax), checked_states(problem, n, states)
    moves = mesh([np.linspace(space.low, space.high, 17) for space in problem.controls.values()])
    each, u = x.repeat(len(moves), axis=0), np.tile(moves, (len(x), 1))
    admitted, aims = admissible.admits(n, each, u), each[:, :2] + u
    ax.scatter(*aims[admitted].T, s=2, color=COLOURS[0], linewidths=0, label="admissible move")
    ax.scatter(*aims[~admitted].T, s=4, marker="x", color=COLOURS[1], linewidths=0.5, label="too risky")
    ax.scatter(*x[:, :2].T, s=16, color="black", label="state")
    legend(ax)
    return ax


def _plane(problem: Problem, circles: Circles, ax: Any) -> Any:
    if len(problem.states) < 2:
        raise InputError(f"a plane needs two states; this problem has only {list(problem.states)}")
    ax, (across, up) = axes(ax), list(problem.states.items())[:2]
    for *centre, radius in circles:
        ax.add_patch(Circle((centre[0], centre[1]), radius, color="0.8", zorder=0))
    limits = {"xlim": (across[1].low, across[1].high), "ylim": (up[1].low, up[1].high)}
    ax.set(xlabel=label(*across), ylabel=label(*up), aspect="equal", **limits)
    return ax
