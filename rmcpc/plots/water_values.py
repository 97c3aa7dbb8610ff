"""The marginal value of a stored quantity, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.emulation.duality.moved_states import moved_columns
from rmcpc.emulation.marginal_values import continuous_states
from rmcpc.plots.slices import At, cut, held_text
from rmcpc.plots.style import axes, legend, plain, series_look, set_title, styled
from rmcpc.runtime.checks import choice, finite_array, number
from rmcpc.runtime.errors import InputError

MOST_STEPS = 500


@styled
def marginal_value(
    policy: Any,
    name: str | None = None,
    *,
    levels: Sequence[float] | None = None,
    at: At = None,
    hours: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw `policy.marginal_value` along the state `name` over time, with a line for each of its `levels`.

    By default the state is the first continuous one that the controls move, at 10%, 50% and 90% of its
    interval. Other states are held as in `at`, or at their initial values. `hours` is the length of a step.
    """
    if not hasattr(policy, "marginal_value"):
        raise InputError(f"marginal values need a policy from rmcpc.solve; got a {type(policy).__name__}")
    problem = policy.problem
    names = continuous_states(problem)
    if name is None:
        moved = dict(zip(problem.states, moved_columns(Layout(problem)), strict=True))
        name = max(names, key=moved.__getitem__)
    space, column = problem.states[choice("name", name, names)], list(problem.states).index(name)
    usual = space.low + np.array([0.1, 0.5, 0.9]) * (space.high - space.low)
    heights = usual if levels is None else finite_array("levels", levels).ravel()
    if not len(heights):
        raise InputError(f"levels is empty: list values of {name}, or leave it out")
    line = cut(problem, 0, name, at, with_control=False, nodes=2)
    x = line.x[:1].repeat(len(heights), axis=0)
    x[:, column] = heights
    steps = np.unique(np.linspace(0, problem.n_steps - 1, MOST_STEPS).round().astype(int))
    values = np.array([policy.marginal_value(n, x)[:, names.index(name)] for n in steps])
    ax, time = axes(ax), steps * (1 if hours is None else number("hours", hours, above=0))
    for index, height in enumerate(heights):
        text = plain(held_text(problem, name, height))
        ax.plot(time, values[:, index], label=text, markevery=max(len(steps) // 8, 1), **series_look(index))
    ax.set(
        xlabel="step" if hours is None else "time (h)",
        ylabel=plain(f"cost to come per {space.unit or 'unit'}"),
    )
    held = [held_text(problem, key, value) for key, value in line.held.items() if key in problem.states]
    set_title(ax, f"Marginal value of {name}", [*held[:4], *["…"] * (len(held) > 4)])
    legend(ax)
    return ax
