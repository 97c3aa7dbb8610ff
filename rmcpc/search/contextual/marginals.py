"""Convex functions of one decision, rebuilt from noisy slopes, and the minimum of their sum."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.search.feasible_region import Region

PIECES = 100
SMOOTHING = 0.25  # share of the weight on each side


@dataclass(frozen=True, eq=False)
class Marginal:
    """A convex, piecewise linear function, zero at the lower bound."""

    knots: Array  # from the lower bound to the upper
    slopes: Array  # one between each pair of knots, increasing

    @classmethod
    def fit(
        cls, decisions: Array, gradients: Array, weights: Array, low: float, high: float, smooth: bool = False
    ) -> "Marginal":
        """By weighted isotonic regression. Each slope holds up to halfway to the next decision."""
        from scipy.optimize import isotonic_regression

        points, group = np.unique(decisions, return_inverse=True)
        mass = np.bincount(group, weights)
        slopes = isotonic_regression(np.bincount(group, weights * gradients) / mass, weights=mass).x
        if smooth and len(points) > 2:
            points, slopes = _running_means(mass, points, slopes)
        knots = np.concatenate([[low], np.clip((points[1:] + points[:-1]) / 2, low, high), [high]])
        starts = np.flatnonzero(np.diff(slopes, prepend=-np.inf) > 0)
        return cls(np.append(knots[starts], high), slopes[starts])

    def __call__(self, x: Array | float) -> Array:
        return np.asarray(
            np.interp(x, self.knots, np.append(0, np.cumsum(self.slopes * np.diff(self.knots))))
        )

    def minimiser(self) -> float:
        """The middle of the flat stretch, if there is one."""
        return (self._where(0.0, "left") + self._where(0.0, "right")) / 2

    def turn(self) -> float:
        """The width over which the slope goes from half its least value to half its greatest."""
        if not self.slopes[0] < 0 < self.slopes[-1]:
            return np.inf
        return self._where(self.slopes[-1] / 2, "left") - self._where(self.slopes[0] / 2, "right")

    def _where(self, slope: float, side: Literal["left", "right"]) -> float:
        return float(self.knots[np.searchsorted(self.slopes, slope, side)])


def minimise_sum(marginals: list[Marginal], region: Region) -> Array:
    """Where the box's minimum breaks a linear constraint, by a linear program that fills the pieces."""
    x = np.array([marginal.minimiser() for marginal in marginals])
    if (region.matrix @ x <= region.limits).all():
        return x
    import highspy

    owner = np.repeat(np.arange(len(x)), [len(marginal.slopes) for marginal in marginals])
    # Each piece is measured in its decision's range, and costs and rows in their largest entry.
    span = np.where(region.high > region.low, region.high - region.low, 1.0)
    lengths = np.concatenate([np.diff(marginal.knots) for marginal in marginals]) / span[owner]
    costs = np.concatenate([marginal.slopes for marginal in marginals]) * span[owner]
    n = len(owner)
    program = highspy.Highs()
    program.silent()
    program.setOptionValue("presolve", "off")
    program.addVars(n, np.zeros(n), lengths)
    program.changeColsCost(n, np.arange(n), costs / (np.abs(costs).max() or 1.0))
    for row, limit in zip(region.matrix * span, region.limits - region.matrix @ region.low, strict=True):
        size = np.abs(row).max() or 1.0
        program.addRow(-np.inf, limit / size, n, np.arange(n), row[owner] / size)
    program.run()
    # With any other status, the solution need not be feasible, or even filled in.
    if (status := program.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise InputError(
            f"HiGHS found no decision with A x ≤ b ({program.modelStatusToString(status)}); loosen b a little"
        )
    return region.project(region.low + span * np.bincount(owner, program.getSolution().col_value), span)


def _running_means(mass: Array, *series: Array) -> list[Array]:
    """Means over windows of equal weight, which narrow towards both ends. Order is kept."""
    centres = (np.arange(PIECES) + 0.5) / PIECES
    radii = np.minimum(SMOOTHING, np.minimum(centres, 1 - centres))
    shares = np.append(0, np.cumsum(mass)) / mass.sum()
    means = []
    for values in series:
        totals = np.append(0, np.cumsum(mass * values)) / mass.sum()
        upper, lower = np.interp([centres + radii, centres - radii], shares, totals)
        means.append(np.maximum.accumulate((upper - lower) / (2 * radii)))
    return means
