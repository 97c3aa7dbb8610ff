"""The cheapest admissible control at many states at once, for any value and score functions.

On each piece a coarse lattice finds the basin, and a trust-region search refines it. The search probes
each axis both ways, and trades each pair of components against each other. The probes give a quadratic
model of the value and a linear one of the scores, whose solution lands on the edge of the admissible
set and slides along it. The trades also follow a kink in a sum of controls, where no single axis gains.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.partition import Layout, Span, groups, require_some_control
from rmcpc.numerics.multilinear import mesh
from rmcpc.numerics.trust_region import probe_moves, propose
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled
from rmcpc.runtime.errors import InputError

LATTICE_NODES = {0: 1, 1: 13, 2: 7, 3: 3}
MOST_COMPONENTS = 8
# The search stops at a step of this share of the control's size or of its range, whichever is less, down to a floor.
FINEST_STEP, LEAST_STEP = 2e-3, 1e-4
# A move that gains less than this share of the largest change probed does not keep the step long.
WORTHWHILE = 0.01
MOST_ROUNDS = 16
BATCH = 32_768


class Candidates(NamedTuple):
    """Controls to judge, all on one piece. `rows` says which of the given states each belongs to."""

    piece: int
    rows: Array
    x: Array
    u: Array
    positions: Array

    def take(self, rows: Array) -> "Candidates":
        return Candidates(self.piece, self.rows[rows], self.x[rows], self.u[rows], self.positions[rows])


class Choice(NamedTuple):
    """For each state: the control, its value, and its largest score, or 0 where it is admissible."""

    controls: Array
    values: Array
    risks: Array

    def put(self, rows: Array, other: "Choice") -> None:
        self.controls[rows], self.values[rows], self.risks[rows] = other


Judge = Callable[[Candidates], Array]


def by_piece(layout: Layout, n: int, x: Array, u: Array) -> Iterator[Candidates]:
    """Given controls, as candidates."""
    for piece, rows in groups(layout.piece_of(u)):
        states, controls = x.take(rows, 0), u.take(rows, 0)
        yield Candidates(piece, rows, states, controls, layout.span(n, states, piece).positions(controls))


def of_rows(judge: Judge, rows: Array) -> Judge:
    """The same judge, for a search over only these rows of the states that it knows."""
    return lambda given: judge(given._replace(rows=rows[given.rows]))


def cheapest(
    layout: Layout, n: int, x: Array, value: Judge, scores: Judge | None = None, rounds: int = MOST_ROUNDS
) -> Choice:
    """Minimise `value` (K,) where all `scores` (K, constraints) are <= 0; failing that, the largest score."""
    best = Choice(np.zeros((len(x), len(layout.problem.controls))), *np.full((2, len(x)), np.inf))
    for piece, span in enumerate(layout.spans(n, x)):
        dim = len(span.free)
        if dim > MOST_COMPONENTS:
            raise InputError(
                f"{dim} continuous controls are past the limit of {MOST_COMPONENTS}; merge some, or use rmcpc.cfa"
            )
        lattice = coarse_lattice(dim)
        available, size = np.flatnonzero(span.available), 2 * BATCH // (dim * dim + dim + 2)
        for start in range(0, len(available), size):
            rows = available[start : start + size]
            search = _Search(piece, rows, x.take(rows, 0), span.take(rows), value, scores)
            search.scan(lattice)
            if dim:
                search.refine(1 / (LATTICE_NODES.get(dim, 3) - 1) / min(rounds, 2), rounds)
            wins = _beats(search.values, search.risks, best.values[rows], best.risks[rows])
            controls = search.span.controls(search.positions)
            best.put(rows[wins], Choice(controls[wins], search.values[wins], search.risks[wins]))
    require_some_control(n, x, np.isfinite(best.risks))
    return best


def coarse_lattice(dim: int) -> Array:
    """Positions to scan first: a grid, or in many dimensions the corners and a cross through the centre."""
    if dim in LATTICE_NODES:
        return mesh([np.linspace(0, 1, LATTICE_NODES[dim])] * dim)
    cross = 0.5 + np.vstack([np.zeros(dim), -np.eye(dim), np.eye(dim)]) / 2
    return np.vstack([cross, mesh([np.array([0.0, 1.0])] * dim)])


def usual_tries(layout: Layout) -> int:
    """About how many controls one search judges."""
    dims = [len(piece.free) for piece in layout.pieces]
    return sum(len(coarse_lattice(dim)) + 6 * (dim * dim + dim + (dim > 0)) for dim in dims)


def _beats(values: Array, risks: Array, other_values: Array, other_risks: Array) -> Array:
    return (risks < other_risks) | ((risks == other_risks) & (values < other_values))


class _Search:
    """The best position so far for each of a batch of states, on one piece."""

    def __init__(
        self, piece: int, rows: Array, x: Array, span: Span, value: Judge, scores: Judge | None
    ) -> None:
        self.piece, self.rows, self.x, self.span = piece, rows, x, span
        self.value, self.score = value, scores
        self.positions = np.zeros((len(x), len(span.free)))
        self.values, self.risks = np.full((2, len(x)), np.inf)
        self.scores = np.empty((len(x), 0))

    def scan(self, lattice: Array) -> None:
        everyone = np.arange(len(self.x))
        for part in np.array_split(lattice, min(len(lattice), -(-len(lattice) * len(self.x) // BATCH))):
            self.attempt(everyone, np.tile(part, (len(self.x), 1, 1)))

    def refine(self, step: float, rounds: int) -> None:
        moves, widths = probe_moves(len(self.span.free)), (self.span.high - self.span.low)[:, self.span.free]
        # Components of like size move by equal amounts, so that a trade keeps their sum.
        strides = np.minimum((widths.max(axis=1, keepdims=True) + 1e-100) / (widths + 1e-100), 4)
        origins = self.span.low[:, self.span.free] / (widths + 1e-100)
        active, steps = np.arange(len(self.x)), np.full(len(self.x), step)
        for _ in range(rounds):
            centre, value, score = self.positions[active], self.values[active], self.scores[active]
            reach, unsafe = steps[:, None] * strides[active], self.risks[active] > 0
            values, scores = self.attempt(active, _around(centre, reach, moves))
            model = centre, reach, values - value[:, None], scores - score[:, None]
            proposal, expected = propose(*model, score)
            aimed = (np.abs(proposal - centre) / reach).max(axis=1)
            fresh = np.flatnonzero(aimed > 0)
            reached = self.attempt(active[fresh], proposal[fresh, None])[1][:, 0]
            # Where curvature carried the proposal over the edge, aim again with the miss added.
            over = (reached > 0).any(axis=1)
            again, miss = fresh[over], np.maximum(reached[over] - expected[fresh[over]], 0)
            score[again] += 1.2 * miss
            proposal = propose(*(part[again] for part in (*model, score)))[0]
            self.attempt(active[again], proposal[:, None])
            moved = (np.abs(self.positions[active] - centre) / reach).max(axis=1)
            worthwhile = (value - self.values[active] > WORTHWHILE * np.abs(model[2]).max(axis=1)) | unsafe
            factors = np.where((moved > 0.9) & worthwhile, 1.5, np.where(moved > 0.2, 0.35, 0.2))
            # Where a model of both sides asks for next to no move, the search has next to converged.
            settled = ((centre > 0) & (centre < 1)).all(axis=1) & (moved <= 2 * aimed) & ~unsafe
            factors[settled] = np.minimum(factors, 4 * aimed)[settled]
            steps = np.minimum(steps * factors, step)
            sizes = np.abs(origins[active] + self.positions[active]).max(axis=1) * (self.risks[active] == 0)
            going = steps > np.clip(FINEST_STEP * sizes, LEAST_STEP, FINEST_STEP)
            active, steps = active[going], steps[going]
            if not len(active):
                break

    def attempt(self, members: Array, positions: Array) -> tuple[Array, Array]:
        """Judge positions (members, tries, dim), keep any that is better, and return values and scores."""
        count, tries, dim = positions.shape
        if not count:
            return np.empty((0, tries)), np.empty((0, tries, self.scores.shape[1]))
        each, flat = members.repeat(tries), positions.reshape(count * tries, dim)
        u = self.span.take(each).controls(flat)
        candidates = Candidates(self.piece, self.rows[each], self.x.take(each, 0), u, flat)
        values = np.ascontiguousarray(self.value(candidates), dtype=float).reshape(count, tries)
        scores = np.empty((count * tries, 0)) if self.score is None else self.score(candidates)
        scores = np.ascontiguousarray(scores).reshape(count, tries, scores.shape[1])
        if self.scores.shape[1] != scores.shape[2]:
            self.scores = np.empty((len(self.x), scores.shape[2]))
        tried = np.ascontiguousarray(positions), values, scores
        _keep_best(members, *tried, self.positions, self.values, self.scores, self.risks)
        return values, scores


def _around(centres: Array, reach: Array, moves: Array) -> Array:
    points = np.tile(reach, len(moves)) * moves.ravel()
    points += np.tile(centres, len(moves))
    return np.clip(points, 0, 1, out=points).reshape(len(centres), *moves.shape)


@compiled
def _keep_best(
    members: Array,
    positions: Array,
    values: Array,
    scores: Array,
    best_positions: Array,
    best_values: Array,
    best_scores: Array,
    best_risks: Array,
) -> None:
    for i, row in enumerate(members):
        for attempt in range(values.shape[1]):
            risk = 0.0
            for constraint in range(scores.shape[2]):
                risk = max(risk, scores[i, attempt, constraint])
            if risk < best_risks[row] or (risk == best_risks[row] and values[i, attempt] < best_values[row]):
                best_risks[row], best_values[row] = risk, values[i, attempt]
                for axis in range(positions.shape[2]):
                    best_positions[row, axis] = positions[i, attempt, axis]
                for constraint in range(scores.shape[2]):
                    best_scores[row, constraint] = scores[i, attempt, constraint]
