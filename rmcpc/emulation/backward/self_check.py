"""How far a policy may be from the best, judged on its pilot paths."""

from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.control_search import Candidates, coarse_lattice
from rmcpc.emulation.backward.pilots import Task, Trial
from rmcpc.emulation.expected_values import Expectation
from rmcpc.evaluation.report import standard_error
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

# A gain, or a miss of the estimate, of this share of the cost calls for a warning.
POOR_GAIN, POOR_MISS = 0.03, 0.06
EXACT = 1e-4
CHECKED_STEPS, CHECKED_STATES = 6, 24
# Controls tried round the policy's own, for each free component; and the points of noise to pick one, and to judge it.
RIVALS, PICKING_POINTS, JUDGING_POINTS = 12, 32, 256
# The fewer points are too few where their errors add up to this share of the cost.
BLURRED = 0.08


class Verdict(NamedTuple):
    """`gain` is what one more step of policy improvement would save, and `estimate` the cost by the values."""

    cost: float
    error: float
    estimate: float
    gain: float
    chance: float  # how far the cost may lie from the estimate by chance
    needs_points: bool  # a few points of noise miss much of the cost, as they do a rare penalty

    @property
    def gain_share(self) -> float:
        return self.gain / self._scale

    @property
    def miss_share(self) -> float:
        return max(abs(self.estimate - self.cost) - self.chance, 0) / self._scale

    @property
    def doubt(self) -> float:
        """One or more calls for a warning."""
        return max(self.gain_share / POOR_GAIN, self.miss_share / POOR_MISS)

    @property
    def _scale(self) -> float:
        return max(abs(self.cost), self.chance / 3, 1e-300)

    def __str__(self) -> str:
        return (
            f"the cost is {self.cost:.5g} ± {self.error:.2g} on pilot paths, and {self.estimate:.5g} by the fitted "
            f"values; one more step of policy improvement would gain about {self.gain:.2g} ({self.gain_share:.1%})"
        )


class _Probe(NamedTuple):
    """Some decisions of one step, and their expected cost `own` by `judging`."""

    x: Array
    u: Array
    counted: Array
    picking: Expectation
    judging: Expectation
    own: Array


def judge(task: Task, trial: Trial) -> Verdict:
    """A policy's excess cost is the sum of its advantages along its own paths (Kakade and Langford, 2002).

    They are sampled at some steps. Each takes the true step over fresh noise, and then the fitted values.
    """
    steps, paths, onward = task.problem.n_steps, trial.paths, trial.result.onward
    rng = stream(task.seed, "check")
    weights = np.cumsum(task.discount ** np.arange(steps))
    checked = min(CHECKED_STEPS, steps)
    probes = []
    for n in np.searchsorted(weights, (np.arange(checked) + 0.5) / checked * weights[-1]).tolist():
        rows = rng.choice(len(trial.costs), CHECKED_STATES, replace=False)
        x, u = paths.states[rows, n], paths.controls[rows, n]
        picking, judging = (
            task.expectation(n, size, onward[n], rng) for size in (PICKING_POINTS, JUDGING_POINTS)
        )
        probes.append(_Probe(x, u, ~paths.infeasible[rows, n], picking, judging, judging.at(x, u)))
        task.simulations += len(x) * (PICKING_POINTS + 2 * JUDGING_POINTS)
    blur = np.mean([np.abs(each.picking.at(each.x, each.u) - each.own) for each in probes])
    needs_points = bool(weights[-1] * blur > BLURRED * np.abs(trial.costs).mean())
    gains = []
    for x, u, counted, picking, judging, own in probes:
        if needs_points:
            picking = task.expectation(picking.n, JUDGING_POINTS, picking.onward, rng)
        rivals = _best_rivals(task, picking.n, x, u, picking, rng)
        gains.append(np.maximum(own - judging.at(x, rivals), 0) * counted)
    starts, counts = np.unique(paths.states[:, 0], axis=0, return_counts=True)
    estimate = np.average(task.choose(0, starts, trial.result.continuations[0]).values, weights=counts)
    gain = float(weights[-1] * np.mean(gains))
    # A bad policy's wild paths must not widen its own tolerance, so they count only up to the estimate's size.
    error, tame = standard_error(trial.costs), np.clip(trial.costs, *np.quantile(trial.costs, [0.05, 0.95]))
    chance = 3 * min(error, max(standard_error(tame), abs(estimate)))
    if not tame.any() and task.repeats.is_noisy:
        # Where nearly every path is free, the cost lies in events that so few paths may all have missed.
        chance = max(chance, trial.result.spread / len(tame))
    return Verdict(float(trial.costs.mean()), error, float(estimate), gain, chance, needs_points)


def is_exact(task: Task, trial: Trial) -> bool:
    """Whether the values satisfy Bellman's equation along the pilot paths, so that more sites could add nothing."""
    rng, onward, paths = stream(task.seed, "exact"), trial.result.onward, trial.paths
    for n, value in enumerate(onward[:-1], 1):
        assert value is not None
        x, u = paths.states[:CHECKED_STATES, n], paths.controls[:CHECKED_STATES, n]
        fitted, true = value(x), task.expectation(n, 2 * PICKING_POINTS, onward[n], rng).at(x, u)
        if np.abs(fitted - true).mean() > EXACT * np.ptp(true):
            return False
    return len(onward) > 1 and judge(task, trial).gain_share < EXACT


def _best_rivals(
    task: Task, n: int, x: Array, u: Array, value: Expectation, rng: np.random.Generator
) -> Array:
    """The best admissible controls of a random search at all scales, which shares nothing with the policy's own."""
    best, least = u.copy(), value.at(x, u)
    for piece, span in enumerate(task.layout.spans(n, x)):
        dim, lattice = len(span.free), coarse_lattice(len(span.free))
        shape = (len(x), RIVALS * dim)
        near = 10 ** rng.uniform(-3.5, -0.5, (*shape, 1)) * rng.standard_normal((*shape, dim))
        tried = np.concatenate([span.positions(u)[:, None] + near, np.tile(lattice, (len(x), 1, 1))], axis=1)
        each = np.arange(len(x)).repeat(tried.shape[1])
        positions = np.clip(tried, 0, 1).reshape(len(each), dim)
        given = Candidates(piece, each, x[each], span.take(each).controls(positions), positions)
        rows = np.flatnonzero(span.available[each])
        if task.admissible is not None and len(rows):
            rows = rows[task.admissible.scores(n, given.take(rows)).max(axis=1) <= 0]
        values = np.full(len(each), np.inf)
        values[rows] = value(given.take(rows))
        task.simulations += len(rows) * len(value.weights)
        picks = values.reshape(len(x), -1).argmin(axis=1) + np.arange(len(x)) * tried.shape[1]
        wins = values[picks] < least
        best[wins], least[wins] = given.u[picks[wins]], values[picks[wins]]
    return best
