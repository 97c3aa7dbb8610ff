"""Confidence bounds on the risk of many decisions, which narrow as each gets more inner paths.

Failures are counted on plain noise, so the bounds are exact for any law and any excess. A severity
has no largest value to bound its mean by. Its noise is a defensive mixture (Hesterberg 1995) that
often visits the far tails, and every bound allows for the largest weighted harm seen at any decision.
"""

import math
from functools import partial

import numpy as np

from rmcpc.discretisation.partition import groups
from rmcpc.model.problem import Problem, harm, risk_levels, simulate
from rmcpc.numerics.confidence import lower_bound, upper_bound
from rmcpc.numerics.normals import standard_normals
from rmcpc.runtime.checks import Array
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.random_streams import stream

GROUP = 64  # Up to this many decisions of one step share their inner noise, the dearest part.
BATCH = 8_192
REACH = 6.0  # The mixture's wide noise is uniform to this many standard deviations.


class Tally:
    """Running sums of the harm at each decision, a row of (step, states, controls).

    `ends` (2, constraints) are the least and the largest harm that the bounds allow for.
    """

    def __init__(self, problem: Problem, decisions: Array, ends: Array | None = None) -> None:
        self.problem, self.decisions, self.p = problem, decisions, np.array(risk_levels(problem))
        self.paths = np.zeros((len(decisions), 1))
        self.sums = np.zeros((2, len(decisions), len(self.p)))  # of h and h²
        largest = np.ones_like(self.p) if problem.severity is None else 4 * self.p
        self.ends = np.array([0 * self.p, largest]) if ends is None else ends

    def extend(
        self, rows: Array, paths: int, key: tuple[int, str, int], n_jobs: int, shared: bool = True
    ) -> None:
        parts = [
            rows[same[start : start + GROUP]]
            for _, same in groups(self.decisions[rows, 0])
            for start in range(0, len(same), GROUP)
        ]
        tasks = [((*key, index), self.decisions[part]) for index, part in enumerate(parts)]
        work = parallel_map(partial(_harm_sums, self.problem, paths, shared), tasks, n_jobs)
        for part, (sums, ends) in zip(parts, work, strict=True):
            self.sums[:, part] += sums
            self.ends = np.array([np.minimum(self.ends[0], ends[0]), np.maximum(self.ends[1], ends[1])])
        self.paths[rows] += paths

    @property
    def mean(self) -> Array:
        return np.asarray(self.sums[0] / self.paths)

    def bounds(self, rows: Array, below: float, above: float) -> Array:
        """(2, rows, constraints): the risk is under the first, or over the second, with these chances."""
        least, width = self.ends[0], self.ends[1] - self.ends[0]
        totals, squares = self.sums[:, rows]
        paths = np.broadcast_to(self.paths[rows], totals.shape)
        if self.problem.severity is None:  # Few counts are distinct.
            distinct, index = np.unique(totals + 1j * paths, return_inverse=True)
            counts = distinct.real, distinct.imag
            return np.array([lower_bound(*counts, below)[index], upper_bound(*counts, above)[index]])
        squares = (squares - 2 * least * totals + paths * least**2) / width**2
        totals = (totals - paths * least) / width
        scaled = lower_bound(totals, paths, below, squares), upper_bound(totals, paths, above, squares)
        return np.asarray(least + width * np.array(scaled))


def _harm_sums(
    problem: Problem, paths: int, shared: bool, task: tuple[tuple[int, str, int, int], Array]
) -> tuple[Array, Array]:
    key, decisions = task
    rng, n = stream(*key), int(decisions[0, 0])
    x, u = np.split(decisions[:, 1:], [len(problem.states)], axis=1)
    sums, ends = np.zeros((2, len(x), len(risk_levels(problem)))), np.zeros((2, len(risk_levels(problem))))
    for done in range(0, paths, BATCH):
        size = min(BATCH, paths - done)
        together = min(BATCH // size, len(x))
        for start in range(0, len(x), together):
            if not (shared and start):
                z, weights = _noise(problem, rng, size if shared else size * together)
                z, weights = np.resize(z, (size * together, z.shape[1])), np.resize(weights, size * together)
            part = slice(start, start + together)
            states, controls = x[part].repeat(size, axis=0), u[part].repeat(size, axis=0)
            h = harm(problem, simulate(problem, n, states, controls, z[: len(states)]).excess)
            if problem.severity is None:
                sums[:, part] += np.count_nonzero(h.reshape(-1, size, h.shape[1]), axis=1)
                continue
            h = h * weights[: len(h), None]
            ends = np.array([np.minimum(ends[0], h.min(axis=0)), np.maximum(ends[1], h.max(axis=0))])
            sums[:, part] += np.reshape([h, h * h], (2, -1, size, h.shape[1])).sum(axis=2)
    return sums, ends


def _noise(problem: Problem, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    """Draws and their weights. For a severity, a quarter are wide in one column, and a quarter in all."""
    z = standard_normals(rng, size, problem.noise_dim)
    if problem.severity is None or not problem.noise_dim:
        return z, np.ones(size)
    kind, column = rng.integers(4, size=(size, 1)), rng.integers(problem.noise_dim, size=(size, 1))
    wide = (kind == 0) | ((kind == 1) & (column == np.arange(problem.noise_dim)))
    z = np.where(wide, rng.uniform(-REACH, REACH, z.shape), z)
    ratios = (np.abs(z) <= REACH) * np.exp(z**2 / 2) * math.sqrt(2 * math.pi) / (2 * REACH)
    with np.errstate(over="ignore", divide="ignore"):
        return z, 4 / (2 + ratios.mean(axis=1) + np.exp(np.log(ratios).sum(axis=1)))
