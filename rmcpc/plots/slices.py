"""A line or a plane through a problem's states and controls, with everything else held still."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rmcpc.model.policy import checked_step
from rmcpc.model.problem import Problem, limits_at, validate
from rmcpc.model.spaces import Space
from rmcpc.plots.style import characters_across, label, set_title
from rmcpc.runtime.checks import Array, choice, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import cell_text

# Names for the axes; a dict also gives each its (low, high), or None for the usual range.
Over = str | Sequence[str] | Mapping[str, tuple[float, float] | None] | None
At = Mapping[str, float] | None

NODES = 161
POINT_REACH = 0.02  # A lone point of a space is drawn as a band that reaches this share of the range.


def variables(problem: Problem) -> dict[str, tuple[int, Space]]:
    """Each state and control by name, with its column among the states and then the controls."""
    found: dict[str, tuple[int, Space]] = {}
    for column, (name, space) in enumerate([*problem.states.items(), *problem.controls.items()]):
        found[f"{name} control" if name in found else name] = column, space
    return found


def usual_axes(problem: Problem, with_control: bool) -> list[str]:
    """The first two continuous states; failing those, a control or the finite states."""
    spaces = {name: space for name, (_, space) in variables(problem).items()}
    states = sorted(problem.states, key=lambda name: spaces[name].is_finite)
    continuous = sum(not spaces[name].is_finite for name in states)
    if with_control and continuous < 2:
        return [states[0], list(spaces)[len(states)]]
    return states[: 1 if continuous == 1 else 2]


def axis_names(problem: Problem, over: Over, options: Sequence[str], with_control: bool) -> list[str]:
    names = (
        usual_axes(problem, with_control) if over is None else [over] if isinstance(over, str) else list(over)
    )
    if not 1 + with_control <= len(set(names)) == len(names) <= 2:
        wanted = "two different names" if with_control else "one state, or two different ones"
        raise InputError(f"over must give {wanted}; got {names}")
    return [choice("each name in over", name, options) for name in names]


@dataclass(frozen=True, eq=False)
class Slice:
    """`x` and `u` list the nodes of a grid, the first axis fastest; `valid` marks those that can occur."""

    problem: Problem
    n: int
    names: list[str]
    nodes: list[Array]
    x: Array
    u: Array
    valid: Array
    held: dict[str, float]

    @property
    def varies_control(self) -> bool:
        return any(name not in self.problem.states for name in self.names)

    def shaped(self, values: Array) -> Array:
        """Values by node, as Matplotlib takes them, masked where they are missing or cannot occur."""
        masked = np.ma.masked_where(~self.valid | np.isnan(values), values)
        return masked.reshape([len(nodes) for nodes in reversed(self.nodes)])

    def dress(self, ax: Any, title: str, show_controls: bool = False) -> None:
        """Label the axes, and say in the title where the slice was taken."""
        for limit, nodes in zip(("xlim", "ylim"), self.nodes, strict=False):
            slack = 1e-4 * np.ptp(nodes)  # An end that is all but round keeps its tick.
            ax.set(**{limit: (nodes[0] - slack, nodes[-1] + slack)})
        for axis, name in zip((ax.xaxis, ax.yaxis), self.names, strict=False):
            space = variables(self.problem)[name][1]
            axis.set_label_text(label(name, space))
            locator = MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=4)
            if axis is ax.xaxis:  # Long labels and long numbers need room.
                room = characters_across(ax)
                axis.set_label_text(textwrap.fill(label(name, space), room + 6, break_long_words=False))
                digits = max(len(f"{tick:g}") for tick in locator.tick_values(*ax.get_xlim()))
                if digits > 3:
                    locator.set_params(nbins=np.clip(room // (digits + 3), 2, 6), min_n_ticks=2)
            axis.set_major_locator(locator)
            if space.is_finite and len(space.pieces) <= 12:
                axis.set_ticks([low for low, _ in space.pieces])
        held = [
            held_text(self.problem, name, value)
            for name, value in self.held.items()
            if show_controls or name in self.problem.states
        ]
        set_title(ax, title, [f"step {self.n}", *held[:4], *["…"] * (len(held) > 4)])


def held_text(problem: Problem, name: str, value: float) -> str:
    return f"{name} = {cell_text(value)} {variables(problem)[name][1].unit}".strip()


def cut(problem: Problem, n: int, over: Over, at: At, with_control: bool, nodes: int = NODES) -> Slice:
    """Whatever `at` does not set stays at the initial state, or at the lowest control.

    `with_control` is for pictures of the admissible set: a control may then be an axis, and the
    states are drawn over `risky_states`.
    """
    validate(problem)
    n, known = checked_step(problem, n), variables(problem)
    options = list(known if with_control else problem.states)
    names = axis_names(problem, over, options, with_control)
    start = [
        *np.asarray(problem.initial_state, dtype=float),
        *(each.low for each in problem.controls.values()),
    ]
    held = {name: float(value) for name, value in zip(known, start, strict=True) if name not in names}
    for name, value in (at or {}).items():
        if choice("each name in at", name, options) in names:
            raise InputError(
                f"{name} is an axis of this picture, so at cannot hold it: choose others in over"
            )
        held[name] = number(f"at[{name!r}]", value)
    usual = {**problem.states, **((problem.risky_states or {}) if with_control else {})}
    lines = []
    for name in names:
        given = over[name] if isinstance(over, Mapping) else None
        lines.append(np.linspace(*_ends(name, usual.get(name, known[name][1]), given), nodes))
    points, valid = np.empty((nodes ** len(names), len(known))), np.ones(nodes ** len(names), dtype=bool)
    for name, value in held.items():
        points[:, known[name][0]] = value
    for name, grid in zip(names, np.meshgrid(*lines), strict=True):
        column, space = known[name]
        points[:, column], near = _snapped(space, grid.ravel())
        valid &= near
    x, u = (np.ascontiguousarray(part) for part in np.split(points, [len(problem.states)], axis=1))
    limits = limits_at(problem, n, x)
    if limits is not None:
        drawn = np.isin(list(known)[len(problem.states) :], names)
        valid &= ((u >= limits[0]) & (u <= limits[1]))[:, drawn].all(axis=1)
        u = np.where(drawn, u, np.clip(u, *limits))
    return Slice(problem, n, names, lines, x, u, valid, held)


def _ends(name: str, space: Space, given: tuple[float, float] | None) -> tuple[float, float]:
    if given is not None:
        if np.shape(given) != (2,):
            raise InputError(f"over[{name!r}] must be (low, high) or None; got {given!r}")
        low = number(f"the low end of {name}", given[0])
        return low, number(f"the high end of {name}", given[1], above=low)
    pad = 0.5 * ((space.high - space.low) / max(len(space.pieces) - 1, 1) or 1) if space.is_finite else 0
    return space.low - pad, space.high + pad


def _snapped(space: Space, values: Array) -> tuple[Array, Array]:
    """The nearest values of the space, and which were near enough to stand for them."""
    if len(space.pieces) == 1 and not space.is_finite:
        return values, np.ones(len(values), dtype=bool)
    options = np.clip(values[:, None], *np.transpose(space.pieces))
    nearest = options[np.arange(len(values)), np.abs(options - values[:, None]).argmin(axis=1)]
    return nearest, space.is_finite | (np.abs(nearest - values) <= POINT_REACH * (space.high - space.low))
