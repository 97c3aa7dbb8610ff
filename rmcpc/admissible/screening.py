"""Screening of a constraint: which inputs matter, which are monotone, and which noise makes it fail."""

from typing import NamedTuple

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw, tail_law
from rmcpc.admissible.protocol import RiskTask
from rmcpc.discretisation.repeated_steps import probes
from rmcpc.runtime.checks import Array


class Screening(NamedTuple):
    effects: Array  # by axis, the typical change of the excess across it
    safer: Array  # by axis: 1 where larger is safer on every probe, -1 where smaller is, else 0
    has_plateau: bool  # the excess is flat where safe, as max(shortfall, 0) is, so its quantile has no slope
    law: TailLaw


def screen_inputs(task: RiskTask, size: int) -> Screening:
    """Costs about `size` × (dim + 1 + noise_dim / 4) simulations."""
    sites, z = probes(size, task.dim, task.noise_dim, task.rng)
    excess = task.excess(sites, z)
    values, counts = np.unique(excess, return_counts=True)
    has_plateau = bool(counts[values <= 0].max(initial=0) > 0.5 * max(int(np.sum(excess <= 0)), 8))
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
    return Screening(effects, safer, has_plateau, tail_law(task, sites[near], z[near]))
