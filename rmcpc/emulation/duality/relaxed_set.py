"""A learned set that contains every admissible control, as plain simulation confirms.

A policy's own set is cautious, so a bound within it could exceed the true optimum. This one is learned
for a larger p. The controls that it only just excludes are then simulated, and must be above p.
"""

from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.training import learn
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.evaluation.harm_tally import Tally
from rmcpc.model.problem import Problem, risk_levels
from rmcpc.model.wrappers import Wrapper
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

FACTORS = (1.07, 1.15, 1.3, 2.0, 4.0)
STEPS, SITES, CHECKED = 12, 2_048, 256
HALVINGS = 10
BUDGET = 60_000_000
# A set passes if no excluded control is surely below p, and at most this share seem to be.
DOUBTFUL, SURELY = 0.02, 1e-5


@dataclass(eq=False)
class Loosened(Wrapper):
    """`problem`, with each p raised `factor` times."""

    factor: float

    def __post_init__(self) -> None:
        super().__post_init__()
        most = np.inf if self.severity is not None else (1 + np.array(risk_levels(self))) / 2
        self.p = np.minimum(self.factor * np.array(risk_levels(self)), most).tolist()


def relaxed_set(problem: Problem, visited: Array, seed: int, n_jobs: int) -> AdmissibleSet | None:
    """The tightest set that passes, whose problem is `Loosened`; None if none does."""
    for attempt, factor in enumerate(FACTORS):
        if BUDGET / CHECKED * min(risk_levels(problem)) * (factor - 1) ** 2 < 4 * factor:
            continue  # The check could not tell this factor from 1.
        admissible = learn(Loosened(problem, factor), seed=seed, n_jobs=n_jobs)
        excluded = _excluded(admissible, visited, stream(seed, "bound edge", attempt))
        if _all_unsafe(Tally(problem, excluded), seed, n_jobs):
            return admissible
    return None


def _excluded(admissible: AdmissibleSet, visited: Array, rng: np.random.Generator) -> Array:
    """Rows of (step, states, controls) that the set excludes: most on its edge, and some anywhere."""
    layout, rows = admissible.layout, []
    steps = rng.permutation(layout.problem.n_steps)[:STEPS].tolist()
    for n in steps:
        anywhere = layout.some_states(rng.random((SITES // 4, 1 + len(layout.low))))
        x = rng.permutation(np.vstack([anywhere, visited[rng.integers(len(visited), size=SITES), n]]))
        u = layout.some_controls(n, x, rng.random((len(x), 1 + len(layout.problem.controls))))
        sites, admitted, each = np.hstack([x, u]), admissible.admits(n, x, u), -(-CHECKED // len(steps))
        pairs = [np.empty((0, 2), dtype=int)]
        for _, same in groups(layout.cell_of(x) * len(layout.pieces) + layout.piece_of(u)):
            if admitted[same].any():
                outer = same[~admitted[same]]
                pairs.append(np.column_stack([rng.choice(same[admitted[same]], len(outer)), outer]))
        inside, outside = sites[rng.permutation(np.vstack(pairs))[:each].T]
        found = np.vstack([_edge(layout, admissible, n, inside, outside), sites[~admitted][: each // 4]])
        rows.append(np.column_stack([np.full(len(found), n), found]))
    return np.vstack(rows)


def _edge(layout: Layout, admissible: AdmissibleSet, n: int, inside: Array, outside: Array) -> Array:
    """The last excluded site on the way from each `outside` to its `inside`."""
    states = len(layout.problem.states)
    for _ in range(HALVINGS if len(inside) else 0):
        x, u = np.hsplit((inside + outside) / 2, [states])
        for piece, rows in groups(layout.piece_of(u)):
            span = layout.span(n, x[rows], piece)
            u[rows] = np.clip(u[rows], span.low, span.high)
        middle, admitted = np.hstack([x, u]), admissible.admits(n, x, u)[:, None]
        inside, outside = np.where(admitted, middle, inside), np.where(admitted, outside, middle)
    return outside


def _all_unsafe(tally: Tally, seed: int, n_jobs: int) -> bool:
    rows, paths, number = np.arange(len(tally.decisions)), 1_024, 0
    while len(rows) and tally.paths.sum() + len(rows) * paths <= BUDGET:
        tally.extend(rows, paths, (seed, "bound check", number), n_jobs)
        low, high = tally.bounds(rows, 0.01, SURELY)
        if (high < tally.p).all(axis=1).any():
            return False
        rows, paths, number = rows[(low <= tally.p).all(axis=1)], 2 * paths, number + 1
        if len(rows) <= DOUBTFUL * len(tally.decisions) and number > 4:
            break
    return bool(np.count_nonzero((tally.mean[rows] < tally.p).all(axis=1)) <= DOUBTFUL * len(tally.decisions))
