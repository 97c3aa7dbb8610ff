"""Run a policy on fresh paths, and report its cost and its failures."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rmcpc.evaluation.horizon import Horizon
from rmcpc.evaluation.report import Paths, Report, standard_error, unmet, unsettled
from rmcpc.model.policy import PATHS_A_HIGHS_TASK, Policy, ask, uses_highs
from rmcpc.model.problem import Problem, final_cost, limits_at, risk_levels, simulate, validate
from rmcpc.model.spaces import packed_ends
from rmcpc.model.wrappers import Endless, first_states
from rmcpc.numerics.normals import standard_normals
from rmcpc.numerics.row_loops import outside_rows
from rmcpc.runtime.checks import Array, count, finite_array
from rmcpc.runtime.errors import ConstraintWarning, FitWarning, InputError
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream

DEFAULT_PATHS = 20_000
MOST_PATHS = 100_000_000
MOST_RECORDED_BYTES = 2e9
# An endless run takes about so many decisions unless told its paths, and grows by itself to at most so many.
USUAL_DECISIONS, MOST_DECISIONS, LEAST_PATHS = 4_000_000, 100_000_000, 200
# Each block of paths has its own stream, so memory is bounded and any n_jobs gives the same numbers.
BLOCK = 5_000
# A long run takes several blocks at a time, which spreads each step's overhead, while it leaves enough tasks.
MOST_BLOCKS_A_TASK, LEAST_TASKS = 4, 6


def evaluate(
    problem: Problem,
    policy: Policy,
    n_paths: int | None = None,
    seed: int | None = None,
    *,
    n_steps: int | None = None,
    noise: Any = None,
    record: bool | int = False,
    n_jobs: int = 1,
    progress: bool = False,
) -> Report:
    """Simulate `policy` on `n_paths` fresh paths (20,000 by default).

    The same seed and `n_paths` give every policy the same paths, on a stream that training never
    uses. `noise`, of shape (n_paths, n_steps, noise_dim), is replayed instead if given.
    `record` keeps all paths (True) or the first so many in `Report.paths`.

    An `Endless` problem runs for `n_steps`. By default the run grows until paths have forgotten
    their start, on as many paths as make about four million decisions.
    """
    settings = {"n_steps": n_steps, "noise": noise, "record": record, "n_jobs": n_jobs, "progress": progress}
    report = run_paths(problem, policy, n_paths, seed, **settings)
    if not report.settled:
        warnings.warn(unsettled(report), FitWarning, stacklevel=2)
    if report.infeasible_rate:
        warnings.warn(unmet(report.infeasible_rate), ConstraintWarning, stacklevel=2)
    return report


def run_paths(
    problem: Problem, policy: Policy, n_paths: int | None, seed: int | None, **settings: Any
) -> Report:
    """`evaluate` without its warning, with the settings of `run_together`."""
    return run_together(problem, [policy], n_paths, seed, **settings)[0]


def run_together(
    problem: Problem,
    policies: Sequence[Policy],
    n_paths: int | None,
    seed: int | None,
    *,
    names: Sequence[str] = (),
    purpose: str = "evaluate",
    n_steps: int | None = None,
    noise: Any = None,
    record: bool | int = False,
    n_jobs: int = 1,
    progress: bool = False,
) -> list[Report]:
    """Run each policy on the same paths, from the stream named `purpose`. Errors cite their `names`."""
    validate(problem)
    for policy in policies:
        if not callable(policy):
            raise InputError(f"the policy must be a callable (n, states) -> controls; got {policy!r}")
    if noise is None:
        seed = resolve_seed(seed)
    else:
        seed, noise = None, _checked_noise(problem, noise, n_paths, n_steps)
        n_paths, n_steps = noise.shape[:2]
    horizon = Horizon.of(problem, n_steps)
    while True:
        size = _usual_paths(horizon) if n_paths is None else count("n_paths", n_paths, most=MOST_PATHS)
        run = _Run(problem, horizon, seed, purpose, _recorded_paths(problem, horizon, record, size))
        reports = _run_all(run, policies, names, size, noise, n_jobs, progress)
        longer = horizon.longer() if n_steps is None else None
        if longer is None or all(report.settled for report in reports):
            return reports
        if size * longer.steps > MOST_DECISIONS or run.recorded > most_recorded(problem, longer.steps):
            return reports
        horizon = longer


def _usual_paths(horizon: Horizon) -> int:
    if horizon.period is None:
        return DEFAULT_PATHS
    return int(np.clip(round(USUAL_DECISIONS / horizon.steps, -2), LEAST_PATHS, DEFAULT_PATHS))


class _Run(NamedTuple):
    """What every task of one simulation shares."""

    problem: Problem
    horizon: Horizon
    seed: int | None
    purpose: str
    recorded: int = 0


def _run_all(
    run: _Run,
    policies: Sequence[Policy],
    names: Sequence[str],
    n_paths: int,
    noise: Array | None,
    n_jobs: int,
    progress: bool,
) -> list[Report]:
    size = BLOCK * min(max(n_paths // (LEAST_TASKS * BLOCK), 1), MOST_BLOCKS_A_TASK)
    lots = [_lots(n_paths, PATHS_A_HIGHS_TASK if uses_highs(each) else size, noise) for each in policies]
    tasks = [(index, lot) for index, own in enumerate(lots) for lot in own]
    work = parallel_map(partial(_run_task, run, policies, names), tasks, n_jobs)
    parts = iter(list(track(work, "Evaluating", len(tasks), progress)))
    return [_report(run, list(islice(parts, len(own))), n_paths) for own in lots]


def _report(run: _Run, parts: list[tuple[Any, ...]], n_paths: int) -> Report:
    costs, failures, drifts, by_constraint, by_step, infeasible, outside, paths = zip(*parts, strict=True)
    horizon, total = run.horizon, np.concatenate(costs)
    joined = (np.concatenate([getattr(part, each.name) for part in paths]) for each in fields(Paths))
    counted, error = n_paths * (horizon.steps - horizon.warm_up), standard_error(total)
    return Report(
        costs=total,
        failures=np.concatenate(failures),
        violation_rates=tuple((np.sum(by_constraint, axis=0) / counted).tolist()),
        violations_by_step=np.sum(by_step, axis=0) / n_paths,
        infeasible_by_step=np.sum(infeasible, axis=0) / n_paths,
        outside_rate=sum(outside) / (n_paths * horizon.steps),
        seed=run.seed,
        paths=Paths(*joined) if run.recorded else None,
        warm_up=None if horizon.period is None else horizon.warm_up,
        settled=horizon.is_long_enough(run.problem, np.concatenate(drifts), total.mean(), error),
    )


def path_noise(problem: Problem, n_paths: int, seed: int, purpose: str = "evaluate") -> Iterator[Array]:
    """The noise that `evaluate` draws for this seed, in blocks (paths, n_steps, noise_dim)."""
    run = _Run(problem, Horizon.of(problem), seed, purpose)
    for lot in _lots(n_paths, BLOCK, None):
        yield np.stack(list(_step_noise(run, lot)), axis=1)


class _Lot(NamedTuple):
    """The paths of one task, out of `n_paths`."""

    start: int
    size: int
    n_paths: int
    noise: Array | None


def _lots(n_paths: int, size: int, noise: Array | None) -> list[_Lot]:
    return [
        _Lot(
            start, min(size, n_paths - start), n_paths, None if noise is None else noise[start : start + size]
        )
        for start in range(0, n_paths, size)
    ]


def _step_noise(run: _Run, lot: _Lot) -> Iterator[Array]:
    problem, horizon, seed, purpose, _ = run
    if lot.noise is not None:
        yield from (lot.noise[:, n].copy() for n in range(horizon.steps))
        return
    assert seed is not None
    offset = lot.start % BLOCK
    starts = range(lot.start - offset, lot.start + lot.size, BLOCK)
    blocks = [(stream(seed, purpose, start // BLOCK), min(BLOCK, lot.n_paths - start)) for start in starts]
    for _ in range(horizon.steps):
        parts = [standard_normals(rng, size, problem.noise_dim) for rng, size in blocks]
        yield (np.concatenate(parts) if len(parts) > 1 else parts[0])[offset : offset + lot.size]


def _run_task(
    run: _Run, policies: Sequence[Policy], names: Sequence[str], task: tuple[int, _Lot]
) -> tuple[Any, ...]:
    index, lot = task
    try:
        return _run_lot(run, policies[index], lot)
    except InputError as error:
        if not names:
            raise
        raise InputError(f"while evaluating {names[index]!r}: {error}") from error


def _run_lot(run: _Run, policy: Policy, lot: _Lot) -> tuple[Any, ...]:
    problem, horizon = run.problem, run.horizon
    steps, constraints = horizon.steps, len(risk_levels(problem))
    kept = min(max(run.recorded - lot.start, 0), lot.size)
    paths = Paths(
        np.empty((kept, steps + 1, len(problem.states))),
        np.empty((kept, steps, len(problem.controls))),
        np.empty((kept, steps)),
        np.empty((kept, steps, constraints)),
        np.empty((kept, steps), dtype=bool),
    )
    x = first_states(problem, lot.size)
    drifts = np.zeros((lot.size, 0 if horizon.period is None else 1 + x.shape[1]))
    costs, failures = np.zeros(lot.size), np.zeros(lot.size, dtype=np.int32)
    by_constraint, by_step, infeasible = np.zeros(constraints), np.zeros(steps), np.zeros(steps)
    outside, state_ends, control_ends = (
        0,
        packed_ends(problem.states.values()),
        packed_ends(problem.controls.values()),
    )
    for n, z in enumerate(_step_noise(run, lot)):
        u, stuck = ask(problem, policy, n, x)
        _check_controls(problem, n, x, u, control_ends)
        outside += len(outside_rows(x, state_ends))
        if kept:
            paths.states[:, n], paths.controls[:, n], paths.infeasible[:, n] = (
                x[:kept],
                u[:kept],
                stuck[:kept],
            )
        x, cost, excess = simulate(problem, n, x, u, z)
        if kept:
            paths.costs[:, n], paths.excess[:, n] = cost[:kept], excess[:kept]
        infeasible[n] = np.count_nonzero(stuck)
        costs += horizon.weights[n] * cost
        if horizon.contrast[n]:
            drifts += horizon.contrast[n] * np.column_stack([cost, x])
        if constraints and (over := excess > 0).any():
            failed = over.any(axis=1) if constraints > 1 else over[:, 0]
            by_step[n] = np.count_nonzero(failed)
            if n >= horizon.warm_up:
                by_constraint += [np.count_nonzero(column) for column in over.T]
                failures += failed
    paths.states[:, steps] = x[:kept]
    costs += horizon.discount**steps * final_cost(problem, x)
    return costs, failures, drifts, by_constraint, by_step, infeasible, outside, paths


def _check_controls(problem: Problem, n: int, x: Array, u: Array, ends: Array) -> None:
    limits, in_spaces = limits_at(problem, n, x), not len(outside_rows(u, ends))
    if in_spaces and (limits is None or ((u >= limits[0]) & (u <= limits[1])).all()):
        return
    for index, (name, space) in enumerate(problem.controls.items()):
        column = u[:, index]
        allowed, where = space.contains(column), str(space)
        if limits is not None and allowed.all():
            slack = 1e-7 * (space.high - space.low)
            allowed = (column >= limits[0][:, index] - slack) & (column <= limits[1][:, index] + slack)
            where = "the problem's control_limits"
        if not allowed.all():
            raise InputError(
                f"the policy chose {name} = {column[~allowed][0]:g} at step {n}, outside {where}"
            )


def _checked_noise(problem: Problem, noise: Any, n_paths: int | None, n_steps: int | None) -> Array:
    z = finite_array("noise", noise)
    steps = n_steps if isinstance(problem, Endless) else Horizon.of(problem, n_steps).steps
    shape = {"n_paths": n_paths, "n_steps": steps, "noise_dim": problem.noise_dim}
    fits = (wanted in (None, size) for wanted, size in zip(shape.values(), z.shape, strict=True))
    if z.ndim != 3 or not len(z) or not all(fits):
        sizes = ", ".join(name if size is None else str(size) for name, size in shape.items())
        raise InputError(f"noise must have shape ({sizes}); got {z.shape}")
    return z


def most_recorded(problem: Problem, steps: int) -> int:
    """How many paths of so many steps fit in the memory that a record may take."""
    columns = len(problem.states) + len(problem.controls) + len(risk_levels(problem)) + 1
    return int(MOST_RECORDED_BYTES / (8 * columns * (steps + 1)))


def _recorded_paths(problem: Problem, horizon: Horizon, record: bool | int, n_paths: int) -> int:
    wanted = n_paths * record if isinstance(record, bool) else min(count("record", record, least=0), n_paths)
    most, limit = most_recorded(problem, horizon.steps), MOST_RECORDED_BYTES / 1e9
    if wanted > most:
        raise InputError(
            f"recording {wanted:,} paths needs {limit * wanted / max(most, 1):.1f} GB, past the limit of "
            f"{limit:g} GB; pass record={most} or fewer"
        )
    return wanted
