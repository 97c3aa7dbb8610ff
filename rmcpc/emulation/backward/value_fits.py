"""One regression of values: accurate where they are low, since that is where a good policy goes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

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
# A positive input may be taken on a logarithmic scale if it spans this factor.
WIDE = 10

Scale = tuple[bool, tuple[int, ...]]  # whether the value is taken in logarithms, and which inputs are


def fit_values(inputs: Array, targets: Array, bends: int, like: Sequence[Extended] = ()) -> Extended:
    """Fit on the scales that suit the targets: plain, or logarithmic in the value, the inputs or both.

    So an exponential and a power law are reproduced too. Targets far above the rest count by relative error. Bends
    start from those of the `like` fits.
    """
    least = targets.min()
    heights = np.where(targets - least > ROUNDING * abs(least), targets - least, 0)
    usual = 3 * float(np.median(heights[heights > 0])) if heights.any() else 1.0
    heights = np.minimum(heights, MOST_HEIGHT * usual)
    emphasis = 1 / np.hypot(1, heights / usual)
    clearance = least if 0 < least < usual else CLEARANCE * usual
    lifted = heights + clearance

    def fitted(scale: Scale, bends: int) -> Extended:
        log_value, logged = scale
        sites = inputs.copy()
        sites[:, logged] = np.log(inputs[:, logged])
        box, width = (sites.min(axis=0), sites.max(axis=0)), sites.shape[1]
        planes = [each.surface.planes for each in like if each.logged == logged and len(each.low) == width]
        if log_value:
            surface = fit_bends(sites, np.log(lifted), emphasis * lifted / usual, bends, planes)
            return Extended(surface, *box, least - clearance, logged)
        surface = fit_bends(sites, least + heights, emphasis, bends, planes)
        return Extended(replace(surface, floor=least - usual), *box, None, logged)

    def error(fit: Extended) -> float:
        """Relative errors count alike both ways. Otherwise a fit that ignores the worst states would win."""
        return float(np.mean(np.abs(np.arcsinh((fit(inputs) - least) / usual) - np.arcsinh(heights / usual))))

    plain = fitted((False, ()), bends)
    if not len(plain.surface.planes):
        # A quadratic that is exact here is trusted everywhere, until paths show otherwise.
        return unbounded(plain) if error(plain) <= NEGLIGIBLE else plain
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    wide = tuple(np.flatnonzero((low > 0) & (high > WIDE * low)).tolist())
    scales: Iterable[Scale] = product((False, True), dict.fromkeys([(), wide]))
    best = min(scales, key=lambda scale: error(fitted(scale, 0)))
    return min(plain, fitted(best, bends), key=error) if any(best) else plain


def unbounded(fit: Extended) -> Extended:
    return Extended(replace(fit.surface, floor=-np.inf), fit.low - np.inf, fit.high + np.inf)
