"""Several maps in one figure, on one colour scale."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from rmcpc.plots.maps.edges import difference_map
from rmcpc.plots.maps.sets import admissible_set, named_sets
from rmcpc.plots.maps.single import admissibility_map
from rmcpc.plots.slices import Over, held_text
from rmcpc.plots.style import inches, plain, set_title, shared_legend, styled, subplots
from rmcpc.runtime.errors import InputError

MOST_PANELS = 36
LEAST_PANEL_WIDTH = 1.6  # inches


@styled
def admissibility_grid(
    admissible: Any,
    n: int | Sequence[int] = 0,
    *,
    reference: Any = None,
    over: Over = None,
    at: Mapping[str, float | Sequence[float]] | None = None,
    visited: Any = None,
    width: str | float = "double",
) -> Any:
    """Draw a grid of admissibility maps on one colour scale, and return its axes as a two-dimensional array.

    One or two things vary across the grid: the set, given as a dict by name; the step, given as a list; or a
    state or control, given as a list in `at`. With a `reference`, each panel is a `difference_map` from it.
    `width` is that of `subplots`.
    """
    sets = named_sets(admissible) if isinstance(admissible, Mapping) else {"": admissible_set(admissible)}
    problem, at = next(iter(sets.values())).problem, dict(at or {})
    given: list[Any] = [list(sets) if isinstance(admissible, Mapping) else "", n, *at.values()]
    varied = [index for index, values in enumerate(given) if np.ndim(values)]
    lists = [list(values) if np.ndim(values) else [values] for values in given]
    rows, columns = _shape([len(lists[index]) for index in varied], inches(width))
    height = rows * (0.7 * min(inches(width) / columns, 2.6) + 0.25 + 0.15 * (reference is not None)) + 0.7
    figure, panels = subplots(rows, columns, width=width, height=height, squeeze=False)
    cases = list(product(*lists))
    for index, (ax, (name, step, *values)) in enumerate(zip(panels.flat, cases, strict=False)):
        held = dict(zip(at, values, strict=True))
        options = {"over": over, "at": held, "visited": visited, "ax": ax}
        if reference is None:
            admissibility_map(sets[name], step, **options)
        else:
            difference_map(sets[name], reference, step, **options)
        names = [name, f"step {step}", *(held_text(problem, *each) for each in held.items())]
        own = ", ".join(str(names[each]) for each in varied)
        heading, _, where = ax.get_title().partition("\n")
        set_title(ax, own, [] if reference is None else heading.split(", "))
        ax.set(
            xlabel=ax.get_xlabel() * (index + columns >= len(cases)),
            ylabel=ax.get_ylabel() * (index % columns == 0),
        )
    for ax in panels.flat[len(cases) :]:
        ax.set_visible(False)
    changing = [plain(names[each]) for each in varied]
    if shared := [part for part in re.split(r",\s", where) if part not in changing]:
        figure.suptitle(", ".join(shared))
    shared_scale(figure)
    shared_legend(figure)
    return panels


def shared_scale(figure: Any) -> None:
    """Put the maps in a figure that show the same quantity on one colour scale, with one colour bar."""
    by_quantity: dict[str, list[Any]] = {}
    for cells in (each for ax in figure.axes for each in ax.collections):
        if cells.colorbar is not None:
            by_quantity.setdefault(cells.colorbar.long_axis.get_label_text(), []).append(cells)
    for quantity, maps in by_quantity.items():
        telling = [each for each in maps if _fills_its_scale(each)] or maps
        limits = min(each.norm.vmin for each in telling), max(each.norm.vmax for each in telling)
        formatter = maps[0].colorbar.formatter
        for each in maps:
            each.colorbar.remove()
            each.set_clim(*limits)
        bar = figure.colorbar(maps[0], ax=[each.axes for each in maps], format=formatter, aspect=30, pad=0.02)
        bar.set_label(quantity, size=maps[0].axes.xaxis.label.get_fontsize())


def _fills_its_scale(cells: Any) -> bool:
    """A map with nothing to show has an arbitrary scale, which should not stretch the others'."""
    values, low, high = np.ma.compressed(cells.get_array()), cells.norm.vmin, cells.norm.vmax
    return bool(np.isclose(np.abs(values) if low == -high else values, high, atol=0).any())


def _shape(lengths: list[int], width: float) -> tuple[int, int]:
    """Of two things that vary, the first runs down and the second across. One alone wraps to fit."""
    if len(lengths) not in (1, 2) or not 0 < math.prod(lengths) <= MOST_PANELS:
        raise InputError(
            f"a grid has 1 to {MOST_PANELS} panels, over one or two things: give a dict of sets, a list of "
            f"steps, or a list in at; got {len(lengths)} such, of lengths {lengths}"
        )
    if len(lengths) == 2:
        return lengths[0], lengths[1]
    rows = math.ceil(lengths[0] / max(width // LEAST_PANEL_WIDTH, 1))
    return rows, math.ceil(lengths[0] / rows)
