"""A search for a cheaper route than the policy's, in a place where its values were never learned.

Learning that follows the paths can settle in a local optimum. So the controls of the policy's noise-free path are
improved by an evolution strategy, which uses no values. Without noise that is only a hint of where else to learn.
"""

import numpy as np

from rmcpc.emulation.backward.pilots import Task, Trial
from rmcpc.emulation.backward.region import Cloud, allowed_controls
from rmcpc.model.problem import calm_step, final_cost
from rmcpc.model.wrappers import first_states
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

GENERATIONS, PLANS, PARENTS = 10, 384, 8
# A route counts if it saves this share of the cost, and lies so many standard deviations from the pilot paths.
WORTHWHILE, FAR = 0.03, 3.0


def detour(task: Task, trial: Trial) -> Cloud | None:
    """A region about a cheaper route far from the pilot paths, if one is found."""
    rng, paths = stream(task.seed, "detour"), trial.paths
    plans = _own_plan(task, trial)[None]
    _, _, (own,), (own_breach,) = _followed(task, plans)
    for _ in range(GENERATIONS):
        states, plans, costs, breaches = _followed(task, np.concatenate([plans, _mutated(task, plans, rng)]))
        best = np.lexsort((costs, breaches))[:PARENTS]
        route, plans, least, breach = states[best[0]], plans[best], costs[best[0]], breaches[best[0]]
    visited = paths.states[:, :-1]
    spread = visited.std(axis=0).mean(axis=0)
    usual = np.maximum(visited.std(axis=0), 0.1 * visited.std(axis=(0, 1)))
    far = (np.abs(route - visited.mean(axis=0)) > FAR * usual)[:, task.layout.continuous]
    if breach or not far.any() or not (own_breach or least < own - WORTHWHILE * abs(trial.costs.mean())):
        return None
    return Cloud.of(route[None], plans[:1], spread, paths.controls.std(axis=(0, 1)))


def _own_plan(task: Task, trial: Trial) -> Array:
    """The policy's controls (steps, controls) along its path with no noise."""
    x, controls = first_states(task.problem, 1), []
    for n, continuation in enumerate(trial.result.continuations):
        controls.append(task.choose(n, x, continuation).controls)
        x = calm_step(task.problem, n, x, controls[-1]).state
    return np.concatenate(controls)


def _mutated(task: Task, plans: Array, rng: np.random.Generator) -> Array:
    """Each child shifts some of a parent's controls for a spell, by an amount of any size."""
    _, steps, width = plans.shape
    ranges = np.array([space.high - space.low for space in task.problem.controls.values()])
    chosen = (rng.random((PLANS, width)) < 0.5 / width) | (
        np.arange(width) == rng.integers(width, size=(PLANS, 1))
    )
    shifts = chosen * ranges * rng.standard_normal((PLANS, width)) * 10 ** rng.uniform(-2, -0.3, (PLANS, 1))
    start, length = steps * rng.random((PLANS, 1)) ** 3, steps ** rng.random((PLANS, 1))
    spell = (np.arange(steps) >= start.astype(int)) & (np.arange(steps) < start + length)
    return np.asarray(plans[rng.integers(len(plans), size=PLANS)] + spell[:, :, None] * shifts[:, None])


def _followed(task: Task, plans: Array) -> tuple[Array, Array, Array, Array]:
    """Each plan's states, the controls that the limits leave of it, its cost, and how far it is from admissible."""
    layout, problem = task.layout, task.problem
    x = first_states(problem, 1).repeat(len(plans), axis=0)
    states, controls, costs, breaches = [], [], np.zeros(len(plans)), np.zeros(len(plans))
    for n in range(problem.n_steps):
        u = allowed_controls(layout, n, x, plans[:, n], layout.piece_of(plans[:, n]))
        if (barred := np.isnan(u).any(axis=1)).any():
            u[barred] = layout.some_controls(n, x[barred], np.zeros((barred.sum(), 1 + u.shape[1])))
        if task.admissible is not None:
            breaches += np.maximum(task.admissible.worst_scores(n, x, u, confirm=False), 0)
        states.append(x)
        controls.append(u)
        x, cost, _ = calm_step(problem, n, x, u)
        costs += task.discount**n * cost
        # The step may be undefined beyond the intervals, so a plan that leaves them ends there.
        inside = np.clip(x[:, layout.continuous], layout.low, layout.high)
        breaches[(inside != x[:, layout.continuous]).any(axis=1)] = np.inf
        x = layout.states(layout.cell_of(x), inside)
    task.simulations += len(plans) * problem.n_steps
    costs += task.discount**problem.n_steps * final_cost(problem, x)
    return np.stack(states, axis=1), np.stack(controls, axis=1), costs, breaches
