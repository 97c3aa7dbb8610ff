"""Run a policy on fresh paths, and report its cost and its failures."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rmcpc.model.policy import PATHS_A_HIGHS_TASK, Policy, ask, uses_highs
from rmcpc.model.problem import Problem, final_cost, limits_at, risk_levels, simulate, validate
from rmcpc.model.spaces import packed_ends
from rmcpc.numerics.normals import standard_normals
from rmcpc.numerics.row_loops import outside_rows
from rmcpc.runtime.checks import Array, count, finite_array
from rmcpc.runtime.errors import ConstraintWarning, InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.parallel import parallel_map
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream

DEFAULT_PATHS = 20_000
MOST_PATHS = 100_000_000
MOST_RECORDED_BYTES = 2e9
# Each block of paths has its own stream, so memory is bounded and any n_jobs gives the same numbers.
BLOCK = 5_000
# A long run takes several blocks at a time, which spreads each step's overhead, while it leaves enough tasks.
MOST_BLOCKS_A_TASK, LEAST_TASKS = 4, 6


@dataclass(frozen=True, eq=False)
class Paths:
    """Recorded paths; the first two axes are the path and the step."""

    states: Array  # (paths, n_steps + 1, states)
    controls: Array  # (paths, n_steps, controls)
    costs: Array  # (paths, n_steps), without the terminal cost
    excess: Array  # (paths, n_steps, constraints)
    infeasible: Array  # (paths, n_steps)

    @property
    def failures(self) -> Array:
        return np.asarray((self.excess > 0).any(axis=2))


@dataclass(frozen=True, eq=False)
class Report(Summarised):
    """What a policy did out of sample. Rates are shares of all steps on all paths."""

    costs: Array = field(repr=False)  # total cost of each path
    failures: Array = field(repr=False)  # number of failed steps on each path
    violation_rates: tuple[float, ...]  # for each constraint
    violations_by_step: Array = field(repr=False)  # share of paths that fail at each step
    infeasible_by_step: Array = field(repr=False)  # share of paths where the policy found nothing admissible
    outside_rate: float  # decisions taken at a state outside the declared spaces
    seed: int | None  # None for replayed noise
    paths: Paths | None = field(default=None, repr=False)

    @property
    def n_paths(self) -> int:
        return len(self.costs)

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def cost_se(self) -> float:
        return standard_error(self.costs)

    @property
    def violation_rate(self) -> float:
        return float(self.violations_by_step.mean())

    @property
    def violation_se(self) -> float:
        """Clustered by path, since failures along one path are dependent."""
        return standard_error(self.failures / len(self.violations_by_step))

    @property
    def infeasible_rate(self) -> float:
        return float(self.infeasible_by_step.mean())

    def __repr__(self) -> str:
        lines = [f"cost {self.cost:.6g} ± {self.cost_se:.2g} on {self.n_paths:,} paths (seed {self.seed})"]
        if self.violation_rates:
            lines.append(f"failures in {100 * self.violation_rate:.3g}% of steps")
        if self.infeasible_rate:
            lines.append(_unmet(self.infeasible_rate))
        if self.outside_rate:
            lines.append(f"states left their intervals in {100 * self.outside_rate:.2g}% of steps")
        return "\n".join(lines)


def standard_error(values: Array) -> float:
    """Of the mean; NaN for a single value."""
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else float("nan")


def evaluate(
    problem: Problem,
    policy: Policy,
    n_paths: int | None = None,
    seed: int | None = None,
    *,
    noise: Any = None,
    record: bool | int = False,
    n_jobs: int = 1,
    progress: bool = False,
) -> Report:
    """Simulate `policy` on `n_paths` fresh paths (20,000 by default).

    The same seed and `n_paths` give every policy the same paths, on a stream that training never
    uses. `noise`, of shape (n_paths, n_steps, noise_dim), is replayed instead if given.
    `record` keeps all paths (True) or the first so many in `Report.paths`.
    """
    report = run_paths(
        problem, policy, n_paths, seed, noise=noise, record=record, n_jobs=n_jobs, progress=progress
    )
    if report.infeasible_rate:
        warnings.warn(_unmet(report.infeasible_rate), ConstraintWarning, stacklevel=2)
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
        n_paths = count("n_paths", DEFAULT_PATHS if n_paths is None else n_paths, most=MOST_PATHS)
    else:
        seed, noise = None, _checked_noise(problem, noise, n_paths)
        n_paths = len(noise)
    recorded = _recorded_paths(problem, record, n_paths)
    size = BLOCK * min(max(n_paths // (LEAST_TASKS * BLOCK), 1), MOST_BLOCKS_A_TASK)
    lots = [_lots(n_paths, PATHS_A_HIGHS_TASK if uses_highs(each) else size, noise) for each in policies]
    tasks = [(index, lot) for index, own in enumerate(lots) for lot in own]
    work = parallel_map(partial(_run_task, problem, policies, names, seed, purpose, recorded), tasks, n_jobs)
    parts = iter(list(track(work, "Evaluating", len(tasks), progress)))
    return [_report(list(islice(parts, len(own))), n_paths, seed, recorded) for own in lots]


def _report(parts: list[tuple[Any, ...]], n_paths: int, seed: int | None, recorded: int) -> Report:
    costs, failures, by_constraint, by_step, infeasible, outside, paths = zip(*parts, strict=True)
    steps = n_paths * len(by_step[0])
    joined = (np.concatenate([getattr(part, each.name) for part in paths]) for each in fields(Paths))
    return Report(
        costs=np.concatenate(costs),
        failures=np.concatenate(failures),
        violation_rates=tuple((np.sum(by_constraint, axis=0) / steps).tolist()),
        violations_by_step=np.sum(by_step, axis=0) / n_paths,
        infeasible_by_step=np.sum(infeasible, axis=0) / n_paths,
        outside_rate=sum(outside) / steps,
        seed=seed,
        paths=Paths(*joined) if recorded else None,
    )


def path_noise(problem: Problem, n_paths: int, seed: int, purpose: str = "evaluate") -> Iterator[Array]:
    """The noise that `evaluate` draws for this seed, in blocks (paths, n_steps, noise_dim)."""
    for lot in _lots(n_paths, BLOCK, None):
        yield np.stack(list(_step_noise(problem, seed, purpose, lot)), axis=1)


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


def _step_noise(problem: Problem, seed: Any, purpose: str, lot: _Lot) -> Iterator[Array]:
    if lot.noise is not None:
        yield from (lot.noise[:, n].copy() for n in range(problem.n_steps))
        return
    offset = lot.start % BLOCK
    starts = range(lot.start - offset, lot.start + lot.size, BLOCK)
    blocks = [(stream(seed, purpose, start // BLOCK), min(BLOCK, lot.n_paths - start)) for start in starts]
    for _ in range(problem.n_steps):
        parts = [standard_normals(rng, size, problem.noise_dim) for rng, size in blocks]
        yield (np.concatenate(parts) if len(parts) > 1 else parts[0])[offset : offset + lot.size]


def _run_task(
    problem: Problem,
    policies: Sequence[Policy],
    names: Sequence[str],
    seed: int | None,
    purpose: str,
    recorded: int,
    task: tuple[int, _Lot],
) -> tuple[Any, ...]:
    index, lot = task
    try:
        return _run_lot(problem, policies[index], seed, purpose, recorded, lot)
    except InputError as error:
        if not names:
            raise
        raise InputError(f"while evaluating {names[index]!r}: {error}") from error


def _run_lot(
    problem: Problem, policy: Policy, seed: int | None, purpose: str, recorded: int, lot: _Lot
) -> tuple[Any, ...]:
    steps, constraints = problem.n_steps, len(risk_levels(problem))
    kept = min(max(recorded - lot.start, 0), lot.size)
    paths = Paths(
        np.empty((kept, steps + 1, len(problem.states))),
        np.empty((kept, steps, len(problem.controls))),
        np.empty((kept, steps)),
        np.empty((kept, steps, constraints)),
        np.empty((kept, steps), dtype=bool),
    )
    x = np.tile(np.asarray(problem.initial_state, dtype=float), (lot.size, 1))
    costs, failures = np.zeros(lot.size), np.zeros(lot.size, dtype=np.int32)
    by_constraint, by_step, infeasible = np.zeros(constraints), np.zeros(steps), np.zeros(steps)
    outside, state_ends, control_ends = (
        0,
        packed_ends(problem.states.values()),
        packed_ends(problem.controls.values()),
    )
    for n, z in enumerate(_step_noise(problem, seed, purpose, lot)):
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
        costs += cost
        if constraints and (over := excess > 0).any():
            failed = over.any(axis=1) if constraints > 1 else over[:, 0]
            by_constraint += [np.count_nonzero(column) for column in over.T]
            failures += failed
            by_step[n] = np.count_nonzero(failed)
    paths.states[:, steps] = x[:kept]
    return costs + final_cost(problem, x), failures, by_constraint, by_step, infeasible, outside, paths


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


def _checked_noise(problem: Problem, noise: Any, n_paths: int | None) -> Array:
    z = finite_array("noise", noise)
    shape = (problem.n_steps, problem.noise_dim)
    if z.ndim != 3 or z.shape[1:] != shape or not len(z) or n_paths not in (None, len(z)):
        rows = "n_paths" if n_paths is None else n_paths
        raise InputError(f"noise must have shape ({rows}, {shape[0]}, {shape[1]}); got {z.shape}")
    return z


def _recorded_paths(problem: Problem, record: bool | int, n_paths: int) -> int:
    wanted = n_paths * record if isinstance(record, bool) else min(count("record", record, least=0), n_paths)
    columns = len(problem.states) + len(problem.controls) + len(risk_levels(problem)) + 1
    each = 8 * columns * (problem.n_steps + 1)
    if wanted * each > MOST_RECORDED_BYTES:
        raise InputError(
            f"recording {wanted:,} paths needs {wanted * each / 1e9:.1f} GB, past the limit of "
            f"{MOST_RECORDED_BYTES / 1e9:g} GB; pass record={int(MOST_RECORDED_BYTES / each)} or fewer"
        )
    return wanted


def _unmet(rate: float) -> str:
    return (
        f"the constraint could not be met in {100 * rate:.3g}% of steps: "
        "no control was admissible there, so the policy took the least risky one"
    )
