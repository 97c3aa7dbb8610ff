"""Colours, labels and saving, shared by every figure."""

import os
from collections.abc import Sequence
from typing import Any

from rmcpc.model.spaces import Space
from rmcpc.runtime.files import replacing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">")
DASHES = ("-", "--", "-.", ":")
SHADES = "viridis"
IDLE = "#E4E4E4"


def axes(ax: Any = None) -> Any:
    """The given axes, or new ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1]


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def label(name: str, space: Space) -> str:
    return plain(f"{name} ({space.unit})" if space.unit else name)


def legend(ax: Any, keys: Sequence[Any], loc: str = "upper left", **options: Any) -> None:
    """A legend of these artists, if there are any. The place is fixed, since a search over a map is slow."""
    if keys:
        ax.legend(
            keys, [key.get_label() for key in keys], loc=loc, fontsize="small", framealpha=0.9, **options
        )


def save_figure(figure: Any, path: str | os.PathLike[str], dpi: int = 110) -> None:
    """Write a figure, or the figure of some axes, atomically, and close it."""
    import matplotlib.pyplot as plt

    figure = figure.figure
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi)
    plt.close(figure)
