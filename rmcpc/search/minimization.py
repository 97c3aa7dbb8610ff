"""Minimise the expectation of a noisy function."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array, count, finite_array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed, stream
from rmcpc.search import driver
from rmcpc.search.driver import Estimates, Record
from rmcpc.search.dynamic_objectives import simulator_for
from rmcpc.search.feasible_region import Region, vector
from rmcpc.search.methods.grid import best_row
from rmcpc.search.methods.newton import Newton
from rmcpc.search.protocol import Method, Task
from rmcpc.search.result import Result
from rmcpc.search.simulator import Noisy

MOST_STARTS = 1_000


def minimize(
    f: Noisy,
    x0: Any,
    bounds: Any = None,
    constraints: Sequence[Noisy] | Noisy | None = None,
    method: Method | None = None,
    budget: int | None = None,
    seed: int | None = None,
    *,
    linear: Any = None,
    starts: Any = 1,
    batch: bool = False,
    n_jobs: int = 1,
    progress: bool = False,
) -> Result:
    """Minimise E f(x, rng) from `x0`, subject to E g(x, rng) ≤ 0 for each g in `constraints`.

    `f` returns one noisy cost, and should draw all its randomness from `rng`: points are compared on
    common random numbers. `bounds` is a list of (low, high), with None for no limit, and no function is
    called outside them. `linear=(A, b)` keeps the iterates where A x ≤ b. `method` is `Newton()` unless
    given. `budget` counts calls of `f` (200,000 by default), including those that evaluate the answer.

    `starts` shares the budget among several searches: their number, or a list of further starting points.
    With `batch=True`, every function takes points of shape (M, d) and returns M values, each row with
    noise of its own; each row counts as a call. `n_jobs` does not change the result.
    """
    seed = resolve_seed(seed)
    x0 = vector("x0", x0)
    region = Region.of(bounds, linear, len(x0))
    method = _checked(method)
    functions = {"f": f, **driver.named_constraints(constraints)}
    simulator = simulator_for(functions, stream(seed, "search"), n_costs=1, batch=batch, n_jobs=n_jobs)
    origins = _origins(starts, region.start(x0), region, stream(seed, "starts"))

    calls = driver.total_calls(simulator, budget)
    n_fresh = driver.fresh_calls(calls)
    checks = 1 if len(origins) == 1 else 2  # Choosing among the starts takes samples of its own.
    each = (calls - checks * n_fresh) // len(origins)
    tasks = [Task(simulator, region, x, each, stream(seed, "method", i)) for i, x in enumerate(origins)]
    least = method.least_calls(tasks[0])
    if each < least or (checks == 2 and n_fresh < 2 * len(origins)):
        needed = len(origins) * max(least, int(2 / driver.FRESH_SHARE) if checks == 2 else 0)
        raise driver.refuse_budget(simulator, needed, checks)

    records, answers = [], []
    for task in tasks:
        records.append(Record(task, method.start(task)))
        answers.append(records[-1].follow(progress))
        if records[-1].status == "interrupted":
            break
    best = _choose(records, answers, n_fresh, stream(seed, "choose")) if len(records) > 1 else 0
    record, x = records[best], answers[best]
    if records[-1].status == "interrupted":
        record.status = "interrupted"
    fresh = driver.conclude(record, x, n_fresh, stream(seed, "evaluate"))
    history = record.history()
    if record.status == "converged" and not len(fresh.mean[1:]) and _got_worse(history.costs, fresh):
        record.status = "diverged"
    driver.warn_unless_converged(record.status)
    return Result(
        x=x,
        cost=float(fresh.mean[0]),
        cost_se=float(fresh.se[0]),
        constraints=fresh.mean[1:],
        constraints_se=fresh.se[1:],
        simulations=simulator.spent,
        history=history,
        status=record.status,
        seed=seed,
    )


def _checked(method: Any) -> Method:
    if method is None:
        return Newton()
    if isinstance(method, type) or not (hasattr(method, "start") and hasattr(method, "least_calls")):
        raise InputError(f"method must be an object such as rmcpc.search.SANG(); got {method!r}")
    return method


def _origins(starts: Any, x0: Array, region: Region, rng: np.random.Generator) -> list[Array]:
    """`x0`, then the given points, or a Latin hypercube over the bounds."""
    given = finite_array("starts", starts)
    if given.ndim:
        count("the number of starts", len(given) + 1, most=MOST_STARTS)
        return [x0, *(region.start(vector("each start", x, len(x0)), "a start") for x in given)]
    n = count("starts", starts, most=MOST_STARTS) - 1
    shares = (rng.permuted(np.tile(np.arange(n), (len(x0), 1)), axis=1).T + rng.random((n, len(x0)))) / max(
        n, 1
    )
    scale = region.scale(x0)
    bounded = np.isfinite(region.high - region.low)
    points = np.where(bounded, region.low + shares * scale, x0 + (2 * shares - 1) * scale)
    return [x0, *(region.project(x, scale) for x in points)]


def _choose(records: list[Record], answers: list[Array], calls: int, rng: np.random.Generator) -> int:
    """The best answer on common samples, which are not those that report its cost."""
    simulator = records[0].task.simulator
    simulator.restart(rng)
    try:
        if records[-1].status != "interrupted":
            mean, se = Estimates.of(simulator.sample(np.array(answers), calls // len(answers)))
            return best_row(mean, 3 * se[:, 1:] + 1e-4 * np.abs(mean[:, 1:]).max(axis=0))
    except KeyboardInterrupt:
        records[-1].status = "interrupted"
    return best_row(np.array([record.rows[-1][1].values for record in records if record.rows]))


def _got_worse(costs: Array, fresh: Estimates) -> bool:
    """Whether the answer costs clearly more than the start, whose estimate may rest on one sample."""
    noise = max(np.diff(costs).std() if len(costs) > 1 else 0.0, 1e-9 * abs(costs[0]))
    return bool(fresh.mean[0] - costs[0] > 20 * (noise + fresh.se[0]))
