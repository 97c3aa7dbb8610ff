"""What a policy did on simulated paths: its cost, its failures, and the paths themselves."""

from dataclasses import dataclass, field

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.markup import Summarised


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
    """What a policy did out of sample. Rates are shares of all steps on all paths.

    For an endless problem, the cost is the discounted total, or the mean of a step if there is no
    discount. Failures are then counted after the first `warm_up` steps, and `settled` says whether
    the run was long enough for paths to forget their start.
    """

    costs: Array = field(repr=False)  # cost of each path
    failures: Array = field(repr=False)  # number of failed steps on each path
    violation_rates: tuple[float, ...]  # for each constraint
    violations_by_step: Array = field(repr=False)  # share of paths that fail at each step
    infeasible_by_step: Array = field(repr=False)  # share of paths where the policy found nothing admissible
    outside_rate: float  # decisions taken at a state outside the declared spaces
    seed: int | None  # None for replayed noise
    paths: Paths | None = field(default=None, repr=False)
    warm_up: int | None = None  # None for a problem that ends
    settled: bool = True

    @property
    def n_steps(self) -> int:
        return len(self.violations_by_step)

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
        return float(self.violations_by_step[self.warm_up :].mean())

    @property
    def violation_se(self) -> float:
        """Clustered by path, since failures along one path are dependent."""
        return standard_error(self.failures / (self.n_steps - (self.warm_up or 0)))

    @property
    def any_failure_rate(self) -> float:
        """The share of runs in which at least one step failed."""
        return float(np.mean(self.failures > 0))

    @property
    def any_failure_se(self) -> float:
        return standard_error(self.failures > 0)

    @property
    def infeasible_rate(self) -> float:
        return float(self.infeasible_by_step.mean())

    def __repr__(self) -> str:
        lines = [f"cost {self.cost:.6g} ± {self.cost_se:.2g} on {self.n_paths:,} paths (seed {self.seed})"]
        if self.warm_up is not None:
            lines.append(f"{self.n_steps:,} steps of an endless run, with a warm-up of {self.warm_up:,}")
        if not self.settled:
            lines.append(unsettled(self))
        if self.violation_rates:
            runs = f", and in {100 * self.any_failure_rate:.3g}% of runs" * (self.warm_up is None)
            lines.append(f"failures in {100 * self.violation_rate:.3g}% of steps{runs}")
        if self.infeasible_rate:
            lines.append(unmet(self.infeasible_rate))
        if self.outside_rate:
            lines.append(f"states left their intervals in {100 * self.outside_rate:.2g}% of steps")
        return "\n".join(lines)


def standard_error(values: Array) -> float:
    """Of the mean; NaN for a single value."""
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else float("nan")


def unsettled(report: Report) -> str:
    return (
        f"the cost or a state was still drifting after {report.n_steps:,} steps, so the long-run cost may be "
        "off by more than its standard error; pass a larger n_steps, or check that no state grows for ever"
    )


def unmet(rate: float) -> str:
    return (
        f"the constraint could not be met in {100 * rate:.3g}% of steps: "
        "no control was admissible there, so the policy took the least risky one"
    )
