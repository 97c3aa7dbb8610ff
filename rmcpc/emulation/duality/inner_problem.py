"""The least sum of advantages on each path, for a planner who knows the path's noise.

Dynamic programming runs over the moved states. Only the sum is interpolated, never V, so the grid's
error is small where V is good. The same program on every other node, and with the search over the
controls stopped sooner, measures that error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.control_search import Candidates, by_piece, cheapest
from rmcpc.emulation.duality.moved_states import Grid, MovedStates, differ
from rmcpc.emulation.duality.penalty import Penalty
from rmcpc.model.policy import Policy, ask
from rmcpc.model.problem import simulate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

POLISH = 1e-3  # The last probes about the best control, as a share of its range.


class Sums(NamedTuple):
    """Sums of advantages from a step on: for each path, or at each node of each path."""

    fine: Array
    coarse: Array
    strays: Array  # steps at which the best plan leaves the grid


class _Ahead(NamedTuple):
    fine: Grid
    coarse: Grid
    sums: Sums


@dataclass(frozen=True, eq=False)
class InnerProblem:
    """`guide` is the policy whose values the penalty uses, and `visited` (paths, steps, states) where it goes."""

    moved: MovedStates
    penalty: Penalty
    guide: Policy
    admissible: AdmissibleSet | None
    visited: Array

    def solve(self, noise: Array, states: Array, draws: Callable[[int], tuple[Array, Array]]) -> Sums:
        """For paths with this noise (paths, steps, noise_dim), on which the guide passes through `states`."""
        ahead = None
        for n in reversed(range(1, noise.shape[1])):
            fine, coarse, places = self.moved.grids(states[:, n], self.visited[:, n])
            sums = _Step(
                self, n, fine.states(states[:, n]), noise[:, n], states[:, n + 1], draws(n), ahead
            ).best()
            ahead = _Ahead(
                fine, coarse, sums._replace(coarse=np.take_along_axis(sums.coarse, places, axis=1))
            )
        sums = _Step(self, 0, states[:, :1], noise[:, 0], states[:, 1], draws(0), ahead).best()
        return Sums(*(part[:, 0] for part in sums))


class _Step:
    """One step at every node of every path. It keeps the best that any admissible control has reached."""

    def __init__(
        self,
        inner: InnerProblem,
        n: int,
        nodes: Array,
        z: Array,
        following: Array,
        draws: tuple[Array, Array],
        ahead: _Ahead | None,
    ) -> None:
        self.inner, self.n, self.z, self.following, self.draws, self.ahead = (
            inner,
            n,
            z,
            following,
            draws,
            ahead,
        )
        self.layout, self.shape = inner.moved.layout, nodes.shape[:2]
        self.x, self.paths = nodes.reshape(-1, nodes.shape[2]), np.arange(len(nodes)).repeat(nodes.shape[1])
        self.values = inner.penalty.value(n, self.x)
        self.sums = Sums(*np.full((3, len(self.x)), np.inf))
        self.controls = np.empty((len(self.x), len(self.layout.problem.controls)))

    def best(self) -> Sums:
        layout, n, x, everyone = self.layout, self.n, self.x, np.arange(len(self.x))
        smooth = any(len(piece.free) for piece in layout.pieces)
        if smooth or self.inner.admissible:
            # Where nothing is admissible, this is the least risky control, as it is for any policy.
            self._keep(
                everyone, ask(layout.problem, self.inner.guide, n, x).controls, np.ones(len(x), dtype=bool)
            )
        cheapest(layout, n, x, self._judge, self._scores if self.inner.admissible else None)
        coarse = self.sums.coarse.copy()
        for given in list(by_piece(layout, n, x, self.controls)) if smooth else ():
            span, dim = layout.span(n, given.x, given.piece), given.positions.shape[1]
            for move in POLISH * np.vstack([np.eye(dim), -np.eye(dim)]):
                self._judge(given._replace(u=span.controls(np.clip(given.positions + move, 0, 1))))
        return Sums(*(part.reshape(self.shape) for part in self.sums._replace(coarse=coarse)))

    def _scores(self, given: Candidates) -> Array:
        if self.inner.admissible is None or not len(given.x):
            return np.zeros((len(given.x), 1))
        return self.inner.admissible.score(self.n, given.x, given.u)[:, None]

    def _judge(self, given: Candidates) -> Array:
        return self._keep(given.rows, given.u, self._scores(given)[:, 0] <= 0)

    def _keep(self, rows: Array, u: Array, allowed: Array) -> Array:
        x, paths = self.x[rows], self.paths[rows]
        advantages = self.inner.penalty.advantages(self.n, x, u, self.values[rows], self.draws, paths)
        later = self._later(x, u, paths)
        fine = advantages + later.fine
        np.minimum.at(self.sums.fine, rows[allowed], fine[allowed])
        np.minimum.at(self.sums.coarse, rows[allowed], (advantages + later.coarse)[allowed])
        best = allowed & (fine == self.sums.fine[rows])
        self.controls[rows[best]], self.sums.strays[rows[best]] = u[best], later.strays[best]
        return np.asarray(fine)

    def _later(self, x: Array, u: Array, paths: Array) -> Sums:
        if self.ahead is None:
            return Sums(*np.zeros((3, len(x))))
        problem, free = self.layout.problem, self.inner.moved.free
        reached = simulate(problem, self.n, x, u, self.z[paths]).state
        if (wrong := differ(reached[:, free], self.following[paths][:, free]).any(axis=0)).any():
            raise InputError(
                f"the controls move {list(problem.states)[free[wrong.argmax()]]} only rarely, as at step "
                f"{self.n}, so the grid of the lower bound leaves it out; no bound can be given for this problem"
            )
        fine, coarse, sums = self.ahead
        later, off = fine.read(sums.fine, paths, reached)
        return Sums(
            later,
            coarse.read(sums.coarse, paths, reached)[0],
            off + fine.read(sums.strays, paths, reached)[0],
        )
