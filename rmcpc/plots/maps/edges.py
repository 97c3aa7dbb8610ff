"""Where an estimator puts the edge of the admissible set, and how that differs from a reference."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap

from rmcpc.model.problem import risk_levels
from rmcpc.plots.maps.painting import classes, edge, hatch, mesh, overlays, patch
from rmcpc.plots.maps.sets import (
    COARSE_NODES,
    admissible_set,
    admitted,
    admitted_controls,
    estimator_of,
    has_least_control,
    if_offered,
    named_sets,
    require_alike,
    scores,
)
from rmcpc.plots.slices import At, Over, Slice, cut, variables
from rmcpc.plots.style import COLOURS, IDLE, axes, label, legend, looks, styled
from rmcpc.runtime.checks import Array, count, number

NEAREST_SITES = 300
SAME_CONTROL = 1e-4  # Least controls that differ by less than this share of their range count as equal.
UNSAFE, CAUTIOUS = COLOURS[1], COLOURS[0]
# Both sides leap from white to a tint, so that a small difference still shows.
SIGNED = LinearSegmentedColormap.from_list(
    "signed", [(0, UNSAFE), (0.499, "#FBE3D0"), (0.5, "white"), (0.501, "#D4E8F5"), (1, CAUTIOUS)], N=255
)
SITE_SHADES = LinearSegmentedColormap.from_list("sites", ["0.85", "0.4"])  # Colour is kept for the edges.


@styled
def probability_contours(
    admissible: Any,
    n: int = 0,
    *,
    levels: Sequence[float] | None = None,
    constraint: int = 0,
    reference: Any = None,
    over: Over = None,
    at: At = None,
    ax: Any = None,
) -> Any:
    """Draw an estimator's training data, under the edge of its set and contours of its probability.

    `levels` are p/5, p and 2p by default. An estimator that has no probability shows its edge
    alone, over the sites' quantiles of the excess. The edge of a `reference` set is drawn beside it.
    """
    admissible = admissible_set(admissible)
    kind = type(estimator_of(admissible)).__name__
    sets = named_sets({kind: admissible} | ({} if reference is None else {"reference": reference}))
    plane, limits = cut(admissible.problem, n, over, at, with_control=True), risk_levels(admissible.problem)
    p = limits[count("constraint", constraint, least=0, most=len(limits) - 1)]
    levels = sorted(
        {number("each level", each, above=0) for each in ([p / 5, p, 2 * p] if levels is None else levels)}
    )
    probability = if_offered(admissible, "probability", n, plane.x, plane.u, constraint)
    middle = np.flatnonzero(plane.valid)[np.count_nonzero(plane.valid) // 2]
    data = if_offered(admissible, "training_data", n, plane.x[middle], plane.u[middle], constraint)
    ax = axes(ax)
    if data is not None:
        _training_sites(ax, plane, data, by_quantile=probability is None)
    if probability is not None and levels:
        lines = ax.contour(*plane.nodes, plane.shaped(probability), levels, colors="black", linewidths=0.5)
        is_chance = admissible.problem.severity is None
        _label_apart(ax, lines, [f"{100 * level:g}%" if is_chance else f"{level:g}" for level in levels])
    keys = _edges(ax, plane, sets)
    keys[0].set_label("edge of the set")
    ax.collections[-len(sets)].set_zorder(2.5)  # over the reference's
    plane.dress(ax, kind, show_controls=True)
    legend(ax, keys + overlays(ax, plane))
    return ax


@styled
def boundaries(
    sets: Mapping[str, Any],
    n: int = 0,
    *,
    reference: Any = None,
    over: Over = None,
    at: At = None,
    visited: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the edges of several named admissible sets, over the region that `reference` rules out."""
    sets = named_sets(sets)
    problem = next(iter(sets.values())).problem
    plane, keys = cut(problem, n, over, at, with_control=True), []
    if reference is not None:
        require_alike(problem, (reference := admissible_set(reference)).problem)
    ax = axes(ax)
    if reference is not None:
        ax.contourf(*plane.nodes, plane.shaped(scores(reference, plane)), [0, np.inf], colors=[IDLE])
        keys.append(patch("ruled out by the reference", facecolor=IDLE))
    keys += _edges(ax, plane, sets)
    plane.dress(ax, "Edges of the admissible sets", show_controls=True)
    legend(ax, keys + overlays(ax, plane, visited))
    return ax


@styled
def difference_map(
    admissible: Any,
    reference: Any,
    n: int = 0,
    *,
    over: Over = None,
    at: At = None,
    visited: Any = None,
    ax: Any = None,
) -> Any:
    """Draw where a set differs from a reference set, and give each part's share of the map in the title.

    A state is unsafe (red, and hatched) if the set admits a control that the reference rules out. Otherwise
    it is over-cautious (blue) if the set rules out one that the reference admits. The depth of colour is
    the difference in the least admissible control, or else the share of the controls that is misjudged.
    That share is of 64 evenly spread controls; to see a thinner strip, make a control an axis.
    """
    admissible, reference = named_sets({"set": admissible, "reference": reference}).values()
    problem = admissible.problem
    plane = cut(problem, n, over, at, with_control=True)
    if plane.varies_control:
        ours, theirs = admitted(admissible, plane), admitted(reference, plane)
        gap, ax = theirs.astype(float) - ours, axes(ax)
        kinds = (("ruled out by both", IDLE), ("", UNSAFE), ("", CAUTIOUS), ("admitted by both", "white"))
        agreed = classes(ax, plane, ours + 2 * theirs, kinds)[::3]
    else:
        if has_least_control(admissible) and has_least_control(reference):
            gap, scale = _least_control_gap(admissible, reference, plane)
        else:
            plane = cut(problem, n, over, at, with_control=True, nodes=COARSE_NODES)
            gap, scale = _misjudged_share(admissible, reference, plane)
        reach = np.max(np.abs(gap), where=np.isfinite(gap) & plane.valid, initial=0) or 1.0
        # A small difference takes the first tint, and an infinite one the last of any shared scale.
        shown = np.sign(gap) * np.clip(np.abs(gap), reach / 100, 1e30)
        mesh(ax := axes(ax), plane, shown, scale, cmap=SIGNED, vmin=-reach, vmax=reach)
        agreed = []
    hatch(ax, plane, gap < 0, marks="////")
    keys = [patch("unsafe", facecolor=UNSAFE, hatch="////"), patch("over-cautious", facecolor=CAUTIOUS)]
    unsafe, cautious = (100 * part[plane.valid].mean() for part in (gap < 0, gap > 0))
    plane.dress(ax, f"{unsafe:.3g}% unsafe, {cautious:.3g}% over-cautious", plane.varies_control)
    legend(ax, keys + agreed + overlays(ax, plane, visited))
    return ax


def _least_control_gap(admissible: Any, reference: Any, plane: Slice) -> tuple[Array, str]:
    """Infinite where only one of the two admits anything."""
    ((name, space),) = plane.problem.controls.items()
    ours, theirs = (each.least_control(plane.n, plane.x) for each in (admissible, reference))
    gap = np.nan_to_num(ours - theirs)
    gap[np.abs(gap) <= SAME_CONTROL * (space.high - space.low)] = 0
    gap[np.isnan(ours) > np.isnan(theirs)], gap[np.isnan(ours) < np.isnan(theirs)] = np.inf, -np.inf
    return gap, f"error in the least {label(name, space)}"


def _misjudged_share(admissible: Any, reference: Any, plane: Slice) -> tuple[Array, str]:
    ours, theirs = (admitted_controls(each, plane) for each in (admissible, reference))
    unsafe, cautious = (ours > theirs).mean(axis=0), (ours < theirs).mean(axis=0)
    return 100 * np.where(unsafe > 0, -unsafe, cautious), "misjudged controls (%; unsafe < 0)"


def _edges(ax: Any, plane: Slice, sets: Mapping[str, Any]) -> list[Any]:
    look = looks({name: estimator_of(each) for name, each in sets.items()})
    return [
        key for name, each in sets.items() for key in edge(ax, plane, scores(each, plane), name, look[name])
    ]


def _label_apart(ax: Any, lines: Any, texts: list[str]) -> None:
    """Contours of risk run close together, so each is labelled at another point of its length."""
    for index, (path, text) in enumerate(zip(lines.get_paths(), texts, strict=True)):
        if len(path.vertices):
            place = path.vertices[len(path.vertices) * (index + 1) // (len(texts) + 1)]
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
            ax.text(*place, text, ha="center", va="center", fontsize="small", bbox=box, clip_on=True)


def _training_sites(ax: Any, plane: Slice, data: Sequence[Array], by_quantile: bool) -> None:
    """Where the sites also differ in what the slice holds still, only the nearest are drawn."""
    x, u, shares, quantiles = data
    sites, known = np.hstack([x, u]), variables(plane.problem)
    held = sites[:, [known[name][0] for name in plane.held]]
    spread = np.ptp(held, axis=0)
    gaps = (np.abs(held - list(plane.held.values())) / np.where(spread > 0, spread, np.inf)).sum(axis=1)
    rows = np.argsort(gaps)[: NEAREST_SITES if spread.any() else None]
    across, up = (sites[rows, known[name][0]] for name in plane.names)
    shading: dict[str, Any] = {"c": shares[rows], "vmin": 0, "vmax": 1}
    if by_quantile:
        shading = {"c": quantiles[rows], "norm": CenteredNorm()}
    dots = ax.scatter(across, up, s=1.6, lw=0, cmap=SITE_SHADES, **shading)
    ax.figure.colorbar(dots, ax=ax, label="quantile of the excess" if by_quantile else "share of failures")
