"""The least risky control, for states where the search found none admissible.

It comes from the simulator, since an estimator's scores need not rank controls that all fail. The
search is finer than the usual one, so it also finds a band of safe controls that is narrow.
"""

from functools import cache, partial

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.confirmation import slide_to_edge
from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import BATCH
from rmcpc.discretisation.control_search import Choice, Judge, by_piece, coarse_lattice, of_rows
from rmcpc.discretisation.partition import Layout, Span
from rmcpc.model.problem import Problem, harm, risk_levels
from rmcpc.numerics.quadrature import balanced_normals, sobol
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

PATHS = 64
# Controls tried with no noise, and the halvings of a pattern search about the best.
SCANNED, HALVINGS = 512, 9


@cache
def _plain(paths: int, dim: int) -> TailSample:
    return TailSample(balanced_normals(paths, dim, stream(0, "safest")), np.full(paths, 1 / paths))


@cache
def _scan(dim: int) -> Array:
    return sobol(SCANNED if dim else 1, dim, stream(0, "scan"))


def safest_controls(layout: Layout, n: int, x: Array, noisy: bool, fine: TailSample | None = None) -> Array:
    """Least in the risk relative to p, then in the mean excess; ties go to the larger control.

    A coarse lattice is tried on plain noise. Given the tail sample `fine`, a finer search follows on that.
    """
    problem = layout.problem
    rough = _plain(PATHS if noisy else 1, problem.noise_dim)
    best = np.zeros((len(x), len(problem.controls)))
    least = np.full((2, len(x)), np.inf)
    for span in layout.spans(n, x):
        if problem.larger_is_safer:
            u = span.high
            wins = span.available & ((u >= best).all(axis=1) | np.isinf(least[0]))
            best[wins], least[0, wins] = u[wins], 0
            continue
        available = np.flatnonzero(span.available)
        for start in range(0, len(available), 256):
            rows = available[start : start + 256]
            part = span.take(rows)
            positions, risk, depth = _safest_on_piece(problem, n, x[rows], part, rough, fine)
            wins = (risk < least[0, rows]) | ((risk == least[0, rows]) & (depth <= least[1, rows]))
            best[rows[wins]], least[:, rows[wins]] = part.controls(positions)[wins], (risk[wins], depth[wins])
    return best


def _safest_on_piece(
    problem: Problem, n: int, x: Array, span: Span, rough: TailSample, fine: TailSample | None
) -> tuple[Array, Array, Array]:
    dim, calm = len(span.free), _plain(1, problem.noise_dim)
    found = _least(problem, n, x, span, np.tile(coarse_lattice(dim), (len(x), 1, 1)), rough)
    if fine is None:
        return found
    calmest, calm_risks, _ = _least(problem, n, x, span, np.tile(_scan(dim), (len(x), 1, 1)), calm)
    found = _least(problem, n, x, span, np.stack([calmest, found[0]], axis=1), fine)
    # Where every control fails even with no noise, a finer search has little to gain.
    rows = np.flatnonzero(calm_risks <= len(risk_levels(problem)))
    x, span, moves = x[rows], span.take(rows), np.vstack([-np.eye(dim), np.eye(dim), np.zeros(dim)])
    for halving in range(HALVINGS if dim and len(rows) else 0):
        tried = np.clip(found[0][rows, None] + dim / 16 * 0.5**halving * moves, 0, 1)
        for whole, part in zip(found, _least(problem, n, x, span, tried, fine), strict=True):
            whole[rows] = part
    return found


def _least(
    problem: Problem, n: int, x: Array, span: Span, tried: Array, sample: TailSample
) -> tuple[Array, Array, Array]:
    """Of the positions (states, tries, free) the safest for each state, with its risk and its mean excess."""
    each, flat = np.arange(len(x)).repeat(tried.shape[1]), tried.reshape(len(x) * tried.shape[1], -1)
    states, u = x[each], span.take(each).controls(flat)
    risks, depths, size = np.empty(len(each)), np.empty(len(each)), max(BATCH // len(sample), 1)
    for start in range(0, len(each), size):
        rows = slice(start, start + size)
        excess = excess_on(problem, n, states[rows], u[rows], sample.z)
        ratios = np.einsum("spc,p->sc", harm(problem, excess), sample.weights) / risk_levels(problem)
        # With several constraints, those that can be kept count alike however well they are kept.
        counted = (ratios > 1) | (ratios.shape[1] == 1)
        risks[rows] = np.where(counted, ratios, 1).sum(axis=1)
        depths[rows] = np.where(counted, np.einsum("spc,p->sc", excess, sample.weights), 0).sum(axis=1)
    risk, depth = risks.reshape(len(x), -1), depths.reshape(len(x), -1)
    ranked = np.where(risk == risk.min(axis=1, keepdims=True), depth, np.inf)
    picks = np.arange(len(x)), tried.shape[1] - 1 - ranked[:, ::-1].argmin(axis=1)
    return tried[picks], risk[picks], depth[picks]


def rescue(
    admissible: AdmissibleSet, n: int, x: Array, value: Judge, choice: Choice, confirm: bool = True
) -> None:
    """Where `choice` has no admissible control, put the least risky one and its value in its place.

    If that control proves admissible after all, its risk is set to zero. Training, which leaves out
    `confirm`, makes do with a coarse search.
    """
    layout, stuck = admissible.layout, np.flatnonzero(choice.risks > 0)
    if not len(stuck):
        return
    stage = admissible.stage(n)
    u = safest_controls(layout, n, x[stuck], bool(stage.noisy), stage.screen if confirm else None)
    choice.controls[stuck] = u
    for given in by_piece(layout, n, x[stuck], u):
        choice.values[stuck[given.rows]] = of_rows(value, stuck)(given)
    if confirm and not layout.problem.larger_is_safer:
        found = stuck[admissible.worst_scores(n, x[stuck], u, confirm) <= 0]
        choice.risks[found] = 0
        slide_to_edge(layout, n, x, value, choice, found, partial(admissible.confirmed_scores, n))
