"""Sites on the edge of a set that is known only by its score, whatever its shape."""

from collections.abc import Callable

import numpy as np

from rmcpc.admissible.protocol import RiskTask
from rmcpc.runtime.checks import Array

Score = Callable[[Array], Array]

FEW = 8
GENERATIONS = 12
SECANTS = 10


def scattered(task: RiskTask, size: int) -> Array:
    """Random sites, some on the cube's faces. A quarter lie nearer the start, in case the intervals are generous."""
    region, sites = task.region, np.clip(task.rng.uniform(-0.05, 1.05, (size, task.dim)), 0, 1)
    start = np.array([region.layout.problem.initial_state], dtype=float)
    centre = region.sites(start, np.full((1, task.dim - len(region.low)), 0.5))
    near = sites[: size // 4]
    near[:] = centre + (near - centre) * 30 ** -task.rng.random((len(near), 1))
    return sites


def edge_sites(task: RiskTask, score: Score, size: int) -> Array:
    """`size` sites where the score is near zero. If it has one sign everywhere, those that come nearest."""
    if not task.dim:
        return np.empty((1, 0))
    sites, rng = scattered(task, 3 * size), task.rng
    scores = score(sites)
    if min(np.sum(scores > 0), np.sum(scores <= 0)) < FEW:
        _seek_other_side(score, sites, scores, size // 2, rng)
    order = np.argsort(np.abs(scores), kind="stable")
    safe, unsafe = order[scores[order] <= 0], order[scores[order] > 0]
    if not len(safe) or not len(unsafe):
        return sites[order[:size]]
    # One end of each segment is near the edge already, so that the crossings spread along all of it.
    reach = np.where(np.arange(size) % 2 == [[0], [1]], 0.3, 1) * rng.random((2, size))
    ends = np.array([safe[(reach[0] * len(safe)).astype(int)], unsafe[(reach[1] * len(unsafe)).astype(int)]])
    return _crossings(score, sites[ends], scores[ends])


def _seek_other_side(score: Score, sites: Array, scores: Array, size: int, rng: np.random.Generator) -> None:
    """Move the sites nearest to the rarer side towards it, in place, by differential evolution."""
    sign = 1 if np.mean(scores > 0) > 0.5 else -1
    movers = np.argsort(sign * scores, kind="stable")[:size]
    for _ in range(GENERATIONS):
        one, other = sites[rng.choice(movers, (2, size))]
        trials = np.clip(sites[movers] + rng.random((size, 1)) ** 2 * (one - other), 0, 1)
        reached = score(trials)
        better = sign * reached < sign * scores[movers]
        sites[movers[better]], scores[movers[better]] = trials[better], reached[better]
        if np.sum((scores[movers] > 0) == (sign < 0)) >= FEW:
            return


def _crossings(score: Score, ends: Array, scores: Array) -> Array:
    """The Illinois form of false position, on segments (2, M, dim) from a safe site to one that is not."""
    found, rows, last = ends[0].copy(), np.arange(ends.shape[1]), np.full(ends.shape[1], -1)
    gaps, close = -scores[0], 1e-5 * (scores[1] - scores[0])
    for _ in range(SECANTS):
        share = np.clip(scores[0, rows] / (scores[0, rows] - scores[1, rows]), 1e-3, 1)[:, None]
        tried = ends[0, rows] + share * (ends[1, rows] - ends[0, rows])
        reached = score(tried)
        side = (reached > 0).astype(int)
        ends[side, rows], scores[side, rows] = tried, reached
        scores[1 - side, rows] /= 1 + (side == last[rows])
        last[rows] = side
        # Where the score jumps across zero, the safe side is the one that a policy would take.
        gap = np.maximum(-reached, 10 * reached)
        nearer = gap < gaps[rows]
        found[rows[nearer]], gaps[rows[nearer]] = tried[nearer], gap[nearer]
        rows = rows[gaps[rows] > close[rows]]
        if not len(rows):
            break
    return found
