"""Maps of an admissible set and of a policy. `over` names the axes and `at` holds the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rmcpc.model.policy import Policy, ask
from rmcpc.model.problem import Problem, limits_at, risk_levels
from rmcpc.model.spaces import Space
from rmcpc.numerics.quadrature import sobol
from rmcpc.plots.slices import At, Over, Slice, cut, variables
from rmcpc.plots.style import COLOURS, DASHES, IDLE, SHADES, axes, label, legend, plain, styled
from rmcpc.runtime.checks import Array, choice, count, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import stream

CONTROLS_TRIED = 32
NEAREST_SITES = 300


@styled
def admissibility_map(
    admissible: Any, n: int = 0, *, over: Over = None, at: At = None, ax: Any = None
) -> Any:
    """What an admissible set, or a solved policy's, allows at step n.

    Over two states this is the least admissible control; where a larger control is not always
    safer, or there are several, it is the share of the controls that is admissible. With a control
    as an axis, it is the admissible region itself.
    """
    admissible = _admissible_set(admissible)
    problem = admissible.problem
    plane = cut(problem, n, over, at, with_control=True)
    if plane.varies_control:
        return _region(axes(ax), plane, admissible.admits(n, plane.x, plane.u))
    if problem.larger_is_safer and len(problem.controls) == 1:
        ((name, space),) = problem.controls.items()
        least = admissible.least_control(n, plane.x)
        ax = axes(ax)
        keys = _shade(ax, plane, least, space, f"least admissible {label(name, space)}")
        keys += _hatch(ax, plane, np.isnan(least))
        plane.dress(ax, f"Least admissible {name}")
    else:
        plane = cut(problem, n, over, at, with_control=True, nodes=61)
        share, ax = _admissible_share(admissible, plane), axes(ax)
        mesh = ax.pcolormesh(*plane.nodes, plane.shaped(100 * share), cmap=SHADES, vmin=0, vmax=100)
        ax.figure.colorbar(mesh, ax=ax, label="admissible controls (%)")
        keys = _hatch(ax, plane, share == 0)
        plane.dress(ax, "Share of the controls that is admissible")
    legend(ax, keys)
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
    ax: Any = None,
) -> Any:
    """One control of any policy (the first by default) at step n: a curve over one state, a map over two."""
    plane, names = cut(problem, n, over, at, with_control=False), list(problem.controls)
    name = names[0] if control is None else choice("control", control, names)
    u, infeasible = ask(problem, policy, n, plane.x)
    values, space, ax = u[:, names.index(name)], problem.controls[name], axes(ax)
    if len(plane.names) == 1:
        ax.plot(plane.nodes[0], plane.shaped(values), color=COLOURS[0])
        ax.set_ylabel(label(name, space))
        keys = []
        if infeasible.any():
            stuck = plane.shaped(np.where(infeasible, values, np.nan))
            keys = ax.plot(plane.nodes[0], stuck, "x", color=COLOURS[1], ms=4, label="nothing admissible")
    else:
        keys = _shade(ax, plane, values, space, label(name, space)) + _hatch(ax, plane, infeasible)
    plane.dress(ax, f"Policy: {name}")
    legend(ax, keys)
    return ax


@styled
def probability_contours(
    admissible: Any,
    n: int = 0,
    *,
    levels: Sequence[float] | None = None,
    constraint: int = 0,
    over: Over = None,
    at: At = None,
    ax: Any = None,
) -> Any:
    """An estimator's training data, under the edge of its set and contours of its probability.

    `levels` are p/5, p and 2p by default. An estimator that has no probability shows its edge
    alone, over the sites' quantiles of the excess.
    """
    admissible = _admissible_set(admissible)
    plane, limits = cut(admissible.problem, n, over, at, with_control=True), risk_levels(admissible.problem)
    p = limits[count("constraint", constraint, least=0, most=len(limits) - 1)]
    levels = sorted(
        {number("each level", each, above=0) for each in ([p / 5, p, 2 * p] if levels is None else levels)}
    )
    probability = _if_offered(admissible.probability, n, plane.x, plane.u, constraint)
    middle = np.flatnonzero(plane.valid)[np.count_nonzero(plane.valid) // 2]
    data = _if_offered(admissible.training_data, n, plane.x[middle], plane.u[middle], constraint)
    ax = axes(ax)
    if data is not None:
        _training_sites(ax, plane, data, by_quantile=probability is None)
    if probability is not None and levels:
        lines = ax.contour(*plane.nodes, plane.shaped(probability), levels, colors="black", linewidths=0.8)
        is_chance = admissible.problem.severity is None
        ax.clabel(lines, fmt=lambda level: f"{100 * level:g}%" if is_chance else f"{level:g}", fontsize=8)
    legend(ax, [_edge(ax, plane, admissible, "edge of the set", COLOURS[1], "-", 2.2)])
    ax.set(xlim=plane.nodes[0][[0, -1]], ylim=plane.nodes[1][[0, -1]])
    plane.dress(ax, type(admissible.estimator).__name__, show_controls=True)
    return ax


@styled
def boundaries(
    sets: Mapping[str, Any],
    n: int = 0,
    *,
    reference: Any = None,
    over: Over = None,
    at: At = None,
    ax: Any = None,
) -> Any:
    """The edges of several named admissible sets, over the region that `reference` rules out."""
    if not isinstance(sets, Mapping) or not sets:
        raise InputError('sets must be a non-empty dict by name, as in {"logistic": admissible_set}')
    sets = {name: _admissible_set(each) for name, each in sets.items()}
    reference = None if reference is None else _admissible_set(reference)
    plane = cut(next(iter(sets.values())).problem, n, over, at, with_control=True)
    ax, keys = axes(ax), []
    if reference is not None:
        ax.contourf(*plane.nodes, _scores(plane, reference), [0, np.inf], colors=[IDLE])
        keys.append(_patch("ruled out by the reference", facecolor=IDLE))
    for index, (name, admissible) in enumerate(sets.items()):
        colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % 3]
        keys.append(_edge(ax, plane, admissible, name, colour, dashes, 1.5))
    legend(ax, keys)
    plane.dress(ax, "Edges of the admissible sets", show_controls=True)
    return ax


def _admissible_set(source: Any) -> Any:
    admissible = getattr(source, "admissible", source)
    if admissible is None:
        raise InputError("this policy has no admissible set to draw, since its problem's p is None")
    if not hasattr(admissible, "admits"):
        raise InputError(
            f"pass a solved policy, or a set from rmcpc.admissible.learn; got {type(source).__name__}"
        )
    return admissible


def _if_offered(method: Any, *arguments: Any) -> Any:
    """The arguments are checked by now, so a refusal means that this estimator has no such thing."""
    try:
        return method(*arguments)
    except InputError:
        return None


def _admissible_share(admissible: Any, plane: Slice) -> Array:
    """Among evenly spread controls that the hard limits allow; each piece of a space counts alike."""
    spaces = list(plane.problem.controls.values())
    limits = limits_at(plane.problem, plane.n, plane.x)
    admitted = np.zeros(len(plane.x))
    for draw in sobol(CONTROLS_TRIED, len(spaces), stream(0, "plot")):
        u = np.empty_like(plane.u)
        for column, (space, share) in enumerate(zip(spaces, draw, strict=True)):
            piece, position = divmod(share * len(space.pieces), 1)
            low, high = space.pieces[int(piece)]
            u[:, column] = low + position * (high - low)
        admitted += admissible.admits(plane.n, plane.x, u if limits is None else np.clip(u, *limits))
    return admitted / CONTROLS_TRIED


def _patch(text: str, **style: Any) -> Any:
    from matplotlib.patches import Patch

    return Patch(label=plain(text), **{"edgecolor": "0.4", "linewidth": 0.5, **style})


def _region(ax: Any, plane: Slice, admitted: Array) -> Any:
    from matplotlib.colors import ListedColormap

    colours = ListedColormap([COLOURS[4], COLOURS[0]])
    ax.pcolormesh(*plane.nodes, plane.shaped(admitted.astype(float)), cmap=colours, vmin=0, vmax=1)
    legend(ax, [_patch("admissible", facecolor=COLOURS[0]), _patch("too risky", facecolor=COLOURS[4])])
    plane.dress(ax, "Admissible controls", show_controls=True)
    return ax


def _shade(ax: Any, plane: Slice, controls: Array, space: Space, text: str) -> list[Any]:
    """A lone lowest value, such as a generator's "off", is grey; the colours span the rest."""
    from matplotlib import colormaps

    has_idle = len(space.pieces) > 1 and not space.is_finite and space.pieces[0][0] == space.pieces[0][1]
    low = space.pieces[1][0] if has_idle else space.low
    idle = has_idle & (controls <= space.low)
    shown = np.where(idle, space.low - 1, np.maximum(controls, low))
    high = np.max(shown, where=shown > low, initial=low)
    colours = colormaps[SHADES].with_extremes(under=IDLE)
    mesh = ax.pcolormesh(
        *plane.nodes, plane.shaped(shown), cmap=colours, vmin=low, vmax=high if high > low else space.high
    )
    ax.figure.colorbar(mesh, ax=ax, label=text)
    return [_patch(f"{space.low:g} {space.unit}".strip(), facecolor=IDLE)] if idle.any() else []


def _hatch(ax: Any, plane: Slice, stuck: Array) -> list[Any]:
    if not stuck.any():
        return []
    ax.contourf(*plane.nodes, plane.shaped(stuck.astype(float)), [0.5, 1.5], colors="none", hatches=["xx"])
    return [_patch("nothing admissible", facecolor="white", hatch="xxx")]


def _scores(plane: Slice, admissible: Any) -> Array:
    return plane.shaped(np.clip(admissible.score(plane.n, plane.x, plane.u), -1e300, 1e300))


def _edge(ax: Any, plane: Slice, admissible: Any, name: str, colour: str, dashes: Any, width: float) -> Any:
    from matplotlib.lines import Line2D

    ax.contour(
        *plane.nodes, _scores(plane, admissible), [0], colors=colour, linestyles=dashes, linewidths=width
    )
    return Line2D([], [], color=colour, linestyle=dashes, linewidth=width, label=plain(name))


def _training_sites(ax: Any, plane: Slice, data: Sequence[Array], by_quantile: bool) -> None:
    """Where the sites also differ in what the slice holds still, only the nearest are drawn."""
    from matplotlib.colors import CenteredNorm

    x, u, shares, quantiles = data
    sites, known = np.hstack([x, u]), variables(plane.problem)
    held = sites[:, [known[name][0] for name in plane.held]]
    spread = np.ptp(held, axis=0)
    gaps = (np.abs(held - list(plane.held.values())) / np.where(spread > 0, spread, np.inf)).sum(axis=1)
    rows = np.argsort(gaps)[: NEAREST_SITES if spread.any() else None]
    across, up = (sites[rows, known[name][0]] for name in plane.names)
    if by_quantile:
        dots = ax.scatter(across, up, c=quantiles[rows], s=7, cmap="PuOr_r", norm=CenteredNorm(), lw=0)
    else:
        dots = ax.scatter(across, up, c=shares[rows], s=7, cmap="cividis_r", vmin=0, vmax=1, lw=0)
    ax.figure.colorbar(dots, ax=ax, label="quantile of the excess" if by_quantile else "share of failures")
