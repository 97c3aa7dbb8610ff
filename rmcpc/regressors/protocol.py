"""What a continuation-value regressor receives, and what it must return."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rmcpc.numerics.multilinear import mesh
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError


class Surface(Protocol):
    """A fitted regressor. It may offer `on_grid(axes)`, a quicker `predict` at every node of a grid."""

    def predict(self, sites: Array, /) -> Array:
        """Values (M,) at sites (M, dim)."""


class Regressor(Protocol):
    """It may offer `design(dim)`, the design that `solve` uses when given none."""

    def fit(self, sites: Array, targets: Array, /) -> Surface:
        """Fit targets (M,) at sites (M, dim) of the unit cube, and return a new object.

        On a grid the axes are the continuous states, then the free controls of one piece.
        """


def on_grid(surface: Surface, axes: Sequence[Array]) -> Array:
    """A surface's values at every node, with one array axis for each of `axes`."""
    shortcut, shape = getattr(surface, "on_grid", None), tuple(map(len, axes))
    return checked_values(surface, shortcut(axes) if shortcut else surface.predict(mesh(axes)), shape)


def checked_values(surface: Surface, values: Array, shape: tuple[int, ...]) -> Array:
    values = np.asarray(values, dtype=float)
    if values.size != np.prod(shape) or not np.isfinite(values).all():
        raise InputError(
            f"{type(surface).__name__}.predict must return one finite value for each site; "
            "rmcpc.regressors.check_regressor finds the fault"
        )
    return values.reshape(shape)
