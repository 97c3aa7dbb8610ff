"""An emulator of a policy's control map: no search over controls, and still admissible.

Proposed in the conclusion of Balata, Ludkovski, Maheshwari and Palczewski (2021). At each step a
regression tree follows the map's jumps, and a plane in each leaf follows its slopes. Leaves
where that would cost too much, judged on fresh states, hand the decision back to the full policy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.control_search import Candidates, by_piece
from rmcpc.discretisation.partition import Layout, Span, groups
from rmcpc.emulation.backward.region import scattered
from rmcpc.emulation.continuation import choose, values_of
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.emulation.regressed_values import Describer
from rmcpc.evaluation.simulation import run_paths
from rmcpc.model.policy import Decision, checked_states
from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import discount_of
from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.compiled import compiled
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream

NUDGE = 0.01
REPAIRS = 2
DEFER = -1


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
        """Each state's leaf, and its positions there."""
        inputs = np.require(self.describe(x), float, ["C", "W"])
        return _descend(inputs, self.children, self.columns, self.thresholds, self.planes)


@dataclass(frozen=True, eq=False, repr=False)
class Emulator(Summarised):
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
        u, settled = self.emulated(n % len(self.trees), x)
        infeasible, rest = np.zeros(len(x), dtype=bool), np.flatnonzero(~settled)
        if len(rest):
            u[rest], infeasible[rest] = self.policy.decide(n, x[rest])
        return Decision(u, infeasible)

    def emulated(self, n: int, x: Array) -> tuple[Array, Array]:
        """The tree's controls, and which of them stand."""
        leaves, positions = self.trees[n](x)
        u, settled = np.zeros((len(x), len(self.problem.controls))), np.zeros(len(x), dtype=bool)
        for piece, rows in groups(self.trees[n].pieces[leaves]):
            if piece != DEFER:
                part = x.take(rows, axis=0)
                span = self.policy.layout.span(n, part, piece)
                placed = positions[rows, : len(span.free)]
                safe = self._repair(n, piece, part, span, placed)
                u[rows], settled[rows] = span.controls(placed), span.available & safe
        return u, settled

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
    policy: SolvedPolicy,
    sites: int = 10_000,
    seed: int | None = None,
    *,
    tolerance: float = 0.005,
    progress: bool = False,
) -> Emulator:
    """Fit a quick stand-in for a policy from `solve`, on `sites` of its decisions at each step.

    `tolerance` is the share of the policy's cost that it may give away, by the policy's own values.
    """
    if not isinstance(policy, SolvedPolicy):
        raise InputError(f"emulate takes a policy that rmcpc.solve returned; got {type(policy).__name__}")
    layout, steps, seed = policy.layout, len(policy.continuations), resolve_seed(seed)
    sites, tolerance = (
        count("sites", sites, least=100, most=1_000_000),
        number("tolerance", tolerance, least=0),
    )
    pilot = run_paths(policy.problem, policy, min(sites, 1_000), seed, purpose="emulate", record=True)
    assert pilot.paths is not None
    emulator, spread = Emulator(policy, [], seed), 0.5 * pilot.paths.states.std(axis=(0, 1))
    share = 1 / steps if pilot.warm_up is None else 1 - discount_of(policy.problem) or 1.0
    allowed = tolerance * abs(pilot.cost) * share / 2
    for n in track(range(steps), "Emulating", steps, progress):
        rng = stream(seed, "emulate sites", n)
        seen = pilot.paths.states[:, n:-1:steps]  # An endless run comes to this step in every period.
        visited = seen[rng.integers(pilot.n_paths, size=sites), rng.integers(seen.shape[1], size=sites)]
        x = scattered(layout, visited, rng, spread)
        u = choose(layout, n, x, policy.continuations[n], policy.admissible, confirm=False).controls
        emulator.trees.append(ModelTree.fit(Describer.suited(layout, n, x), x, *_positions(layout, n, x, u)))
        fresh = np.vstack([seen[:, -1], scattered(layout, visited[: sites // 2], rng, spread)])
        _defer_costly_leaves(emulator, n, fresh, allowed)
    return emulator


def _defer_costly_leaves(emulator: Emulator, n: int, x: Array, allowed: float) -> None:
    """Keep the leaves of least regret, as many as keep the mean regret within `allowed`."""
    policy, tree = emulator.policy, emulator.trees[n]
    u, settled = emulator.emulated(n, x)
    best = choose(policy.layout, n, x, policy.continuations[n], policy.admissible, confirm=False)
    regrets = np.zeros(len(x))
    regrets[settled] = (
        values_of(policy.layout, n, x[settled], u[settled], policy.continuations[n]) - best.values[settled]
    )
    leaves = tree(x)[0]
    totals = np.bincount(leaves, np.maximum(regrets, 0), len(tree.pieces))
    visits = np.bincount(leaves, minlength=len(tree.pieces))
    order = np.argsort(totals / np.maximum(visits, 1), kind="stable")
    tree.pieces[order[np.cumsum(totals[order]) > allowed * len(x)]] = DEFER
    tree.pieces[visits == 0] = DEFER


def _positions(layout: Layout, n: int, x: Array, u: Array) -> tuple[Array, Array]:
    pieces = np.empty(len(x), dtype=np.int64)
    positions = np.zeros((len(x), max(len(piece.free) for piece in layout.pieces)))
    for given in by_piece(layout, n, x, u):
        pieces[given.rows], positions[given.rows, : given.positions.shape[1]] = given.piece, given.positions
    return pieces, positions


@compiled
def _descend(
    inputs: Array, children: Array, columns: Array, thresholds: Array, planes: Array
) -> tuple[Array, Array]:
    leaves, positions = np.empty(len(inputs), dtype=np.int64), np.empty((len(inputs), planes.shape[1]))
    for row in range(len(inputs)):
        node = 0
        while children[node, 0] >= 0:
            node = children[node, int(inputs[row, columns[node]] > thresholds[node])]
        leaves[row] = node
        for component in range(planes.shape[1]):
            position = planes[node, component, 0]
            for column in range(inputs.shape[1]):
                position += planes[node, component, column + 1] * inputs[row, column]
            positions[row, component] = min(max(position, 0.0), 1.0)
    return leaves, positions
