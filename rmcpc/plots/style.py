"""The one style of every figure: its width, type, colours and legend, and how it is saved."""

import io
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec
from weakref import WeakSet

import matplotlib as mpl
import numpy as np

from rmcpc.model.spaces import Space
from rmcpc.runtime.checks import choice, count, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import replacing

WIDTHS = {"single": 3.5, "double": 7.2}  # inches: 89 mm and 183 mm
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">")
DASHES = ("-", "--", "-.", ":")
SHADES = "viridis"
IDLE = "#E4E4E4"

# Colour, marker and dashes, by an estimator's class and short name. In grey print the last two remain.
ESTIMATOR_LOOKS: dict[tuple[str, ...], tuple[str, str, Any]] = {
    ("Adaptive", "default"): (COLOURS[0], "o", "-"),
    ("Exact", "optimum"): ("#555555", "d", (0, (8, 1.5))),
    ("GoldStandard", "GS", "gold standard"): (COLOURS[6], "*", (0, (1, 1))),
    ("Logistic", "LR"): (COLOURS[1], "s", (0, (4, 1.5))),
    ("GaussianProcess", "GPR"): (COLOURS[2], "^", (0, (5, 1.2, 1, 1.2))),
    ("ParametricDensity", "PF"): (COLOURS[3], "D", (0, (2, 1))),
    ("QuantileRegression", "QR"): (COLOURS[4], "v", (0, (4, 1, 1, 1, 1, 1))),
    ("EmpiricalQuantile", "EP"): (COLOURS[5], "P", (0, (7, 3))),
    ("TailExpectation", "CTE"): ("#882255", "X", (0, (1, 2))),
    ("SupportVector", "SVM"): ("#332288", "<", (0, (3, 3))),
    ("KernelLogistic", "kernel LR"): ("#999933", ">", (0, (6, 1, 3, 1))),
    ("InterpolatedMonteCarlo", "INMC"): (COLOURS[7], "p", (0, (2, 1, 2, 3))),
    ("NestedMonteCarlo", "NMC"): ("#44AA99", "h", (0, (1, 1, 1, 3))),
}
# For other names. Their markers are hollow.
SPARE_LOOKS: tuple[tuple[str, str, Any], ...] = (
    ("#117733", "o", (0, (6, 2))),
    ("#AA4499", "s", (0, (3, 1, 1, 1))),
    ("#661100", "^", (0, (1.5, 1.5))),
    ("#6699CC", "D", (0, (3, 2))),
    ("#CC6677", "v", (0, (9, 2, 2, 2))),
    ("#997700", "<", (0, (2, 2, 5, 2))),
    ("#004488", ">", (0, (1, 1, 5, 3))),
)

SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    **dict.fromkeys(["axes.titlesize", "axes.labelsize", "figure.titlesize", "figure.labelsize"], 8),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 7),
    **dict.fromkeys(["axes.linewidth", "xtick.major.width", "ytick.major.width", "hatch.linewidth"], 0.6),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size", "xtick.major.pad", "ytick.major.pad"], 2.5),
    "axes.labelpad": 3,
    "axes.titlepad": 4,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "image.cmap": SHADES,
    "figure.dpi": 150,  # on a screen
    "savefig.bbox": "standard",  # Cropping would change the width.
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "ps.fonttype": 42,
    "svg.hashsalt": "rmcpc",  # The same figure gives the same file.
}
UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

Arguments = ParamSpec("Arguments")
_our_figures: WeakSet[Any] = WeakSet()


@contextmanager
def journal_style() -> Iterator[None]:
    """Use the figures' type sizes, lines and colours within a `with` block, for drawing of your own.

    Matplotlib's settings are put back when the block ends.
    """
    # Not `rc_context`, which would also undo what a notebook sets when it opens its first figure.
    before = {name: mpl.rcParams[name] for name in SETTINGS}
    try:
        mpl.rcParams.update(SETTINGS)
        yield
    finally:
        mpl.rcParams.update(before)


def styled(draw: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Run a plot function in our style, unless its `ax=` is in a figure that the user styled."""

    @wraps(draw)
    def drawing(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        given: Any = options.get("ax")
        ours = given is None or all(ax.get_figure(root=True) in _our_figures for ax in np.ravel(given))
        with journal_style() if ours else nullcontext():
            return draw(*arguments, **options)

    return drawing


def subplots(
    rows: int = 1,
    columns: int = 1,
    *,
    width: str | float | None = None,
    height: float | None = None,
    **options: Any,
) -> tuple[Any, Any]:
    """Return a figure and its axes as `matplotlib.pyplot.subplots` does, at the size at which it is printed.

    `width` is "single" (one column of a journal, 3.5 inches), "double" (7.2 inches) or a number of inches.
    By default it is "single" for one panel across, and otherwise "double". `height` is in inches.
    """
    import matplotlib.pyplot as plt

    return sized_panels(plt.figure, rows, columns, width, height, **options)


@journal_style()
def sized_panels(
    make: Callable[..., Any],
    rows: int,
    columns: int,
    width: str | float | None,
    height: float | None,
    **options: Any,
) -> tuple[Any, Any]:
    """As `subplots`, with the figure from `make`: a command opens no window."""
    rows, columns = count("rows", rows, most=100), count("columns", columns, most=100)
    across = inches(("single" if columns == 1 else "double") if width is None else width)
    usual = rows * min(0.45 * across / columns + 1, 3.6) + 0.3
    size = across, usual if height is None else number("height", height, above=0)
    figure = make(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, **options)
    for ax in figure.axes:  # Ticks are made as the figure is shown, when the style has ended.
        ax.tick_params(labelsize=SETTINGS["xtick.labelsize"])
    _our_figures.add(figure)
    return figure, panels


def inches(width: str | float) -> float:
    if isinstance(width, str):
        return WIDTHS[choice("width, unless it is a number of inches,", width, WIDTHS)]
    return number("width, in inches,", width, least=1, most=50)


def axes(ax: Any = None) -> Any:
    """The given axes, or new ones that are one column wide."""
    return subplots()[1] if ax is None else ax


def looks(estimators: Iterable[str] | Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A colour, marker and dashes for each name, as keywords of `plot`, and the same in every figure.

    A known estimator is recognised by its name or, given a dict, by its class or the name of its class.
    Any other name picks a spare look, or the next one if another name in the figure has taken that.
    """
    known = {alias.lower(): look for aliases, look in ESTIMATOR_LOOKS.items() for alias in aliases}
    given = dict(estimators) if isinstance(estimators, Mapping) else dict.fromkeys(estimators)
    chosen: dict[str, tuple[str, str, Any]] = {}
    for name in sorted(given, key=lambda name: (str(name).lower() not in known, str(name))):
        kind: Any = given[name] if isinstance(given[name], str) else type(given[name]).__name__
        own = [known[key] for key in (kind.lower(), str(name).lower()) if key in known]
        first = zlib.crc32(str(name).encode()) % len(SPARE_LOOKS)
        wanted = [*own[:1], *SPARE_LOOKS[first:], *SPARE_LOOKS[:first], *ESTIMATOR_LOOKS.values()]
        chosen[name] = next((look for look in wanted if look not in chosen.values()), wanted[0])
    return {name: _keywords(chosen[name]) for name in given}


def _keywords(look: tuple[str, str, Any]) -> dict[str, Any]:
    colour, marker, dashes = look
    face = "white" if look in SPARE_LOOKS else colour
    return {"color": colour, "marker": marker, "linestyle": dashes, "markerfacecolor": face}


def series_look(index: int) -> dict[str, Any]:
    """A colour, marker and dashes for each series in turn, where they are not estimators."""
    turn, colour = divmod(index, len(COLOURS))
    marker, dashes = MARKERS[index % len(MARKERS)], DASHES[(index + turn) % len(DASHES)]
    return {"color": COLOURS[colour], "marker": marker, "linestyle": dashes}


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def label(name: str, space: Space) -> str:
    return plain(f"{name} ({space.unit})" if space.unit else name)


def set_title(ax: Any, heading: str, details: Sequence[str] = ()) -> None:
    """A heading over a list of details, which breaks between them to fit the width of the axes."""
    room, lines = characters_across(ax), [heading, *details[:1]]
    for detail in details[1:]:
        fits = len(lines[-1]) + len(detail) + 2 <= room
        lines[-1:] = [f"{lines[-1]}, {detail}"] if fits else [f"{lines[-1]},", detail]
    ax.set_title(plain("\n".join(lines)), fontsize="medium")


def legend(ax: Any, keys: Sequence[Any] | None = None) -> None:
    """Put a legend of `keys`, or else of all that has a label, under the axes, where it hides nothing."""
    from matplotlib.container import ErrorbarContainer
    from matplotlib.transforms import offset_copy

    keys = ax.get_legend_handles_labels()[0] if keys is None else keys
    if not keys:
        return
    figure, had_room = ax.get_figure(root=True), ax.get_legend() is not None
    lines = 3.2 + 1.2 * ax.get_xlabel().count("\n")  # past the ticks and the label
    drop = lines * ax.xaxis.label.get_fontsize()
    under = offset_copy(ax.transAxes, figure, y=-drop, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under, "borderaxespad": 0}
    handles = [key.lines[0] if isinstance(key, ErrorbarContainer) else key for key in keys]
    made = _fitted_legend(ax, handles, [key.get_label() for key in keys], _room(ax), place)
    if figure.get_layout_engine() is None and not had_room and ax.get_subplotspec() is not None:
        # Nothing else will make room, so take it from the axes, as a colour bar does.
        extent = made.get_window_extent()
        share = min(max(extent.height, -extent.y0) / ax.bbox.height, 0.5)
        ax.set_subplotspec(
            ax.get_subplotspec().subgridspec(2, 1, height_ratios=(1 - share, share), hspace=0)[0]
        )


def shared_legend(figure: Any) -> None:
    """Replace the legends of a figure's panels by one under them all, which names each thing once."""
    keys: dict[str, Any] = {}
    for ax in figure.axes:
        handles, texts = ax.get_legend_handles_labels()
        if (own := ax.get_legend()) is not None:
            handles, texts = own.legend_handles, [text.get_text() for text in own.texts]
            own.remove()
        keys |= dict(zip(texts, handles, strict=True))
    if keys:
        place = {"loc": "outside lower center" if figure.get_constrained_layout() else "lower center"}
        with journal_style() if figure in _our_figures else nullcontext():
            _fitted_legend(figure, list(keys.values()), list(keys), 0.97 * figure.bbox.width, place)


def characters_across(ax: Any) -> int:
    """About how many characters fit in a line above or under the axes."""
    return max(int(_room(ax) * 72 / ax.figure.dpi / (0.55 * ax.xaxis.label.get_fontsize())), 12)


def _room(ax: Any) -> float:
    """The width in pixels that a title or legend may take. A layout has not yet widened the axes to its cell."""
    cell, figure = ax.get_subplotspec(), ax.get_figure(root=True)
    if cell is None or not figure.get_constrained_layout():
        return float(1.1 * ax.bbox.width)
    ratios = np.array(cell.get_gridspec().get_width_ratios())
    return float(ax.figure.bbox.width * ratios[cell.colspan].sum() / ratios.sum() - 0.55 * figure.dpi)


def _fitted_legend(owner: Any, keys: list[Any], texts: list[str], room: float, place: dict[str, Any]) -> Any:
    """The legend of fewest rows that is no wider than `room` pixels."""
    spacing = {"columnspacing": 1.2, "handletextpad": 0.5, "labelspacing": 0.3, "borderpad": 0.2}
    for columns in sorted({-(-len(keys) // rows) for rows in range(1, len(keys) + 1)}, reverse=True):
        made = owner.legend(keys, texts, ncols=columns, frameon=False, **spacing, **place)
        if columns == 1 or made.get_window_extent().width <= room:
            break
        made.remove()
    return made


def save_figure(figure: Any, path: str | os.PathLike[str], dpi: int = 300) -> None:
    """Write a figure, or the figure of some axes, atomically, and close it.

    The suffix of `path` gives the format, such as .pdf, .svg or .png. In the first two, lines and text are
    vectors, and only the shading of a map is an image, of `dpi` dots an inch.
    """
    import matplotlib.pyplot as plt

    figure = np.ravel(figure)[0].get_figure(root=True)
    with replacing(path) as scratch:
        scratch.write_bytes(rendered(figure, Path(path).suffix[1:].lower() or "png", dpi))
    plt.close(figure)


def rendered(figure: Any, kind: str, dpi: int) -> bytes:
    """The content of the figure's file in the format `kind`."""
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"cannot write a figure as .{kind}: end the name in .pdf, .svg or .png")
    content, options = io.BytesIO(), {"metadata": UNDATED[kind]} if kind in UNDATED else {}
    with journal_style() if figure in _our_figures else _embedded_fonts():
        figure.savefig(content, format=kind, dpi=number("dpi", dpi, above=0, most=2400), **options)
    return content.getvalue()


def _embedded_fonts() -> Any:
    return mpl.rc_context({name: SETTINGS[name] for name in ("pdf.fonttype", "ps.fonttype")})
