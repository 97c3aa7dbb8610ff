"""The layers that maps are made of. Each returns its keys for the legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rmcpc.model.spaces import Space
from rmcpc.plots.outcomes import recorded
from rmcpc.plots.slices import Slice, variables
from rmcpc.plots.style import IDLE, SHADES, plain
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import stream

MOST_VISITS = 600


def patch(text: str, **style: Any) -> Any:
    return Patch(label=plain(text), **{"edgecolor": "0.3", "linewidth": 0.5, **style})


def mesh(ax: Any, plane: Slice, values: Array, scale: str | None = None, **style: Any) -> Any:
    """Shading, with a colour bar if its `scale` is named. As vectors, its cells would take megabytes."""
    cells = ax.pcolormesh(*plane.nodes, plane.shaped(values), rasterized=True, **style)
    if scale is not None:
        ax.figure.colorbar(cells, ax=ax, label=scale)
    return cells


def classes(ax: Any, plane: Slice, index: Array, kinds: Sequence[tuple[str, str]]) -> list[Any]:
    """Each node in the colour of its kind, which is a (name, colour)."""
    colours = ListedColormap([colour for _, colour in kinds])
    mesh(ax, plane, index.astype(float), cmap=colours, vmin=0, vmax=len(kinds) - 1)
    return [patch(name, facecolor=colour) for name, colour in kinds]


def shade_control(ax: Any, plane: Slice, controls: Array, space: Space, scale: str) -> list[Any]:
    """A lone lowest value, such as a generator's "off", is grey; the colours span the rest."""
    has_idle = len(space.pieces) > 1 and not space.is_finite and space.pieces[0][0] == space.pieces[0][1]
    low = space.pieces[1][0] if has_idle else space.low
    idle = has_idle & (controls <= space.low)
    shown = np.where(idle, space.low - 1, np.maximum(controls, low))
    high = np.max(shown, where=shown > low, initial=low)
    colours = colormaps[SHADES].with_extremes(under=IDLE)
    mesh(ax, plane, shown, scale, cmap=colours, vmin=low, vmax=high if high > low else space.high)
    return [patch(f"{space.low:g} {space.unit}".strip(), facecolor=IDLE)] if idle.any() else []


def hatch(
    ax: Any, plane: Slice, where: Array, text: str = "nothing admissible", marks: str = "xxx"
) -> list[Any]:
    if not (where & plane.valid).any():
        return []
    ax.contourf(*plane.nodes, plane.shaped(where.astype(float)), [0.5, 1.5], colors="none", hatches=[marks])
    return [patch(text, facecolor="white", hatch=marks)]


def edge(
    ax: Any, plane: Slice, scores: Array, name: str, look: dict[str, Any], width: float = 1.4
) -> list[Any]:
    """The line on which the scores pass zero."""
    colour, dashes = look["color"], look["linestyle"]
    ax.contour(*plane.nodes, plane.shaped(scores), [0], colors=colour, linestyles=[dashes], linewidths=width)
    return [Line2D([], [], color=colour, linestyle=dashes, linewidth=width, label=plain(name))]


def overlays(ax: Any, plane: Slice, visited: Any = None) -> list[Any]:
    """What every map ends with: dots over values that cannot occur, and any visited states."""
    keys = []
    if len(plane.names) == 2 and not plane.valid.all():
        ax.contourf(
            *plane.nodes,
            plane.valid.reshape(-1, len(plane.nodes[0])),
            [-1, 0.5],
            colors="none",
            hatches=[".."],
        )
        keys.append(patch("not allowed", facecolor="white", hatch=".."))
    return keys if visited is None else keys + _visits(ax, plane, visited)


def _visits(ax: Any, plane: Slice, report: Any) -> list[Any]:
    """A sample of the recorded decisions of every step, projected on the axes of the map."""
    paths, known = recorded(report), variables(plane.problem)
    if paths.states.shape[2] + paths.controls.shape[2] != len(known):
        raise InputError("the paths in visited= are another problem's: evaluate a policy on this one")
    chosen = stream(0, "plot").choice(paths.costs.size, min(MOST_VISITS, paths.costs.size), replace=False)
    path, step = np.divmod(chosen, paths.costs.shape[1])
    points = np.hstack([paths.states[path, step], paths.controls[path, step]])
    style = {"ls": "", "marker": "o", "ms": 1.8, "mfc": "black", "mec": "white", "mew": 0.25}
    across, up = (points[:, known[name][0]] for name in plane.names)
    return list(ax.plot(across, up, label="visited states", **style))
