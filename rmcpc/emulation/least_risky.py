"""The least risky control, for states where none is admissible.

It comes from the simulator, since an estimator's scores need not rank controls that all fail.
"""

from functools import cache

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.protocol import BATCH
from rmcpc.discretisation.control_search import Choice, Judge, by_piece, coarse_lattice, of_rows
from rmcpc.discretisation.partition import Layout
from rmcpc.model.problem import harm, risk_levels
from rmcpc.numerics.quadrature import balanced_normals
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

PATHS = 64


@cache
def _noise(paths: int, dim: int) -> Array:
    return balanced_normals(paths, dim, stream(0, "safest"))


def safest_controls(layout: Layout, n: int, x: Array, noisy: bool) -> Array:
    """Least in the chance of failure relative to p, then in the mean excess; ties go to the larger control."""
    problem = layout.problem
    z = _noise(PATHS if noisy else 1, problem.noise_dim)
    best = np.zeros((len(x), len(problem.controls)))
    least = np.full((2, len(x)), np.inf)
    for span in layout.spans(n, x):
        lattice = coarse_lattice(len(span.free))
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
            ratios = harm(problem, excess).mean(axis=1) / risk_levels(problem)
            # With several constraints, those that can be kept count alike however well they are kept.
            counted = (ratios > 1) | (ratios.shape[1] == 1)
            risks = np.where(counted, ratios, 1).sum(axis=1)
            depths = np.where(counted, excess.mean(axis=1), 0).sum(axis=1)
            picks = np.lexsort((-np.arange(len(each)), depths, risks, each))[:: len(lattice)]
            risk, depth = risks[picks], depths[picks]
            wins = (risk < least[0, rows]) | ((risk == least[0, rows]) & (depth <= least[1, rows]))
            best[rows[wins]], least[:, rows[wins]] = u[picks[wins]], (risk[wins], depth[wins])
    return best


def rescue(
    admissible: AdmissibleSet, n: int, x: Array, value: Judge, choice: Choice, confirm: bool = True
) -> None:
    """Where `choice` has no admissible control, put the least risky one and its value in its place."""
    layout, stuck = admissible.layout, np.flatnonzero(choice.risks > 0)
    if len(stuck):
        u = safest_controls(layout, n, x[stuck], noisy=not admissible.stage(n).exact.all())
        choice.controls[stuck] = u
        for given in by_piece(layout, n, x[stuck], u):
            choice.values[stuck[given.rows]] = of_rows(value, stuck)(given)
