"""Fit an estimator once for each distinct step, cell, piece and constraint."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.adaptive.estimator import Adaptive
from rmcpc.admissible.adaptive.offset import Offset
from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.admissible.protocol import Estimator, RiskTask
from rmcpc.admissible.screening import screen_inputs
from rmcpc.admissible.step_models import Fit, Stage, tabulate
from rmcpc.discretisation.partition import Layout, Region
from rmcpc.discretisation.repeated_steps import Repeats, find_repeats, probes
from rmcpc.discretisation.resolution import table_resolution
from rmcpc.model.problem import Problem, validate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream

# Direct simulation of a state outside the learned box: its paths, and the share of p that it aims at.
DIRECT_PATHS = 256
DIRECT_LEVEL = 0.85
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


class _Plan(NamedTuple):
    n: int
    layers: Array
    labels: Array  # (layer, piece, constraint)
    cells: Array  # one for each layer


def learn_with(
    layout: Layout, repeats: Repeats, estimator: Estimator | None, seed: int, n_jobs: int, progress: bool
) -> AdmissibleSet:
    if not repeats.risk.shape[-1]:
        raise InputError("this problem has no constraint (p is None), so there is no admissible set to learn")
    estimator = Adaptive() if estimator is None else estimator
    if isinstance(estimator, type) or not callable(getattr(estimator, "fit", None)):
        raise InputError(
            f"admissible must be an estimator, such as rmcpc.admissible.Logistic(); got {estimator!r}"
        )
    by_step = repeats.risk.transpose(0, 2, 1, 3)
    _, steps, stage_of = np.unique(by_step, axis=0, return_index=True, return_inverse=True)
    plans = []
    for n in steps.tolist():
        labels, cells, layers = np.unique(by_step[n], axis=0, return_index=True, return_inverse=True)
        plans.append(_Plan(n, layers.ravel(), labels, cells))
    peers = sum(len(np.unique(plan.labels)) for plan in plans)
    work = parallel_map(partial(_learn_stage, layout, estimator, seed, peers), plans, n_jobs, [layout])
    stages, spent = zip(*track(work, "Learning the admissible set", len(plans), progress), strict=True)
    return AdmissibleSet(layout, estimator, seed, list(stages), stage_of.ravel(), sum(spent))


def _learn_stage(
    layout: Layout, estimator: Estimator, seed: int, peers: int, plan: _Plan
) -> tuple[Stage, int]:
    labels, first = np.unique(plan.labels, return_index=True)
    places = np.transpose(np.unravel_index(first, plan.labels.shape)).tolist()
    weights = np.array([GROWTH ** len(layout.pieces[piece].free) for _, piece, _ in places])
    fits, tasks = {}, []
    for label, (layer, piece, constraint), share in zip(labels, places, weights / weights.sum(), strict=True):
        region = Region(layout, plan.n, int(plan.cells[layer]), piece, layout.risky_low, layout.risky_high)
        key = (plan.n, region.cell, piece, constraint)
        task = RiskTask(region, constraint, stream(seed, "admissible", *key), float(share), peers)
        fits[label] = _fit(estimator, task, RiskTask(region, constraint, stream(seed, "direct", *key)))
        tasks.append(task)
    nested = [[[fits[label] for label in piece] for piece in layer] for layer in plan.labels]
    resolution = table_resolution(layout)
    table = resolution and tabulate(nested, resolution, stream(seed, "table", plan.n))
    # A model that simulates as it scores has spent more in filling the table.
    models = [fit.model.calm if isinstance(fit.model, Offset) else fit.model for fit in fits.values()]
    spent = sum(task.simulations for task in tasks) + sum(
        m.simulations for m in models if isinstance(m, Simulated)
    )
    return Stage(plan.layers, nested, table), spent


def _fit(estimator: Estimator, task: RiskTask, aside: RiskTask) -> Fit:
    """`aside` is the same task on another stream, for the engine's own probes."""
    region, constraint = task.region, task.constraint
    if not _is_noisy(aside):
        exact = Simulated.exact(region, constraint, task.p)
        return Fit(region, exact, exact, None)
    seen = screen_inputs(aside, 128)
    sample = seen.law.draw(DIRECT_PATHS, aside.rng)
    direct = Simulated(
        region, constraint, DIRECT_LEVEL * task.p, sample, by_probit=seen.has_plateau and not task.general
    )
    model = (estimator if region.dim else Adaptive()).fit(task)
    if not callable(getattr(model, "score", None)):
        raise InputError(
            f"{type(estimator).__name__}.fit must return an object with score(sites); got {model!r}"
        )
    return Fit(region, model, direct, task.samples)


def _is_noisy(task: RiskTask) -> bool:
    for size in (128, 16_384) if task.noise_dim else ():
        sites, z = probes(size, task.dim, task.noise_dim, task.rng)
        if (task.excess(sites, z) != task.excess(sites, np.zeros_like(z))).any():
            return True
    return False
