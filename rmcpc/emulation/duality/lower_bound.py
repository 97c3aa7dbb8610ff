"""`lower_bound`: a cost that no policy beats, and a policy's gap to it."""

import contextlib
import math
import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from rmcpc.discretisation.control_search import coarse_lattice
from rmcpc.discretisation.partition import Layout
from rmcpc.emulation.duality.guides import Guide, given_guide, solved_guide
from rmcpc.emulation.duality.inner_problem import InnerProblem
from rmcpc.emulation.duality.moved_states import MovedStates
from rmcpc.emulation.duality.penalty import Penalty
from rmcpc.emulation.duality.relaxed_set import Loosened, relaxed_set
from rmcpc.evaluation.report import Paths, standard_error
from rmcpc.evaluation.simulation import run_paths
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, risk_levels, validate
from rmcpc.model.wrappers import Endless
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised, with_error
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream

# Simulations by default. Past two continuous states V is a regression, which is far slower to read.
BUDGET, REGRESSED_BUDGET = 50_000_000, 12_000_000
# For the inner problem, and for each policy's cost.
LEAST_PATHS, MOST_PATHS = (24, 200), (4_000, 16_000)
PILOT_PATHS = 500
# A first stage spends this share of the budget, and is the last if its standard errors are this small.
FIRST_SHARE, PRECISE = 0.1, 3e-4
LEAST_DRAWS, MOST_DRAWS = 16, 64
TASKS = 2
COST_SHARE = 0.15  # of the budget, for each policy's cost
# The grid's allowance is this many times the change on halving it: enough for an error of order 0.6 or more.
SAFETY = 2.0
MOST_STRAYS = 0.01
# Where foresight gains this share of the cost, a solve with so much effort may give a tighter bound.
LOOSE, MORE_EFFORT = 0.005, 8


@dataclass(frozen=True, eq=False, repr=False)
class LowerBound(Summarised):
    """No policy that keeps the constraint has an expected cost below `value`, up to its standard error `se`.

    `cost` is the given policy's expected cost. `grid_error` has already been taken off `value`.
    `relaxation` is the multiple of p that the bound allowed: infinite if it had to drop the constraint.
    """

    value: float
    se: float
    cost: float
    cost_se: float
    gap_se: float
    grid_error: float
    relaxation: float
    n_paths: int
    seed: int

    @property
    def gap(self) -> float:
        """How far the policy's cost is above the bound, as a share of the bound's size."""
        return _share(self.cost - self.value, self.value)

    @property
    def verdict(self) -> str:
        """The gap in words."""
        if self.gap < -4 * self.gap_se - 1e-9:
            return "cheaper than any policy that keeps the constraint, so it breaks it: see rmcpc.audit"
        return f"within {100 * max(self.gap, 0):.2f}% of the best possible (standard error {100 * self.gap_se:.2f}%)"

    def to_dict(self) -> dict[str, float]:
        """Every figure by name."""
        return {**vars(self), "gap": self.gap}

    def __repr__(self) -> str:
        lines = [
            f"lower bound: {with_error(self.value, self.se)} on {self.n_paths:,} paths (seed {self.seed})",
            f"the policy's cost: {with_error(self.cost, self.cost_se)}",
            f"the policy is {self.verdict}",
        ]
        if math.isinf(self.relaxation):
            lines.append(
                "the bound ignores the constraint, since no learned set was shown to contain the true one"
            )
        return "\n".join(lines)


def lower_bound(
    problem: Problem,
    policy: Policy,
    seed: int | None = None,
    *,
    budget: int | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> LowerBound:
    """Bound the least possible cost from below, and so say how far `policy` is from the best.

    It uses information relaxation with a martingale penalty (Brown, Smith and Sun 2010). The penalty
    comes from `policy.value`. If the policy has none, or the problem has a constraint, it comes from
    a new solve, with p slightly raised. Poor values loosen the bound, but it stays a bound.
    `budget` is about how many simulations to spend on it. Without one, a loose bound is tried again
    with values solved at more effort. The controls may move at most two continuous states.
    """
    validate(problem)
    seed = resolve_seed(seed)
    _require_finite_and_whole(problem, seed)
    moved = MovedStates.of(Layout(problem))
    draws, sizes = _sizes(moved, budget)
    admissible, constrained = None, bool(risk_levels(problem))
    if constrained:
        admissible = relaxed_set(problem, _paths(problem, policy, seed).states, seed, n_jobs)

    def begun(guide: Guide) -> _Estimate:
        pilot = _paths(problem, guide.policy, seed)
        penalty = Penalty.along(problem, guide.value, draws, pilot)
        estimate = _Estimate(
            InnerProblem(moved, penalty, guide.policy, admissible, pilot.states), policy, seed
        )
        estimate.extend(sizes[0], n_jobs, progress)
        return estimate

    has_values = hasattr(policy, "value") and not constrained
    best = begun(given_guide(policy) if has_values else solved_guide(problem, admissible, 1, seed, n_jobs))
    if budget is None and best.slack > LOOSE:
        with contextlib.suppress(InputError):  # The policy's own values may go where `solve` cannot.
            sharper = begun(solved_guide(problem, admissible, MORE_EFFORT, seed, n_jobs))
            best = max(best, sharper, key=lambda each: each.bound.value - 2 * each.bound.se)
    if len(sizes) > 1 and max(_share(best.bound.se, best.bound.value), best.bound.gap_se) > PRECISE:
        best.extend(sizes[1], n_jobs, progress)
    if (strays := best.plans[-1].mean() / problem.n_steps) > MOST_STRAYS:
        raise InputError(
            f"the best plans leave the states' declared spaces in {strays:.0%} of steps, where the lower "
            "bound has no grid; widen the intervals, or keep the states within them"
        )
    return best.bound


class _Estimate:
    """Sums of advantages under one guide. `plans` has the rows of `_foresight`.

    `costs` has a row for the guide, and then one for the policy if that is another.
    """

    def __init__(self, inner: InnerProblem, policy: Policy, seed: int) -> None:
        self.inner, self.seed = inner, seed
        self.policies = [policy] if inner.guide is policy else [inner.guide, policy]
        self.plans, self.costs = np.empty((4, 0)), np.empty((len(self.policies), 0))
        self.start = float(inner.penalty.value(0, inner.visited[:1, 0])[0])

    def extend(self, sizes: list[int], n_jobs: int, progress: bool) -> None:
        (n_paths, cost_paths), done = sizes, self.plans.shape[1]
        rough = replace(self.inner.penalty, size=LEAST_DRAWS)  # A cost gains more from paths than from draws.
        keys = [(self.seed, "bound", done, lot) for lot in range(TASKS)]
        tasks = [partial(_foresight, self.inner, n_paths // TASKS, key) for key in keys]
        tasks += [
            partial(_costs, rough, each, cost_paths, (self.seed, "bound cost", done))
            for each in self.policies
        ]
        sums = list(track(parallel_map(operator.call, tasks, n_jobs), "Bounding", len(tasks), progress))
        self.plans, self.costs = np.hstack([self.plans, *sums[:TASKS]]), np.hstack([self.costs, sums[TASKS:]])

    @property
    def slack(self) -> float:
        """What foresight gains on the guide, as a share of the bound. Better values make it less."""
        return _share(float(np.mean(self.plans[0] - self.plans[1])), self.bound.value)

    @property
    def bound(self) -> LowerBound:
        (own, fine, coarse, _), costs = self.plans, self.costs[-1]
        allowance = SAFETY * (coarse - fine) * np.sign(np.mean(coarse - fine))
        # The guide's cost on the same paths is a control variate, unless its values are too poor for that.
        paired = np.var(fine - own) < np.var(fine)
        sums, known = fine - allowance - paired * own, paired * self.costs[0]
        value = self.start + float(sums.mean() + known.mean())
        if self.inner.admissible:
            relaxation = cast(Loosened, self.inner.admissible.problem).factor
        else:
            relaxation = math.inf if risk_levels(self.inner.penalty.problem) else 1.0
        return LowerBound(
            value=value,
            se=math.hypot(standard_error(sums), standard_error(known)),
            cost=self.start + float(costs.mean()),
            cost_se=standard_error(costs),
            gap_se=_share(math.hypot(standard_error(sums), standard_error(costs - known)), value),
            grid_error=float(allowance.mean()),
            relaxation=relaxation,
            n_paths=len(sums),
            seed=self.seed,
        )


def _require_finite_and_whole(problem: Problem, seed: int) -> None:
    if isinstance(problem, Endless):
        raise InputError(
            "a lower bound plans each path to its end, and an endless problem has none; bound a run of "
            "fixed length instead, with rmcpc.lower_bound(problem.problem, ...) and a policy solved for that"
        )
    if problem.stand_in(seed) is not None:
        raise InputError(
            f"{type(problem).__name__} is solved through a smaller stand-in, so there are no values of its own "
            "states to build a penalty from; rmcpc.cfa.hindsight gives a looser bound for a linear problem"
        )


def _sizes(moved: MovedStates, budget: int | None) -> tuple[int, list[list[int]]]:
    """Draws for each mean; and for each stage, paths of the inner problem and paths for each policy's cost."""
    layout, steps = moved.layout, moved.layout.problem.n_steps
    free = [len(piece.free) for piece in layout.pieces]
    # About as many controls as the search tries at a node.
    tried = sum(len(coarse_lattice(dim)) + 12 * dim**2 for dim in free)
    work = steps * moved.n_nodes * tried
    least = work * LEAST_PATHS[0] * (LEAST_DRAWS if layout.problem.noise_dim else 1)
    usual = BUDGET if len(layout.continuous) <= 2 else REGRESSED_BUDGET // (10 if any(free) else 1)
    if budget is None and least > 6 * max(usual, REGRESSED_BUDGET):
        raise InputError(
            f"a lower bound needs {least:,} simulations, for {steps:,} steps, {moved.n_nodes:,} nodes of the states "
            f"that the controls move, and {tried:,} controls; pass budget={least} to wait for it, or shorten the run"
        )
    budget = usual if budget is None else count("budget", budget)
    draws = int(np.clip(2 ** math.floor(math.log2(max(budget / work, 1)) / 2), LEAST_DRAWS, MOST_DRAWS))
    totals = np.clip(
        [budget / (work * draws), COST_SHARE * budget / (steps * LEAST_DRAWS)], LEAST_PATHS, MOST_PATHS
    )
    first = np.maximum(FIRST_SHARE * totals, LEAST_PATHS)
    stages = [first, totals - first] if (totals > 1.5 * first).all() else [totals]
    return draws, np.array(stages, dtype=int).tolist()


def _paths(problem: Problem, policy: Policy, seed: int | None, noise: Array | None = None) -> Paths:
    size = PILOT_PATHS if noise is None else None
    paths = run_paths(problem, policy, size, seed, purpose="bound pilot", noise=noise, record=True).paths
    assert paths is not None
    return paths


def _followed(penalty: Penalty, policy: Policy, size: int, key: Any) -> tuple[Array, Array, Array, Any]:
    """The policy's sum of advantages on fresh paths, with their noise, their states and their inner draws."""
    problem = penalty.problem
    noise = stream(*key).standard_normal((size, problem.n_steps, problem.noise_dim))
    paths, sums = _paths(problem, policy, None, noise), np.zeros(size)

    def draws(n: int) -> tuple[Array, Array]:
        return penalty.draws(n, size, stream(*key, n))

    for n in range(problem.n_steps):
        x = paths.states[:, n]
        sums += penalty.advantages(n, x, paths.controls[:, n], penalty.value(n, x), draws(n), np.arange(size))
    return sums, noise, paths.states, draws


def _costs(penalty: Penalty, policy: Policy, size: int, key: Any) -> Array:
    return _followed(penalty, policy, size, key)[0]


def _foresight(inner: InnerProblem, size: int, key: Any) -> Array:
    """For each path: the guide's sum, the least sum on the fine and on the coarse grid, and steps off the grid."""
    own, noise, states, draws = _followed(inner.penalty, inner.guide, size, key)
    return np.array([own, *inner.solve(noise, states, draws)])


def _share(part: float, whole: float) -> float:
    return part / abs(whole) if whole else math.copysign(math.inf, part) if part else 0.0
