"""Where the risk crosses a level along an axis on which every path grows safer.

Each path has a least safe value on that axis, and the edge is their weighted quantile. Bisection
finds it without finding them all: a path that fails at the safe end of the bracket, or survives
at the unsafe end, is settled and never simulated again.
"""

from typing import NamedTuple

import numpy as np

from rmcpc.admissible.protocol import RiskTask
from rmcpc.runtime.checks import Array

NARROWEST = 2e-6
# A bracket is closed by interpolation once the risk across it changes by less than this share.
CLOSE_ENOUGH = 0.2


class Roots(NamedTuple):
    heights: Array  # -inf where the whole axis is safe, inf where none of it is
    guess_risks: Array  # the risk at the guess


class RootFinder:
    """Heights run from 0 to 1 toward the safe end of `axis`, which is its top if `safer` is 1."""

    def __init__(self, task: RiskTask, axis: int, safer: int, level: float) -> None:
        self.task, self.axis, self.safer, self.level = task, axis, safer, level

    def place(self, sites: Array, heights: Array) -> Array:
        placed = sites.copy()
        placed[:, self.axis] = heights if self.safer > 0 else 1 - heights
        return placed

    def find(self, sites: Array, guesses: Array, stride: float, z: Array, weights: Array) -> Roots:
        """Search outward from each guess, in strides that grow, and then inward.

        The noise `z` and its `weights` are one tail sample for all sites, or a stack of one for each.
        """
        count, size, level = len(sites), weights.shape[-1], self.level
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        low_risk, high_risk = np.zeros(count), np.zeros(count)
        site, path = np.arange(count).repeat(size), np.arange(count * size) % weights.size
        z, weights = z.reshape(weights.size, -1), weights.ravel()
        trial, searching, guess_risks = np.clip(guesses, 0, 1), np.ones(count, dtype=bool), None
        while searching.any():
            harm = self.task.harm(self.task.excess(self.place(sites, trial), z, site, path))
            risk: Array = np.bincount(site, harm * weights[path], count)
            if not self.task.general:
                risk = risk + high_risk
            guess_risks = risk if guess_risks is None else guess_risks
            unsafe, safe = searching & (risk > level), searching & (risk <= level)
            low[unsafe], low_risk[unsafe] = trial[unsafe], risk[unsafe]
            high[safe], high_risk[safe] = trial[safe], risk[safe]
            bracketed = np.isfinite(high - low)
            # A small sample cannot resolve a change finer than the weight of a path or two.
            closed = low_risk - high_risk < max(CLOSE_ENOUGH, 20 / size) * level
            searching &= (low < 1) & (high > 0) & (high - low > NARROWEST) & ~(bracketed & closed)
            unsettled = searching[site] & (self.task.general | ((harm > 0) == unsafe[site]))
            site, path = site[unsettled], path[unsettled]
            outward = np.where(np.isinf(high), low + stride, high - stride)
            inward = (np.maximum(low, 0) + np.minimum(high, 1)) / 2
            trial, stride = np.clip(np.where(bracketed, inward, outward), 0, 1), 3 * stride
        heights = np.where(low >= 1, np.inf, np.where(high <= 0, -np.inf, high))
        smooth = np.isfinite(high - low) & (high - low > NARROWEST)
        share = (level - high_risk[smooth]) / (low_risk - high_risk)[smooth]
        heights[smooth] -= share * (high - low)[smooth]
        return Roots(heights, np.zeros(count) if guess_risks is None else guess_risks)
