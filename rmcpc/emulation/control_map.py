"""An emulator of a policy's control map: no search over controls, and still admissible.

Proposed in the conclusion of Balata, Ludkovski, Maheshwari and Palczewski (2021). At each step a
regression tree follows the map's jumps, and a plane in each leaf follows its slopes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.admissible.learned import AdmissibleSet
from rmcpc.core.checks import Array, count
from rmcpc.core.compiled import compiled
from rmcpc.core.errors import InputError
from rmcpc.core.layout import Layout, Span, groups
from rmcpc.core.minimise import Candidates
from rmcpc.core.policy import Decision, checked_states
from rmcpc.core.problem import Problem
from rmcpc.core.progress import track
from rmcpc.core.streams import resolve_seed, stream
from rmcpc.emulation.on_paths import scattered
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.emulation.regressed import Describer
from rmcpc.evaluation.simulation import run_paths

NUDGE = 0.01
REPAIRS = 2


@dataclass(frozen=True, eq=False)
class ModelTree:
    """By node: its two children (-1 at a leaf), its split, and at a leaf the piece and the plane of its positions."""

    describe: Describer
    children: Array
    columns: Array
    thresholds: Array
    pieces: Array
    planes: Array  # (nodes, free components, 1 + inputs)

    @classmethod
    def fit(cls, describe: Describer, x: Array, pieces: Array, positions: Array) -> "ModelTree":
        from sklearn.tree import DecisionTreeRegressor

        inputs = describe(x)
        centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + 1e-300
        scaled = (inputs - centre) / scale
        labels = np.column_stack([pieces[:, None] == np.unique(pieces), positions])
        leaf = 2 + inputs.shape[1] * (3 if positions.shape[1] else 1)
        model = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0).fit(scaled, labels)
        tree = model.tree_
        winners = np.zeros(tree.node_count, dtype=np.int64)
        planes = np.zeros((tree.node_count, positions.shape[1], 1 + inputs.shape[1]))
        for node, rows in groups(model.apply(scaled)):
            winners[node] = np.bincount(pieces[rows]).argmax()
            rows = rows[pieces[rows] == winners[node]]
            middle, level = scaled[rows].mean(axis=0), positions[rows].mean(axis=0)
            offsets = scaled[rows] - middle
            gram = offsets.T @ offsets + 1e-4 * np.eye(len(middle))
            slopes = np.linalg.solve(gram, offsets.T @ (positions[rows] - level)).T / scale
            planes[node] = np.column_stack([level - slopes @ (centre + scale * middle), slopes])
        columns = np.maximum(tree.feature, 0)
        children = np.column_stack([tree.children_left, tree.children_right])
        return cls(
            describe, children, columns, centre[columns] + scale[columns] * tree.threshold, winners, planes
        )

    def __call__(self, x: Array) -> tuple[Array, Array]:
        inputs = np.require(self.describe(x), float, ["C", "W"])
        return _descend(inputs, self.children, self.columns, self.thresholds, self.pieces, self.planes)


@dataclass(frozen=True, eq=False, repr=False)
class Emulator:
    """It moves a control that is not admissible onto the edge; where that fails, the full `policy` decides."""

    policy: SolvedPolicy
    trees: list[ModelTree]
    seed: int

    @property
    def problem(self) -> Problem:
        return self.policy.problem

    @property
    def admissible(self) -> AdmissibleSet | None:
        return self.policy.admissible

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        x = checked_states(self.problem, n, states)
        pieces, positions = self.trees[n](x)
        u, settled = np.empty((len(x), len(self.problem.controls))), np.empty(len(x), dtype=bool)
        for piece, rows in groups(pieces):
            part = x.take(rows, axis=0)
            span = self.policy.layout.span(n, part, piece)
            placed = positions[rows, : len(span.free)]
            safe = self._repair(n, piece, part, span, placed)
            u[rows], settled[rows] = span.controls(placed), span.available & safe
        infeasible, rest = np.zeros(len(x), dtype=bool), np.flatnonzero(~settled)
        if len(rest):
            u[rest], infeasible[rest] = self.policy.decide(n, x[rest])
        return Decision(u, infeasible)

    def binds(self, n: int, states: Any) -> Array:
        return self.policy.binds(n, states)

    def _repair(self, n: int, piece: int, x: Array, span: Span, positions: Array) -> Array:
        """Take Newton steps on the worst score, in place, and say which rows end admissible."""
        admissible, dim = self.admissible, positions.shape[1]
        if admissible is None:
            return np.ones(len(x), dtype=bool)

        def candidates(rows: Array, at: Array) -> Candidates:
            return Candidates(piece, rows, x.take(rows, axis=0), span.take(rows).controls(at), at)

        rows = np.arange(len(x))
        scores = admissible.confirmed_scores(n, candidates(rows, positions))
        for _ in range(REPAIRS if dim else 0):
            rows = rows[scores[rows].max(axis=1) > 0]
            if not len(rows):
                break
            at, worst = positions[rows], scores[rows].argmax(axis=1)
            nudges = np.where(at > 0.5, -NUDGE, NUDGE)
            around = (at[:, None] + np.eye(dim + 1, dim) * nudges[:, None]).reshape(-1, dim)
            quick = admissible.scores(n, candidates(rows.repeat(dim + 1), around)).reshape(
                len(rows), dim + 1, -1
            )
            quick = quick[np.arange(len(rows)), :, worst]
            slopes = (quick[:, :-1] - quick[:, -1:]) / nudges
            slopes[((at <= 0) & (slopes > 0)) | ((at >= 1) & (slopes < 0))] = 0
            length = (1.02 * scores[rows, worst] + 1e-6 * np.abs(slopes).sum(axis=1)) / (
                (slopes**2).sum(axis=1) + 1e-30
            )
            positions[rows] = np.clip(at - length[:, None] * slopes, 0, 1)
            scores[rows] = admissible.confirmed_scores(n, candidates(rows, positions[rows]))
        return np.asarray(scores.max(axis=1) <= 0)

    def __repr__(self) -> str:
        return f"Emulator (seed {self.seed}) of a {self.policy!r}"


def emulate(
    policy: SolvedPolicy, sites: int = 10_000, seed: int | None = None, *, progress: bool = False
) -> Emulator:
    """Fit a quick stand-in for a policy from `solve`, on `sites` of its decisions at each step."""
    if not isinstance(policy, SolvedPolicy):
        raise InputError(f"emulate takes a policy that rmcpc.solve returned; got {type(policy).__name__}")
    layout, seed, sites = policy.layout, resolve_seed(seed), count("sites", sites, least=100, most=1_000_000)
    paths = run_paths(policy.problem, policy, min(sites, 1_000), seed, purpose="emulate", record=True).paths
    assert paths is not None
    trees, steps = [], policy.problem.n_steps
    for n in track(range(steps), "Emulating", steps, progress):
        rng = stream(seed, "emulate sites", n)
        visited = paths.states[rng.integers(len(paths.states), size=sites), n]
        x = scattered(layout, visited, rng)
        trees.append(
            ModelTree.fit(Describer.suited(layout, n, x), x, *_positions(layout, n, x, policy(n, x)))
        )
    return Emulator(policy, trees, seed)


def _positions(layout: Layout, n: int, x: Array, u: Array) -> tuple[Array, Array]:
    pieces = layout.piece_of(u)
    positions = np.zeros((len(x), max(len(piece.free) for piece in layout.pieces)))
    for piece, rows in groups(pieces):
        span = layout.span(n, x[rows], piece)
        positions[rows, : len(span.free)] = span.positions(u[rows])
    return pieces, positions


@compiled
def _descend(
    inputs: Array, children: Array, columns: Array, thresholds: Array, pieces: Array, planes: Array
) -> tuple[Array, Array]:
    chosen, positions = np.empty(len(inputs), dtype=np.int64), np.empty((len(inputs), planes.shape[1]))
    for row in range(len(inputs)):
        node = 0
        while children[node, 0] >= 0:
            node = children[node, int(inputs[row, columns[node]] > thresholds[node])]
        chosen[row] = pieces[node]
        for component in range(planes.shape[1]):
            position = planes[node, component, 0]
            for column in range(inputs.shape[1]):
                position += planes[node, component, column + 1] * inputs[row, column]
            positions[row, component] = min(max(position, 0.0), 1.0)
    return chosen, positions
