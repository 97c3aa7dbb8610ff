"""The game that a survey describes: quadratic costs and linear constraints, in the actors' steps.

Each actor's multipliers count as further decisions of that actor, so a Nash equilibrium solves one
variational inequality on a box. Leaders play that game with the followers' response substituted in.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.search.feasible_region import Region
from rmcpc.search.methods.newton import Move, off_crests
from rmcpc.search.quadratic_models import Survey
from rmcpc.search.result import Status, extent

MOST_PIVOTS = 500
BISECTIONS = 14


class _Play(NamedTuple):
    """Some actors' equilibrium, with the other coordinates held still."""

    step: Array  # (d,), zero for the others
    multipliers: Array  # (functions,)
    response: Array  # (d, d): how `step` changes with each of the other coordinates
    temptation: Array  # (d,): the move that each would clearly gain by alone; NaN on a crest
    free: Array  # the coordinates off their bounds, then the functions whose constraints bind


class Game:
    """`movers` names the actor of each coordinate, and `owners` that of each function; costs come first."""

    restoring = False

    def __init__(self, region: Region, movers: Array, owners: Array, leaders: Array) -> None:
        self.region = region
        self.movers = movers
        self.owners = owners
        self.leading = leaders[movers]
        self.is_cost = np.arange(len(owners)) < len(leaders)
        self.owned = movers[:, None] == owners  # (d, functions)
        self.weights = self.is_cost.astype(float)
        self.temptations: list[Array] = []

    def concerns(self) -> Array:
        return self.owned * self.weights

    def step(self, survey: Survey, move: Move) -> Array:
        followers = self._play(survey, move, ~self.leading)
        step, multipliers, temptation = followers.step, followers.multipliers, followers.temptation
        if self.leading.any():
            leaders = self._lead(survey, move, followers)
            moved = survey.moved(survey.x + leaders.step)
            reply = self._play(moved, move, ~self.leading)
            if (reply.free != followers.free).any():
                onward = self._lead(moved, move, reply).step
                if onward @ (leaders.step / move.reach**2) < 0:
                    leaders, reply = self._to_the_switch(survey, move, leaders, followers.free)
            step, multipliers = leaders.step + reply.step, leaders.multipliers + reply.multipliers
            temptation = temptation + leaders.temptation
        self.weights = (self.weights + self.is_cost + multipliers) / 2
        self.temptations.append(temptation)
        return step

    def verdict(self, path: Array, scale: Array) -> Status:
        """Whether, along the end of the path, some actor would still clearly gain by moving alone."""
        n_late = max(5, len(path) // 8)
        late, size = np.array(self.temptations[: len(path)][-n_late:]), extent(path, scale)
        tempted = np.abs(late) > 1e-3 * np.minimum(size, scale)
        roaming = path[-n_late:].std(axis=0) > 0.05 * size
        if (np.isnan(late).mean(axis=0) > 0.3).any() or (roaming & (tempted.mean(axis=0) > 0.3)).any():
            return "cycling"
        return "budget" if (np.abs((tempted * np.sign(late)).mean(axis=0)) > 0.7).any() else "converged"

    def _lead(self, survey: Survey, move: Move, followers: _Play) -> _Play:
        settled = survey.moved(survey.x + followers.step)
        return self._play(_through(settled, followers.response), move, self.leading)

    def _to_the_switch(self, survey: Survey, move: Move, leaders: _Play, free: Array) -> tuple[_Play, _Play]:
        """The leaders' step, cut where a follower meets or leaves a limit, as in pricing a rival out."""
        low, high = 0.0, 1.0
        for _ in range(BISECTIONS):
            share = (low + high) / 2
            reply = self._play(survey.moved(survey.x + share * leaders.step), move, ~self.leading)
            low, high = (share, high) if (reply.free == free).all() else (low, share)
        return leaders._replace(step=share * leaders.step, temptation=np.zeros(len(survey.x))), reply

    def _play(self, survey: Survey, move: Move, playing: Array) -> _Play:
        concerns, d = self.concerns(), len(survey.x)
        gradient = survey.slopes[self.movers, np.arange(d)]
        jacobian = np.einsum("iq,qij->ij", concerns, survey.hessians)
        doubt = (concerns * survey.curvatures_se.T).sum(axis=1)
        unconstrained = self.owned.sum(axis=1) == 1
        concave = unconstrained & (np.diag(jacobian) < -5 * doubt)
        lower, upper = off_crests(gradient, np.diag(jacobian) * concave, doubt, move)
        pull = np.abs(gradient) + np.abs(jacobian) @ move.reach
        floor = np.maximum(doubt, (1e-3 * np.abs(gradient) + 1e-6 * pull) / move.reach)
        diagonal = np.maximum(np.abs(np.diag(jacobian)), floor)
        np.fill_diagonal(jacobian, np.where(diagonal > 0, diagonal, 1.0))

        own = (self.owned * survey.slopes.T) * playing[:, None]
        grip = move.reach @ np.abs(own)  # how far each function's owner can change it in one step
        rules = np.flatnonzero(~self.is_cost & (grip > 0))
        # The multipliers' scale, from the costs alone: from the Lagrangian it would feed on itself.
        push = np.abs(gradient) + np.abs(survey.curvatures[self.movers, np.arange(d)]) * move.reach
        typical = ((push * move.reach) @ self.owned)[rules] / grip[rules]
        typical = np.where(typical > 0, typical, 1 / grip[rules])
        matrix = np.block(
            [[jacobian, own[:, rules]], [-survey.slopes[rules], np.diag(1e-7 * grip[rules] / typical)]]
        )
        field = np.concatenate([gradient, -np.minimum(survey.values[rules], grip[rules] / 2)])
        lower = np.concatenate([lower * playing, np.zeros(len(rules))])
        upper = np.concatenate([upper * playing, 100 * typical])
        units = np.concatenate([move.reach, typical])
        solution = _solve_on_box(matrix, field, lower, upper, units)

        # The reach is no real limit, so only the bounds stop a follower from responding.
        inside = (solution[:d] > self.region.low - survey.x) & (solution[:d] < self.region.high - survey.x)
        free = np.concatenate([inside & playing, solution[d:] > 0])
        response = np.zeros((len(field), d))
        response[free] = -_solve(matrix[np.ix_(free, free)], matrix[free, :d] * ~playing, units[free])
        multipliers = np.zeros(len(self.owners))
        multipliers[rules] = solution[d:]
        slope = gradient + own @ multipliers
        clear = np.abs(slope) > 5 * (concerns * survey.slopes_se.T).sum(axis=1)
        alone = np.clip(
            -slope * clear / np.diag(jacobian), self.region.low - survey.x, self.region.high - survey.x
        )
        held = clear & (alone == 0) & (np.abs(slope) > 1e-6 * pull)  # by a bound
        crest = concave & ~held & (self.region.low < self.region.high)
        temptation = np.where(playing, np.where(crest, np.nan, alone), 0.0)
        return _Play(
            solution[:d], multipliers, response[:d], temptation, np.append(free[:d], multipliers > 0)
        )


def _through(survey: Survey, response: Array) -> Survey:
    """The model as the leaders see it, with the followers moving along."""
    path = np.eye(len(response)) + response
    return replace(
        survey,
        slopes=survey.slopes @ path,
        slopes_se=survey.slopes_se @ np.abs(path),
        hessians=path.T @ survey.hessians @ path,
        curvatures_se=survey.curvatures_se @ path**2,
    )


def _solve_on_box(matrix: Array, field: Array, lower: Array, upper: Array, units: Array) -> Array:
    """The z in the box where each entry of field + matrix @ z is zero, or else pushes z against its bound.

    By principal pivoting: on all wrong entries at once, and then on the first only (Murty's rule).
    """
    fixed = lower == upper
    side = -fixed.astype(int)  # −1 on the lower bound, 1 on the upper, 0 between
    for pivots in range(MOST_PIVOTS):
        z, free = np.where(side < 0, lower, upper) * (side != 0), side == 0
        z[free] = -_solve(matrix[np.ix_(free, free)], (field + matrix @ z)[free, None], units[free])[:, 0]
        wanted = np.where(
            free, (z > upper).astype(int) - (z < lower), side * (side * (field + matrix @ z) <= 0)
        )
        wrong = np.flatnonzero((wanted != side) & ~fixed)
        if not len(wrong):
            break
        wrong = wrong if pivots < 10 else wrong[:1]
        side[wrong] = wanted[wrong]
    return np.clip(z, lower, upper)


def _solve(matrix: Array, right: Array, units: Array) -> Array:
    """Least squares, after scaling away the units of the decisions and of the costs."""
    scaled = matrix * units
    sizes = np.abs(scaled).max(axis=1, keepdims=True, initial=0.0)
    return units[:, None] * np.linalg.lstsq(scaled / sizes, right / sizes)[0]
