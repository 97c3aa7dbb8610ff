"""The rule that tunes the width of a finite difference.

A width is right when the curvature just stands out from the noise: wider adds bias, and narrower adds
noise. This needs no units, and treats smooth, kinked and discontinuous samples alike.
"""

from typing import NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array


class Advice(NamedTuple):
    """For each coordinate."""

    factors: Array  # by which to multiply the width
    leaps: Array  # where no parabola fits, the offset to move by, in widths; NaN elsewhere


def bend(line: Array) -> Array:
    """The second difference over the outer of five evenly spaced points."""
    return line[0] - 2 * line[2] + line[4]


def twist(line: Array) -> Array:
    """The third difference over five evenly spaced points; zero for a parabola."""
    return line[4] - 2 * line[3] + 2 * line[1] - line[0]


def advise(
    line: Array, offsets: Array, rounding: Array, least: Array, clarity: float, rng: np.random.Generator
) -> Advice:
    """`line` (5, d, samples) holds the rises from the centre at the increasing `offsets` (5, d).

    The curvature should be `clarity` standard errors. Where a parabola fits, no factor is below `least`.
    """
    bends, bend_scores = _mean_and_score(bend(line), rounding)
    twists, twist_scores = _mean_and_score(twist(line), rounding)
    heights, height_scores = _mean_and_score(line, rounding)
    seen = np.maximum(np.abs(bend_scores) / clarity, np.abs(twist_scores) / 2)
    factors = np.maximum(np.clip((seen + 0.05) ** -0.3, 0.5, 2), least)

    tilts = np.abs(heights[3] - heights[1])
    misfit = (np.abs(twist_scores) > 3) & (np.abs(twists) > 0.35 * (np.abs(bends) + tilts))
    # Samples that are step functions: the points may straddle every jump, or sit on a plateau.
    level = np.diff(line, axis=0) == 0
    misfit |= level[[0, 3]].all(axis=(0, 2)) & (level.all(axis=0).mean(axis=1) < 0.3)
    plateau = (level[:2].all(axis=(0, 2)) | level[2:].all(axis=(0, 2))) & (heights >= 0).all(axis=0)
    blind = plateau & (heights[[1, 3]] == 0).all(axis=0) & ~misfit
    # A random factor, so that the width cannot swing for ever between seeing nothing and too much.
    factors = np.where(blind, 1.2 / rng.uniform(0.03, 1, len(factors)), np.where(misfit, 0.5, factors))

    lower = height_scores < -3
    best = np.where(lower, heights, 0.0).argmin(axis=0), np.arange(len(factors))
    return Advice(factors, np.where(misfit | plateau, offsets[best] * lower[best], np.nan))


def _mean_and_score(samples: Array, rounding: Array) -> tuple[Array, Array]:
    """The mean over the last axis, and its t statistic as a normal score (by Wallace's approximation)."""
    mean, n = samples.mean(axis=-1), samples.shape[-1]
    t = mean / (samples.std(axis=-1, ddof=1) / np.sqrt(n) + rounding)
    return mean, np.sign(t) * np.sqrt((n - 1) * np.log1p(t**2 / (n - 1)))
