"""What every search does round its method: share out the budget, record, and check on fresh samples."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import ConstraintWarning, FitWarning, InputError
from rmcpc.runtime.progress import track
from rmcpc.search.protocol import Iterate, Run, Task
from rmcpc.search.result import MESSAGES, History, Status, judge_path
from rmcpc.search.simulator import Simulator

DEFAULT_BUDGET = 200_000
DEFAULT_STEPS = 1_000_000
MOST_BUDGET = 1_000_000_000
FRESH_SHARE = 0.03
LEAST_FRESH = 10
FARTHEST = 1e12  # in scales from the start; beyond it a run has diverged


def total_calls(simulator: Simulator, budget: int | None) -> int:
    """The budget, as a number of points sampled."""
    default = DEFAULT_STEPS if simulator.stateful else DEFAULT_BUDGET
    return (default if budget is None else count("budget", budget, most=MOST_BUDGET)) // simulator.price


def fresh_calls(calls: int) -> int:
    """How many are kept back to evaluate the answer."""
    return max(LEAST_FRESH, int(FRESH_SHARE * calls))


def refuse_budget(simulator: Simulator, searching: int, checks: int) -> InputError:
    """For a budget that cannot pay for `searching` calls and `checks` fresh evaluations."""
    calls = max(searching + checks * LEAST_FRESH, int(np.ceil(searching / (1 - checks * FRESH_SHARE))))
    return InputError(f"the budget is too small for this search; give at least {calls * simulator.price:,}")


@dataclass
class Record:
    """One run, followed to its end."""

    task: Task
    run: Run
    rows: list[tuple[int, Iterate]] = field(default_factory=list)
    status: Status = "converged"

    def follow(self, progress: bool) -> Array:
        """Do the run, and return its answer. An interrupt ends it early."""
        simulator, x0, scale = self.task.simulator, self.task.x0, self.task.scale
        first, total = simulator.spent, self.task.calls * simulator.price
        bar, shown = track(range(100), "searching", 100, progress), 0
        try:
            for iterate in self.run:
                self.rows.append((simulator.spent, iterate))
                if not (np.abs(iterate.x - x0) <= FARTHEST * scale).all():
                    self.status = "diverged"
                    return iterate.x
                while shown < 100 * (simulator.spent - first) // total:
                    shown = next(bar, shown) + 1
            self.status = judge_path(np.array([iterate.x for _, iterate in self.rows]), scale)
        except KeyboardInterrupt:
            self.status = "interrupted"
        finally:
            for _ in bar:  # Running it out takes the bar off the screen.
                pass
        return self.run.answer()

    def history(self, n_costs: int | None = None) -> History:
        """Without `n_costs`, the one cost is a flat column."""
        iterates = [iterate for _, iterate in self.rows]
        values = np.reshape([row.values for row in iterates], (-1, len(self.task.simulator.functions)))
        return History(
            simulations=np.array([spent for spent, _ in self.rows], dtype=int),
            x=np.reshape([row.x for row in iterates], (-1, len(self.task.x0))),
            costs=values[:, 0] if n_costs is None else values[:, :n_costs],
            constraints=values[:, n_costs or 1 :],
            gradient_norm=np.array([row.gradient_norm for row in iterates]),
        )


class Estimates(NamedTuple):
    mean: Array
    se: Array

    @classmethod
    def of(cls, samples: Array, correlated: bool = False) -> "Estimates":
        """Over the second axis from the end. Correlated samples are first pooled into 20 batches."""
        mean = samples.mean(axis=-2)
        if correlated and samples.shape[-2] > 20:
            samples = np.stack([part.mean(axis=-2) for part in np.array_split(samples, 20, axis=-2)], axis=-2)
        return cls(mean, samples.std(axis=-2, ddof=1) / np.sqrt(samples.shape[-2]))


def conclude(record: Record, x: Array, n: int, rng: np.random.Generator, n_costs: int = 1) -> Estimates:
    """Estimate every function at `x` on `n` fresh samples, and mark the record if `x` is infeasible."""
    simulator = record.task.simulator
    simulator.restart(rng)
    try:
        samples = simulator.sample(x[None], LEAST_FRESH if record.status == "interrupted" else n)[0]
    except KeyboardInterrupt:
        record.status = "interrupted"
        return Estimates(*np.full((2, len(simulator.functions)), np.nan))
    fresh = Estimates.of(samples, simulator.stateful)
    if record.status not in ("interrupted", "diverged"):
        seen = np.abs(record.history(n_costs).constraints)
        # A constraint with no noise is met up to a small share of the values that it takes.
        allowance = 4 * fresh.se[n_costs:] + 1e-4 * np.minimum(
            seen.max(axis=0), 1e3 * np.median(seen, axis=0)
        )
        if (fresh.mean[n_costs:] > allowance + 1e-9 * seen.max(axis=0)).any():
            record.status = "infeasible"
    return fresh


def warn_unless_converged(status: Status) -> None:
    if status != "converged":
        warnings.warn(
            MESSAGES[status], ConstraintWarning if status == "infeasible" else FitWarning, stacklevel=3
        )


def named_constraints(constraints: Any, name: str = "constraints") -> dict[str, Any]:
    if constraints is None:
        return {}
    if callable(constraints):
        return {name: constraints}
    if not isinstance(constraints, list | tuple):
        raise InputError(f"{name} must be a list of functions g(x, rng), each meaning E g ≤ 0")
    return {f"{name}[{j}]": g for j, g in enumerate(constraints)}
