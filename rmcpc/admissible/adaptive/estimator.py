"""Estimators that choose their own simulations, near the edge of the admissible set."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmcpc.admissible.adaptive.edge import Edge, EdgeTracer
from rmcpc.admissible.adaptive.root_finding import RootFinder
from rmcpc.admissible.adaptive.scenario_fit import ScenarioFitter
from rmcpc.admissible.adaptive.scenarios import Scenarios
from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import OutOfBudget, RiskModel, RiskTask
from rmcpc.admissible.tails.edge_sites import scattered
from rmcpc.admissible.tails.failure_search import improved_law, tail_chance
from rmcpc.admissible.tails.survey import Survey, harm_at_sites, plain_search, relative_error, survey
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError

# The margin: this many standard errors of the risk, and at least this share of p.
DEVIATIONS = 2.0
# Where each decision is simulated its error is its own, and at some states it is well above the usual one.
CHECKED_DEVIATIONS = 3.0
LEAST_MARGIN = 0.01
# The standard error aimed at, and the least by which a model may miss its simulations, as shares of p.
ERROR, TOLERANCE = 0.01, 0.03
# Where each decision is simulated, time matters more: it gets up to these paths, unless this error needs more.
CHECKED_PATHS, CHECKED_ERROR = 4_096, 0.035
# The sites at which that error is measured: more where it is each decision's own, since a few states hold most of it.
ERROR_SITES, CHECKED_SITES = 8, 64
# What smoothing cannot correct, an edge's error from node to node, as a share of p times √paths.
ROUGHNESS = 0.3
MOST_INPUTS_ACROSS = 3
MOST_PATHS, MOST_NOISE, MOST_POOLED = 2**16, 2**22, 4e7
LEAST_BUDGET = 10_000
# Past this many tasks, each gets less.
MANY = 16
# The sites at which a model is screened on a few paths.
SCREENED = 2_048
# Direct simulation of a state outside the learned box aims at this share of p.
OUTSIDE_LEVEL = 0.85


@dataclass(frozen=True)
class Adaptive:
    """The default estimator. It spends simulations in rounds near the edge, and keeps a margin from its own error.

    `budget` caps the simulations for each distinct step, over all pieces and constraints. Without
    one, it spends what a margin of a few percent of p needs.
    """

    budget: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "budget", _checked_budget(self.budget))

    def fit(self, task: RiskTask) -> RiskModel:
        return _Learner(task, self.budget, None).learn()


@dataclass(frozen=True)
class GoldStandard:
    """A reference set: `Adaptive` with no margin, and `n_paths` importance-weighted paths at each site.

    `budget` caps the simulations for each distinct step, and so lowers the paths.
    """

    n_paths: int = 32_768
    budget: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_paths", count("n_paths", self.n_paths, least=256, most=2**20))
        object.__setattr__(self, "budget", _checked_budget(self.budget))

    def fit(self, task: RiskTask) -> RiskModel:
        paths = self.n_paths if task.peers <= MANY else max(self.n_paths // 4, 256)
        return _Learner(task, self.budget, paths).learn()


def _checked_budget(budget: int | None) -> int | None:
    return None if budget is None else count("budget", budget, least=LEAST_BUDGET)


@dataclass(frozen=True, eq=False)
class Learned:
    """A model with its direct simulation, which confirms each decision if `checked`; and what the next task can use."""

    model: Any
    direct: Simulated
    seen: Survey
    checked: bool = False
    tolerance: float = 0.0
    edge: Array | None = None

    def score(self, sites: Array) -> Array:
        return np.asarray((self.direct if self.checked else self.model).score(sites))

    def probability(self, sites: Array) -> Array:
        return self.direct.probability(sites)


def outside_check(task: RiskTask, seen: Survey) -> Simulated:
    """The direct simulation for a model that has none of its own. Tasks with one law share one sample."""
    previous = task.previous
    if (
        previous
        and previous.seen.law is seen.law
        and previous.seen.inputs.has_plateau == seen.inputs.has_plateau
    ):
        return replace(previous.direct, region=task.region, simulations=0)
    return seen.simulated(task, min(1024 * seen.paths_factor, _most_paths(task)), OUTSIDE_LEVEL * task.p)


def _most_paths(task: RiskTask) -> int:
    return min(MOST_PATHS, _power_of_two(MOST_NOISE / task.noise_dim))


def _power_of_two(most: float) -> int:
    return 2 ** int(np.log2(max(most, 32)))


class _Learner:
    """One task's fit. Given `paths`, it makes a reference, with no margin."""

    def __init__(self, task: RiskTask, budget: int | None, paths: int | None) -> None:
        self.task, self.budget, self.paths = task, budget, paths
        self.deviations = DEVIATIONS if paths is None else 0.0
        self.effort = 1 if task.suspects is None else 4
        task.budget = np.inf if budget is None else int(budget * task.share)
        self.screened = self.effort * int(
            np.clip(min(SCREENED * MANY / task.peers, task.budget / 1_000), 32, SCREENED)
        )

    def learn(self) -> Learned:
        try:
            return self._reused() or self._afresh()
        except OutOfBudget:
            raise InputError(
                f"a budget of {self.budget:,} is too small for this problem's pieces and constraints; "
                f"raise it to {4 * (self.budget or 0):,} or more, or leave it out"
            ) from None

    def _afresh(self) -> Learned:
        """The quickest model that proves accurate. If none does, the last one guides direct simulation."""
        task = self.task
        seen = survey(task)
        if not task.dim:
            direct = self._direct(seen)[0]
            return Learned(direct, direct, seen)
        tracer, signed = self._tracer(seen), not seen.inputs.has_plateau
        if tracer is not None and not task.distrusted:
            # An edge is always tabulated, which makes decisions quick; but with many inputs its table is coarse.
            coarse = len(tracer.across) > 2 or task.dim - len(task.region.low) > 1
            if signed and not self.budget and (coarse or self._is_additive(seen, tracer.sample)):
                learned = self._scenarios(seen, most=4 if coarse else 1)
                if not learned.checked and (coarse or learned.model.nodes or task.suspects is not None):
                    return learned
            if (edge := self._trace(tracer)) is not None:
                return Learned(edge, outside_check(task, seen), seen)
        if signed:
            return self._scenarios(seen, most=8 if self.budget else 16)
        if self.budget:
            raise InputError(
                "on a budget, a constraint that is not monotone needs an excess that varies where it is safe "
                "too: return the signed shortfall, or leave the budget out"
            )
        direct = self._direct(seen, checks=True)[0]
        guide = replace(direct, sample=direct.screen or direct.sample, screen=None)
        return Learned(guide, direct, seen, checked=True)

    def _reused(self) -> Learned | None:
        """The previous task's scenarios, if they pass the same tests here and its law covers the failures."""
        task, previous = self.task, self.task.previous
        if previous is None or previous.checked or self.budget or not isinstance(previous.model, Scenarios):
            return None
        seen, direct = previous.seen, replace(previous.direct, region=task.region, simulations=0)
        batch = int(np.clip(self.screened / 8, 12, 96))
        fitter = ScenarioFitter(
            task, seen.law, direct.sample, direct.level, previous.tolerance, batch, self.screened
        )
        tested = fitter.test(replace(previous.model, region=task.region), previous.edge)[0]
        if not tested.is_accurate:
            return None
        harm_at = harm_at_sites(task, tested.edge, tested.scores)
        search = tail_chance(task.problem, task.p), plain_search(task, shared=True), task.rng
        if improved_law(harm_at, np.arange(len(tested.edge)), seen.law, *search).law is not seen.law:
            return None
        model = fitter.with_nodes(tested)
        if previous.model.nodes and not model.nodes:
            return None
        # Among very many steps, the next is spared the search for an edge that has hardly moved.
        kept = fitter.is_brief and np.abs(tested.scores).max() < 5 * model.width
        return replace(previous, model=model, direct=direct, edge=tested.edge if kept else None)

    def _direct(self, seen: Survey, checks: bool = False) -> tuple[Simulated, float]:
        """Direct simulation on enough paths for the error aimed at, less its margin; and that error."""
        task, paths = self.task, self.paths or self.effort * 512 * seen.paths_factor
        if self.budget:
            sites = 150 if task.dim else 1.5
            paths = _power_of_two(
                min(self.paths or _most_paths(task), (task.budget - task.simulations) / sites)
            )
        measured = min(paths, 2048 * seen.paths_factor, _most_paths(task))
        error = relative_error(task, seen, measured, CHECKED_SITES if checks else ERROR_SITES)
        if not self.budget and not self.paths:
            close, rough = (
                _power_of_two(2 * measured * (error / aim) ** 1.6) for aim in (ERROR, CHECKED_ERROR)
            )
            wanted = self.effort * max(min(close, CHECKED_PATHS), rough) if checks else max(close, paths)
            paths = int(np.clip(wanted, 512, _most_paths(task)))
        # Quasi-random error falls a little faster than the square root.
        error *= (measured / paths) ** (0.5 if self.budget else 0.55)
        deviations = CHECKED_DEVIATIONS if checks else DEVIATIONS
        margin = max(deviations * error, LEAST_MARGIN) if self.deviations else 0
        direct = seen.simulated(task, paths, task.p * np.exp(-margin))
        if checks and direct.screen is not None:
            # A small screen may see no failure at all where the law suits a state poorly, and nothing else would.
            direct = replace(direct, screen=seen.law.draw(max(len(direct.screen), paths // 8), task.rng))
        return (replace(direct, screen=None) if self.budget else direct), error

    def _scenarios(self, seen: Survey, most: int) -> Learned:
        task, (direct, error) = self.task, self._direct(seen)
        batch, screened, sites = 96, self.screened, seen.sites
        if self.budget:
            left = task.budget - task.simulations
            batch = int(min(left / 4 / (len(direct.sample) + 2 * most * 13 + 200), 96)) + 1
            screened = max(int(left / 30 / (13 * most + 100)), batch)
            sites = np.vstack([sites, scattered(task, batch)])
        tolerance = max(TOLERANCE, 2.5 * error)
        fitter = ScenarioFitter(task, seen.law, direct.sample, direct.level, tolerance, batch, screened)
        tested = fitter.fit(sites, most)
        if self.budget:
            return Learned(tested.model, direct, seen)
        if not tested.is_accurate or task.distrusted:
            return Learned(
                replace(tested.model, margin=0.0), self._direct(seen, checks=True)[0], seen, checked=True
            )
        if error > 1.5 * ERROR and not self.paths:
            rows = int(min(seen.moment / ERROR**2, MOST_POOLED))
            tested = fitter.calibrated(tested, rows, DEVIATIONS)
        return Learned(fitter.with_nodes(tested), direct, seen, tolerance=tolerance)

    def _is_additive(self, seen: Survey, sample: TailSample) -> bool:
        """Whether the same paths are the worst all along the edge, as they are when the noise is simply added."""
        excess = self.task.excess_on(seen.sites[:32], sample.z)
        worst = np.argsort(excess[0])[-len(sample) // 4 :]
        return bool(np.all(np.diff(excess[:, worst], axis=1) >= -1e-9 * np.abs(excess).max()))

    def _tracer(self, seen: Survey) -> EdgeTracer | None:
        """A tracer of the edge, if one input is monotone and few others matter."""
        task, inputs = self.task, seen.inputs
        pull = inputs.effects * (inputs.safer != 0)
        # Decisions rest on the edge along a control, so a control is preferred unless it is feeble.
        pull[len(task.region.low) :] *= 10
        # Where failures lie in several directions, the grid's own noise is too rough to smooth over three inputs.
        most = MOST_INPUTS_ACROSS - (len(seen.law.shares) > 2)
        if not pull.any() or np.count_nonzero(inputs.effects) > most + 1:
            return None
        axis = int(pull.argmax())
        if pull[axis] < 0.2 * inputs.effects.max():
            return None
        across = tuple(int(other) for other in np.flatnonzero(inputs.effects) if other != axis)
        # An edge usually bends along one input, which takes most of the nodes.
        nodes = 30 + 14 * 6 ** max(len(across) - 1, 0)
        # A problem with many distinct steps gets fewer paths on each, and so a wider margin.
        wanted = self.paths or (512 if task.peers <= MANY else 256) * seen.paths_factor * self.effort
        paths = _power_of_two(min(wanted, (task.budget - task.simulations) / nodes / 2.1))
        level = task.p * np.exp(-ROUGHNESS * bool(self.deviations) / np.sqrt(paths / seen.paths_factor))
        return EdgeTracer(RootFinder(task, axis, int(inputs.safer[axis]), level), across, seen.law, paths)

    def _trace(self, tracer: EdgeTracer) -> Edge | None:
        task, paths = self.task, len(tracer.sample)
        passes = 60 * (3 if task.peers <= MANY else 1.75) ** min(len(tracer.across), 2)
        checking = (0.2 * task.budget if self.budget else paths * passes) * bool(self.deviations)
        like = None if self.budget or task.previous is None else task.previous.model
        return tracer.trace(max(0.025, 2.2 / np.sqrt(paths)), self.screened, checking, self.deviations, like)
