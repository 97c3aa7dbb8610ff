"""Fit an estimator once for each distinct step, cell, piece and constraint."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.adaptive.estimator import MANY, Adaptive, GoldStandard, Learned, outside_check
from rmcpc.admissible.adaptive.scenarios import Scenarios
from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.estimators.adapters import as_estimator, at_a_point
from rmcpc.admissible.protocol import BATCH, Estimator, RiskTask
from rmcpc.admissible.step_models import Fit, Stage, tabulate
from rmcpc.admissible.tails.failure_search import plain_paths
from rmcpc.admissible.tails.survey import survey
from rmcpc.discretisation.partition import Layout, Region
from rmcpc.discretisation.repeated_steps import Repeats, find_repeats, probes
from rmcpc.discretisation.resolution import table_resolution
from rmcpc.model.problem import Problem, validate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream
from rmcpc.runtime.threads import one_thread

# After the first, the distinct steps are cut into so many runs. Each step builds on the last of its run.
RUNS = 16
# A task's share of the budget grows by this factor with each input.
GROWTH = 2.0


def learn(
    problem: Problem,
    estimator: Estimator | None = None,
    seed: int | None = None,
    *,
    n_jobs: int = 1,
    progress: bool = False,
) -> AdmissibleSet:
    """Learn a problem's admissible set alone, without solving it. The default estimator is `Adaptive()`."""
    validate(problem)
    seed = resolve_seed(seed)
    layout = Layout(problem.stand_in(seed) or problem)
    return learn_with(layout, find_repeats(layout), estimator, seed, n_jobs, progress)


class Repair(NamedTuple):
    """Decisions that broke the constraint, at which to learn more. If `distrusted`, each decision will be simulated."""

    x: Array
    u: Array
    distrusted: bool


class _Plan(NamedTuple):
    n: int
    layers: Array
    labels: Array  # (layer, piece, constraint)
    cells: Array  # one for each layer


Lessons = dict[tuple[int, int], Learned]  # the last thing learned, by piece and constraint


def learn_with(
    layout: Layout,
    repeats: Repeats,
    estimator: Estimator | None,
    seed: int,
    n_jobs: int,
    progress: bool,
    repair: Repair | None = None,
) -> AdmissibleSet:
    if not repeats.risk.shape[-1]:
        raise InputError("this problem has no constraint (p is None), so there is no admissible set to learn")
    estimator = Adaptive() if estimator is None else as_estimator(estimator)
    by_step = repeats.risk.transpose(0, 2, 1, 3)
    _, steps, stage_of = np.unique(by_step, axis=0, return_index=True, return_inverse=True)
    plans = []
    for n in steps.tolist():
        labels, cells, layers = np.unique(by_step[n], axis=0, return_index=True, return_inverse=True)
        plans.append(_Plan(n, layers.ravel(), labels, cells))
    trainer = _Trainer(layout, estimator, seed, sum(len(np.unique(plan.labels)) for plan in plans), repair)
    lessons: Lessons = {}
    with one_thread:
        first = trainer.stage(plans[0], lessons)
    size = max(-(-(len(plans) - 1) // RUNS), 1)
    runs = [plans[start : start + size] for start in range(1, len(plans), size)]
    work = parallel_map(partial(trainer.stages, lessons), runs, n_jobs, [layout])
    others = chain.from_iterable(track(work, "Learning the admissible set", len(runs), progress))
    stages, spent = zip(first, *others, strict=True)
    return AdmissibleSet(layout, estimator, seed, list(stages), stage_of.ravel(), sum(spent))


@dataclass(frozen=True)
class _Trainer:
    layout: Layout
    estimator: Estimator
    seed: int
    peers: int
    repair: Repair | None

    def stages(self, lessons: Lessons, plans: list[_Plan]) -> list[tuple[Stage, int]]:
        own = dict(lessons)
        return [self.stage(plan, own) for plan in plans]

    def stage(self, plan: _Plan, lessons: Lessons) -> tuple[Stage, int]:
        """One distinct step's models, and the simulations that they took. `lessons` is brought up to date."""
        layout = self.layout
        labels, first = np.unique(plan.labels, return_index=True)
        places = np.transpose(np.unravel_index(first, plan.labels.shape)).tolist()
        weights = np.array([GROWTH ** len(layout.pieces[piece].free) for _, piece, _ in places])
        fits, spent = {}, 0
        for label, (layer, piece, constraint), share in zip(
            labels, places, weights / weights.sum(), strict=True
        ):
            region = Region(
                layout, plan.n, int(plan.cells[layer]), piece, layout.risky_low, layout.risky_high
            )
            task, aside = (
                self._task(region, constraint, share, purpose) for purpose in ("admissible", "direct")
            )
            task.previous = aside.previous = lessons.get((piece, constraint))
            # Among very many steps, one that can take over scenarios is spared the probe: they need no noise.
            heir = self.peers > MANY**2 and isinstance(getattr(task.previous, "model", None), Scenarios)
            if heir or _is_noisy(aside):
                lessons[piece, constraint] = learned = self._learned(task, aside)
                fits[label] = _as_fit(task, learned)
            else:
                exact = Simulated.exact(region, constraint, task.p)
                fits[label] = Fit(region, exact, exact, None)
            spent += task.simulations
        nested = [[[fits[label] for label in piece] for piece in layer] for layer in plan.labels]
        resolution = table_resolution(layout)
        table = resolution and tabulate(nested, resolution, stream(self.seed, "table", plan.n))
        # A model that simulates as it scores has spent more in filling the table.
        spent += sum(fit.model.simulations for fit in fits.values() if isinstance(fit.model, Simulated))
        return Stage(plan.layers, nested, table), spent

    def _task(self, region: Region, constraint: int, share: float, purpose: str) -> RiskTask:
        rng = stream(self.seed, purpose, region.n, region.cell, region.piece, constraint)
        task = RiskTask(region, constraint, rng, float(share), self.peers)
        if self.repair is not None:
            x, u, task.distrusted = self.repair
            task.suspects = region.sites(x, self.layout.span(region.n, x, region.piece).positions(u))
        return task

    def _learned(self, task: RiskTask, aside: RiskTask) -> Learned:
        """`aside` is the same task on another stream, for probes that are no part of the estimator's budget."""
        estimator = self.estimator
        if not task.dim and not isinstance(estimator, Adaptive | GoldStandard):
            estimator = at_a_point(estimator) or Adaptive()
        model = estimator.fit(task)
        if isinstance(model, Learned):
            return model
        if not callable(getattr(model, "score", None)):
            raise InputError(
                f"{type(estimator).__name__}.fit must return an object with score(sites); got {model!r}"
            )
        seen = survey(aside)
        return Learned(model, outside_check(aside, seen), seen)


def _as_fit(task: RiskTask, learned: Learned) -> Fit:
    model = learned.model
    # With few inputs a guide that simulates is quick enough as it is, and a table could miss a narrow band.
    untabulated = not model.nodes if isinstance(model, Scenarios) else learned.checked and task.dim <= 2
    return Fit(task.region, model, learned.direct, task.samples, learned.checked, untabulated)


def _is_noisy(task: RiskTask) -> bool:
    """Whether any probe's excess moves with the noise. They are enough to meet an event a tenth as likely as p."""
    paths = plain_paths(task.problem, task.p, 100) / (
        np.sqrt(task.peers) * (1 if task.suspects is None else 0.1)
    )
    for size in (128, *[BATCH] * (1 + int(paths / BATCH))) if task.noise_dim else ():
        sites, z = probes(size, task.dim, task.noise_dim, task.rng)
        if task.suspects is not None:
            sites[::2] = np.resize(task.suspects, sites[::2].shape)
        if (task.excess(sites, z) != task.excess(sites, np.zeros_like(z))).any():
            return True
    return False
