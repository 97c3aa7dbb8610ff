"""The slope of a policy's cost to come along each continuous state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmcpc.model.policy import checked_states
from rmcpc.model.problem import Problem
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError

# About a third of a table's cell: a shorter reach shows the corners between its nodes, and a longer one blurs kinks.
REACH = 0.01


def continuous_states(problem: Problem) -> list[str]:
    """The names of the states that have a marginal value, in their order."""
    names = [name for name, space in problem.states.items() if not space.is_finite]
    if not names:
        raise InputError(
            "every state of this problem is Finite, so the cost has no slope; subtract policy.value at two states"
        )
    return names


def slopes(
    problem: Problem, value: Callable[[int, Array], Array], n: int, states: Any, reach: float
) -> Array:
    """Central differences of `value`, to `reach` times each interval's width on either side, and within it."""
    x, names = checked_states(problem, n, states), continuous_states(problem)
    reach, result = number("reach", reach, least=1e-4, most=0.5), np.empty((len(x), len(names)))
    for place, name in enumerate(names):
        column, space = list(problem.states).index(name), problem.states[name]
        if not (
            inside := (x[:, column] >= space.loose_ends.min()) & (x[:, column] <= space.loose_ends.max())
        ).all():
            raise InputError(
                f"{name} = {x[inside.argmin(), column]:g} is outside {space}, where no value was learned; "
                "clip the states to it, or widen it and solve again"
            )
        ends = x[None].repeat(2, axis=0)
        moves = reach * (space.high - space.low) * np.array([[-1], [1]])
        ends[..., column] = np.clip(x[:, column] + moves, space.low, space.high)
        low, high = (value(n, end) for end in ends)
        result[:, place] = (high - low) / (ends[1, :, column] - ends[0, :, column])
    return result
