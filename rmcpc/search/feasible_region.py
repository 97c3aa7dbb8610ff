"""Where a decision may lie: a box, cut by linear inequalities. Also the projection onto it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array, finite_array
from rmcpc.runtime.errors import InputError

MOST_DIMENSIONS = 1_000


@dataclass(frozen=True, eq=False)
class Region:
    """The points with low ≤ x ≤ high and matrix @ x ≤ limits."""

    low: Array
    high: Array
    matrix: Array
    limits: Array

    @classmethod
    def of(cls, bounds: Any, linear: Any = None, dimension: int | None = None) -> "Region":
        """From a user's `bounds` and `linear=(A, b)`; refuses an empty set."""
        low, high = _box([(None, None)] * dimension if bounds is None and dimension else bounds)
        if dimension not in (None, len(low)):
            raise InputError(
                f"bounds has {len(low)} pairs, but x0 has {dimension} entries; give one pair each"
            )
        if len(low) > MOST_DIMENSIONS:
            raise InputError(f"a decision may have at most {MOST_DIMENSIONS:,} entries; got {len(low):,}")
        region = cls(low, high, *_inequalities(linear, len(low)))
        if len(region.limits) and region._is_empty():
            raise InputError(
                "the feasible set is empty: no point in the bounds has A x ≤ b; relax one of them"
            )
        return region

    def scale(self, x: Array) -> Array:
        """A first guess at the size of each coordinate: its range, or else its size at `x`."""
        span = self.high - self.low
        return np.where(np.isfinite(span), span, np.where(x != 0, np.abs(x), 1.0))

    def project(self, x: Array, metric: Array | float = 1.0) -> Array:
        """The nearest point of the region, with each coordinate measured in units of `metric`."""
        clipped = np.clip(x, self.low, self.high)
        if (self.matrix @ clipped <= self.limits).all():
            return clipped
        units = np.diag(np.broadcast_to(metric, x.shape))
        rows, room = self.inequalities(x)
        return np.clip(x + units @ shortest(rows @ units, room)[0], self.low, self.high)

    def inequalities(self, x: Array) -> tuple[Array, Array]:
        """The region as rows @ step ≤ room, for a step from `x`."""
        identity = np.eye(len(x))
        room = np.concatenate([self.limits - self.matrix @ x, self.high - x, x - self.low])
        return np.vstack([self.matrix, identity, -identity]), room

    def start(self, x: Array, name: str = "x0") -> Array:
        """Check that `x` lies in the region."""
        for i in np.flatnonzero((x < self.low) | (x > self.high)):
            raise InputError(
                f"{name}[{i}] = {x[i]:g} is outside its bounds ({self.low[i]:g}, {self.high[i]:g}); start inside"
            )
        rounding = 1e-9 * (np.abs(self.matrix) @ np.abs(x) + np.abs(self.limits))
        for row in np.flatnonzero(self.matrix @ x > self.limits + rounding):
            raise InputError(f"{name} breaks row {row} of the linear constraints; start where A x ≤ b")
        return x

    def _is_empty(self) -> bool:
        from scipy.optimize import linprog

        box = np.column_stack([self.low, self.high])
        # HiGHS drops tiny entries and refuses huge ones, and SciPy gives that refusal the status of an empty set.
        units = self.scale(np.zeros(len(box)))
        units = np.where(units > 0, units, 1.0)
        sizes = np.abs(self.matrix * units).max(axis=1)
        sizes = np.where(sizes > 0, sizes, 1.0)
        rows, limits = self.matrix * units / sizes[:, None], self.limits / sizes
        return bool(linprog(np.zeros(len(box)), rows, limits, bounds=box / units[:, None]).status == 2)


def vector(name: str, value: Any, size: int | None = None) -> Array:
    """A fresh one-dimensional array of finite numbers; a lone number counts as one entry."""
    array = np.atleast_1d(finite_array(name, value)).copy()
    if array.ndim != 1 or not array.size or size not in (None, array.size):
        wanted = "a flat list of numbers" if size is None else f"a flat list of length {size}"
        raise InputError(f"{name} must be {wanted}; got shape {array.shape}")
    return array


def shortest(rows: Array, room: Array) -> tuple[Array, Array]:
    """The shortest z with rows @ z ≤ room, and the multiplier of each row.

    This is Lawson and Hanson's least-distance program, solved as non-negative least squares.
    """
    from scipy.optimize import nnls

    norms = np.linalg.norm(rows, axis=1)
    distance = np.divide(room, norms, out=np.full(len(room), np.inf), where=norms > 0)
    multipliers = np.zeros(len(room))
    unit = -distance.min(initial=0.0)
    if unit == 0:
        return np.zeros(rows.shape[1]), multipliers
    near = distance < 1e9 * unit
    # The small allowance keeps a pair of opposite rows, an equality, feasible under rounding.
    system = -np.vstack([rows[near].T / norms[near], distance[near] / unit + 1e-12])
    target = np.zeros(len(system))
    target[-1] = 1.0
    solution = nnls(system, target, maxiter=30 * system.shape[1])[0]
    residual = system @ solution - target
    stretch = unit / max(-residual[-1], 1e-14)
    multipliers[near] = stretch * solution / norms[near]
    return stretch * residual[:-1], multipliers


def _box(bounds: Any) -> tuple[Array, Array]:
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
        low, high = np.array(pairs, dtype=float).T
    except (TypeError, ValueError):
        raise InputError(
            "bounds must be a list of (low, high), one pair a coordinate, as in [(0, 1)]"
        ) from None
    for i in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf)):
        raise InputError(
            f"the feasible set is empty: bounds[{i}] is ({low[i]:g}, {high[i]:g}); give low ≤ high"
        )
    return low, high


def _inequalities(linear: Any, dimension: int) -> tuple[Array, Array]:
    if linear is None:
        return np.empty((0, dimension)), np.empty(0)
    if not isinstance(linear, tuple | list) or len(linear) != 2:
        raise InputError("linear must be a pair (A, b), which means A x ≤ b")
    matrix = np.atleast_2d(finite_array("A of linear", linear[0]))
    if matrix.shape[1:] != (dimension,):
        raise InputError(f"A of linear needs {dimension} columns, one a coordinate; got shape {matrix.shape}")
    return matrix, vector("b of linear", linear[1], len(matrix))
