"""One regression of values: accurate where they are low, since that is where a good policy goes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmcpc.emulation.expected_values import Extended
from rmcpc.regressors.bends import NEGLIGIBLE, fit_bends
from rmcpc.runtime.checks import Array

# A target counts as at most this many usual heights above the least, so that a huge penalty overflows nothing.
MOST_HEIGHT = 1e6
# The asymptote of a logarithmic fit is zero, or else this share of the usual height below the least target.
CLEARANCE = 0.05
# Differences below this share of a number are rounding, which must not be fitted.
ROUNDING = 1e-12


def fit_values(inputs: Array, targets: Array, bends: int, planes: Sequence[Array] = ()) -> Extended:
    """Fit the targets, or their logarithm if that does better. Those far above the rest count by relative error."""
    least, low, high = targets.min(), inputs.min(axis=0), inputs.max(axis=0)
    heights = np.where(targets - least > ROUNDING * abs(least), targets - least, 0)
    usual = 3 * float(np.median(heights[heights > 0])) if heights.any() else 1.0
    heights = np.minimum(heights, MOST_HEIGHT * usual)
    emphasis = 1 / np.hypot(1, heights / usual)
    clearance = least if 0 < least < usual else CLEARANCE * usual
    lifted = heights + clearance

    def plain(bends: int) -> Extended:
        surface = fit_bends(inputs, least + heights, emphasis, bends, planes)
        return Extended(replace(surface, floor=least - usual), low, high)

    def logarithmic(bends: int) -> Extended:
        surface = fit_bends(inputs, np.log(lifted), emphasis * lifted / usual, bends, planes)
        return Extended(surface, low, high, least - clearance)

    def error(fit: Extended) -> float:
        return float(np.mean(np.abs(fit(inputs) - least - heights) * emphasis))

    fit = plain(bends)
    if not len(fit.surface.planes):
        # A quadratic that is exact here is trusted everywhere, until paths show otherwise.
        return unbounded(fit) if error(fit) <= NEGLIGIBLE * usual else fit
    if error(logarithmic(0)) < error(plain(0)):
        return min(fit, logarithmic(bends), key=error)
    return fit


def unbounded(fit: Extended) -> Extended:
    return Extended(replace(fit.surface, floor=-np.inf), fit.low - np.inf, fit.high + np.inf)
