"""Screening of a constraint: which inputs matter, which are monotone, and a first guess at the noise that fails it."""

from typing import NamedTuple

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw
from rmcpc.admissible.protocol import RiskTask
from rmcpc.admissible.tails.failure_search import tail_chance
from rmcpc.discretisation.repeated_steps import probes
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array


class Screening(NamedTuple):
    effects: Array  # by axis, the typical change of the excess across it
    safer: Array  # by axis: 1 where larger is safer on every probe, -1 where smaller is, else 0
    has_plateau: bool  # the excess is flat where safe, as max(shortfall, 0) is, so its quantile has no slope
    law: TailLaw


def screen_inputs(task: RiskTask, size: int) -> Screening:
    """Costs about `size` × (dim + 1 + noise_dim / 4) simulations."""
    sites, z = probes(size, task.dim, task.noise_dim, task.rng)
    if task.suspects is not None:
        sites[::8] = np.resize(task.suspects, sites[::8].shape)
    excess = task.excess(sites, z)
    values, counts = np.unique(excess, return_counts=True)
    has_plateau = len(values) <= 2 or bool(
        counts[values <= 0].max(initial=0) > 0.5 * max(int(np.sum(excess <= 0)), 8)
    )
    rounding = 1e-11 * np.abs(excess).max()
    effects, safer = np.zeros(task.dim), np.zeros(task.dim, dtype=int)
    for axis in range(task.dim):
        moved = sites.copy()
        moved[:, axis] = task.rng.random(size)
        rise = (task.excess(moved, z) - excess) * np.sign(moved[:, axis] - sites[:, axis])
        if np.abs(rise).max() > rounding:
            effects[axis] = np.abs(rise).mean()
            # Where an axis often has no say, as in the larger of two shortfalls, the edge has cliffs along it.
            if has_plateau or np.mean(np.abs(rise) > rounding) > 0.8:
                safer[axis] = 1 if rise.max() <= rounding else -1 if rise.min() >= -rounding else 0
    closeness = np.where(has_plateau & (excess <= 0), np.inf, np.abs(excess))
    near = np.argsort(closeness, kind="stable")[: max(size // 8, 16)]
    return Screening(effects, safer, has_plateau, _law_from_slopes(task, sites[near], z[near]))


def _law_from_slopes(task: RiskTask, sites: Array, z: Array) -> TailLaw:
    """A shift along the excess's slope in the noise, if the slopes near the edge agree on one."""
    chance = min(tail_chance(task.problem, task.p), 0.3)
    slopes = _unit_slopes(task, sites, z)
    if len(slopes) < len(sites) / 4 or np.linalg.norm(mean := slopes.mean(axis=0)) < 0.4:
        return TailLaw.wide(task.noise_dim, chance)
    # The slopes that matter are those out where the failures are.
    mean /= np.linalg.norm(mean)
    z = task.rng.standard_normal(z.shape)
    failing = _unit_slopes(task, sites, z - np.outer(z @ mean + normal_quantile(chance / 2), mean))
    slopes = failing if len(failing) >= len(sites) / 4 else slopes
    mean = slopes.mean(axis=0, keepdims=True)
    shift = -normal_quantile(chance) * mean / (np.linalg.norm(mean) + 1e-12)
    principal = np.linalg.svd(slopes, full_matrices=False)[2]
    return TailLaw.defending(shift, np.ones(shift.shape), np.ones(1), principal[1:])


def _unit_slopes(task: RiskTask, sites: Array, z: Array) -> Array:
    """The direction in the noise of the excess's steepest rise, at each site where it has one."""
    dim = task.noise_dim
    nudged = (z[:, None] + 0.3 * np.eye(dim + 1, dim)).reshape(-1, dim)
    excess = task.excess(sites.repeat(dim + 1, axis=0), nudged).reshape(-1, dim + 1)
    slopes = excess[:, :-1] - excess[:, -1:]
    lengths = np.linalg.norm(slopes, axis=1)
    return slopes[lengths > 0] / lengths[lengths > 0, None]
