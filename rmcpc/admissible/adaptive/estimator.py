"""Estimators that choose their own simulations, near the edge of the admissible set."""

from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.adaptive.edge import EdgeTracer
from rmcpc.admissible.adaptive.offset import fit_offset, near_edge
from rmcpc.admissible.adaptive.root_finding import OutOfBudget, RootFinder
from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.importance_sampling import relative_error
from rmcpc.admissible.protocol import RiskModel, RiskTask
from rmcpc.admissible.screening import Screening, screen_inputs
from rmcpc.discretisation.resolution import table_resolution
from rmcpc.runtime.checks import count
from rmcpc.runtime.errors import InputError

# The margin: this many standard errors of the risk, and at least this share of p.
DEVIATIONS = 2.0
LEAST_MARGIN = 0.01
# What smoothing cannot correct, the edge's error from node to node, as a share of p times √paths.
ROUGHNESS = 0.3
MOST_INPUTS_ACROSS = 3
TABLE_SIMULATIONS = 50e6
LEAST_BUDGET = 10_000


@dataclass(frozen=True)
class Adaptive:
    """The default estimator. It spends simulations in rounds near the edge, and keeps a margin from its own error.

    `budget` caps the simulations for each distinct step, over all pieces and constraints. Without
    one, it spends what a margin of a few percent of p needs.
    """

    budget: int | None = None

    def __post_init__(self) -> None:
        if self.budget is not None:
            object.__setattr__(self, "budget", count("budget", self.budget, least=LEAST_BUDGET))

    def fit(self, task: RiskTask) -> RiskModel:
        budget = np.inf if self.budget is None else self.budget * task.share
        try:
            return self._fit(task, budget)
        except OutOfBudget:
            raise InputError(
                f"a budget of {self.budget:,} is too small for this problem's pieces and constraints; "
                f"raise it to {4 * (self.budget or 0):,} or more, or leave it out"
            ) from None

    def _fit(self, task: RiskTask, budget: float) -> RiskModel:
        seen = screen_inputs(task, int(np.clip(budget / 40 / (task.dim + 2), 64, 1024)))
        # A problem with many distinct steps gets fewer paths on each, and so a wider margin.
        paths = 512 if task.peers <= 16 else 256
        tracer = _tracer(task, seen, budget, paths, ROUGHNESS)
        if tracer is not None:
            checking = 0.2 * budget if self.budget else paths * 60 * 3 ** min(len(tracer.across), 2)
            return tracer.trace(2.2 / np.sqrt(len(tracer.sample)), checking, DEVIATIONS)
        if self.budget is not None:
            if seen.has_plateau:
                raise InputError(
                    "on a budget, a constraint that is not monotone needs an excess that varies where it is safe "
                    "too: return the signed shortfall, or leave the budget out"
                )
            return fit_offset(task, seen, budget, None)
        resolution = table_resolution(task.region.layout)
        if resolution is not None:
            # About one node in ten of the table is near enough to the edge to get every path.
            states = len(task.region.low)
            nodes = resolution.states**states * resolution.controls ** (task.dim - states)
            paths = 2 ** int(np.log2(np.clip(TABLE_SIMULATIONS / (nodes / 10) / task.peers, 256, 16_384)))
        direct = _direct(task, seen, paths, DEVIATIONS)
        if task.dim == 0 or seen.has_plateau or resolution is not None:
            return direct
        return fit_offset(task, seen, 500_000 if task.peers <= 16 else 100_000, direct)


@dataclass(frozen=True)
class GoldStandard:
    """A reference set with no margin, from `n_paths` importance-weighted paths at each node.

    Where an input makes every path safer, the edge is the quantile of each path's least safe
    value. Elsewhere it is nested simulation, on a quarter of the paths.
    """

    n_paths: int = 32_768

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_paths", count("n_paths", self.n_paths, least=256, most=2**20))

    def fit(self, task: RiskTask) -> RiskModel:
        seen = screen_inputs(task, 4096)
        paths = self.n_paths if task.peers <= 16 else max(self.n_paths // 4, 256)
        tracer = _tracer(task, seen, np.inf, paths, 0.0)
        if tracer is not None:
            return tracer.trace(tolerance=max(0.025, 2.2 / np.sqrt(paths)), checking=0, deviations=0)
        return _direct(task, seen, paths // 4, 0.0)


def _tracer(
    task: RiskTask, seen: Screening, budget: float, paths: int, roughness: float
) -> EdgeTracer | None:
    """A tracer of the edge, if one input is monotone and few others matter."""
    pull = seen.effects * (seen.safer != 0)
    # Decisions rest on the edge along a control, so a control is preferred unless it is feeble.
    pull[len(task.region.low) :] *= 10
    if not pull.any() or np.count_nonzero(seen.effects) > MOST_INPUTS_ACROSS + 1:
        return None
    axis = int(pull.argmax())
    if pull[axis] < 0.2 * seen.effects.max():
        return None
    across = tuple(int(other) for other in np.flatnonzero(seen.effects) if other != axis)
    # An edge usually bends along one input, which takes most of the nodes.
    nodes = 30 + 14 * 6 ** max(len(across) - 1, 0)
    affordable = min(paths, budget / nodes / 2.2)
    paths = 2 ** int(np.log2(max(affordable, 32)))
    level = task.p * np.exp(-roughness / np.sqrt(paths))
    return EdgeTracer(RootFinder(task, axis, int(seen.safer[axis]), level, budget), across, seen.law, paths)


def _direct(task: RiskTask, seen: Screening, paths: int, deviations: float) -> Simulated:
    sample, screen = seen.law.draw(paths, task.rng), seen.law.draw(32, task.rng)
    by_probit = seen.has_plateau and not task.general
    model = Simulated(task.region, task.constraint, task.p, sample, screen, by_probit)
    if deviations:
        sites = near_edge(model.score, task, 16, among=1024 if task.dim else 1)
        model.level *= np.exp(
            -max(deviations * relative_error(task, sites, seen.law, paths, 5), LEAST_MARGIN)
        )
    return model
