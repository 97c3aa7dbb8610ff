"""The least risky control, for states where none is admissible.

It comes from the simulator, since an estimator's scores need not rank controls that all fail.
"""

import numpy as np

from rmcpc.admissible.protocol import BATCH
from rmcpc.admissible.simulated import excess_on
from rmcpc.core.checks import Array
from rmcpc.core.layout import Layout
from rmcpc.core.problem import harm, risk_levels
from rmcpc.core.quadrature import balanced_normals
from rmcpc.core.streams import stream
from rmcpc.core.tables import mesh

PATHS = 64
LATTICE_NODES = {1: 17, 2: 5, 3: 3}


def safest_controls(layout: Layout, n: int, x: Array, noisy: bool) -> Array:
    """Least in the chance of failure relative to p, then in the mean excess; ties go to the larger control."""
    problem = layout.problem
    z = balanced_normals(PATHS if noisy else 1, problem.noise_dim, stream(0, "safest"))
    best = np.zeros((len(x), len(problem.controls)))
    least = np.full((2, len(x)), np.inf)
    for span in layout.spans(n, x):
        dim = len(span.free)
        lattice = mesh([np.linspace(0, 1, LATTICE_NODES.get(dim, 2))] * dim)
        if problem.larger_is_safer:
            u = span.high
            wins = span.available & ((u >= best).all(axis=1) | np.isinf(least[0]))
            best[wins], least[0, wins] = u[wins], 0
            continue
        available, size = np.flatnonzero(span.available), max(1, 4 * BATCH // (len(z) * len(lattice)))
        for start in range(0, len(available), size):
            rows = available[start : start + size]
            each = rows.repeat(len(lattice))
            u = span.take(each).controls(np.tile(lattice, (len(rows), 1)))
            excess = excess_on(problem, n, x[each], u, z)
            risks = (harm(problem, excess).mean(axis=1) / risk_levels(problem)).max(axis=1)
            depths = excess.mean(axis=1).max(axis=1)
            picks = np.lexsort((-np.arange(len(each)), depths, risks, each))[:: len(lattice)]
            risk, depth = risks[picks], depths[picks]
            wins = (risk < least[0, rows]) | ((risk == least[0, rows]) & (depth <= least[1, rows]))
            best[rows[wins]], least[:, rows[wins]] = u[picks[wins]], (risk[wins], depth[wins])
    return best
