"""How a search converged, and what a learner with an observable state believes."""

from typing import Any

import numpy as np

from rmcpc.plots.style import COLOURS, DASHES, SHADES, axes, legend, plain, styled
from rmcpc.runtime.checks import choice, count
from rmcpc.runtime.errors import InputError
from rmcpc.search import Approximation, Equilibrium, Result

MOST_DRAWN = 2_000  # iterations
MOST_LABELLED = 8
QUANTITIES = {
    "cost": ("costs", "cost, as estimated during the search", "actor"),
    "x": ("x", "decision", "coordinate"),
    "constraints": ("constraints", "constraint, met at or below 0", "constraint"),
    "gradient_norm": ("gradient_norm", "norm of the gradient estimate", ""),
}


@styled
def convergence(result: Result | Equilibrium, show: str = "cost", *, ax: Any = None) -> Any:
    """The "cost", "x", "constraints" or "gradient_norm" against simulations. A dot marks the answer."""
    attribute, label, each = QUANTITIES[choice("show", show, QUANTITIES)]
    history = result.history
    values = getattr(history, attribute)
    if not np.isfinite(values).any():
        raise InputError(f"this search recorded no {show}; show something else")
    answers: Any = {
        "cost": result.cost,
        "x": np.hstack(list(result.x)),
        "constraints": result.constraints,
    }.get(show)
    rows = np.unique(np.geomspace(1, len(values), MOST_DRAWN).round().astype(int)) - 1
    columns = values.reshape(len(values), -1)[rows].T
    ax = axes(ax)
    for i, column in enumerate(columns):
        colour, dashes = COLOURS[i % len(COLOURS)], DASHES[i % len(DASHES)]
        ax.plot(history.simulations[rows], column, color=colour, ls=dashes, lw=1.2, label=f"{each} {i}")
        if answers is not None:
            ax.plot(result.simulations, np.ravel(answers)[i], "o", color=colour, mec="black")
    if 1 < len(columns) <= MOST_LABELLED:
        legend(ax)
    ax.set(xlabel="simulations", ylabel=label, xscale="log", title=result.status)
    if show == "gradient_norm" and (columns > 0).any():
        ax.set_yscale("log")
    return ax


@styled
def observed_gradients(
    belief: Approximation, k: int = 0, *, coordinate: int = 0, weighted: bool = False, ax: Any = None
) -> Any:
    """Gradients of decision `k` against one `coordinate` of the state, with the present state as a line."""
    k = _decision(belief, k)
    if not len(belief.state):
        raise InputError("this learner sees no state, so there is none to draw")
    coordinate = count("coordinate", coordinate, least=0, most=len(belief.state) - 1)
    ax = axes(ax)
    if weighted:
        _shaded(ax, belief.states[:, coordinate], belief.gradients[:, k], belief)
    else:
        ax.scatter(belief.states[:, coordinate], belief.gradients[:, k], s=5, color=COLOURS[0])
    ax.axvline(belief.state[coordinate], color=COLOURS[1], label="present state")
    ax.set(xlabel="state", ylabel="observed gradient")
    legend(ax)
    return ax


@styled
def fitted_slopes(belief: Approximation, k: int = 0, *, name: str = "decision", ax: Any = None) -> Any:
    """The weighted gradients against decision `k`, and the increasing slopes fitted to them."""
    marginal = belief.marginals[_decision(belief, k)]
    ax = axes(ax)
    _shaded(ax, belief.decisions[:, k], belief.gradients[:, k], belief)
    ax.stairs(
        marginal.slopes, marginal.knots, baseline=None, color=COLOURS[1], lw=2, label="fitted slope", zorder=3
    )
    ax.set(xlabel=plain(name), ylabel="gradient")
    legend(ax)
    return ax


@styled
def marginal_cost(belief: Approximation, k: int = 0, *, name: str = "decision", ax: Any = None) -> Any:
    """The convex cost of decision `k`, rebuilt from its slopes, and the best decision."""
    marginal = belief.marginals[_decision(belief, k)]
    ax = axes(ax)
    ax.plot(marginal.knots, marginal(marginal.knots), color=COLOURS[0])
    ax.plot(belief.best[k], marginal(belief.best[k]), "o", color=COLOURS[1], label="best decision")
    ax.set(xlabel=plain(name), ylabel="cost, from the lower bound")
    legend(ax)
    return ax


def _decision(belief: Approximation, k: int) -> int:
    return count("k", k, least=0, most=len(belief.marginals) - 1)


def _shaded(ax: Any, x: Any, y: Any, belief: Approximation) -> None:
    """Heavier points are darker, and lie on top."""
    order = np.argsort(belief.weights)
    dots = ax.scatter(x[order], y[order], c=belief.weights[order], s=5, cmap=f"{SHADES}_r", vmin=0)
    ax.figure.colorbar(dots, ax=ax, label="weight")
