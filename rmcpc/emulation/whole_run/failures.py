"""How often a policy fails over a whole run, measured on fresh paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.protocol import BATCH
from rmcpc.emulation.whole_run.chances import chances_of
from rmcpc.evaluation.horizon import Horizon
from rmcpc.evaluation.report import Report, standard_error
from rmcpc.evaluation.simulation import run_paths
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, simulate
from rmcpc.model.wrappers import discount_of
from rmcpc.numerics.normals import standard_normals
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

# At an effort of one: the decisions to aim at, the limits on the paths, and the extra simulations of risky decisions.
DECISIONS, LEAST_PATHS, MOST_PATHS, REPLICATES = 600_000, 100, 12_000, 1_500_000
CONFIDENCE_95 = 1.645


@dataclass(frozen=True)
class Failures:
    """A policy's `expected` number of failed steps in a run, with its standard error `se`, on fresh paths.

    For an endless problem it is a share of steps. `price` is what the policy takes a failed step
    to cost, and `budget` is the `max_failures` that was asked for, if any.
    """

    expected: float
    se: float
    price: float
    budget: float | None = None
    is_share: bool = False

    @property
    def holds(self) -> bool:
        """Whether the budget is kept, with 95% confidence."""
        return self.budget is None or self.expected + CONFIDENCE_95 * self.se <= self.budget

    @property
    def amount(self) -> str:
        return f"{self.expected:.3g} ± {self.se:.2g} {'of all steps' if self.is_share else 'failed steps in a run'}"

    def __str__(self) -> str:
        verdict = "within" if self.holds else "NOT confirmed within"
        budget = "" if self.budget is None else f", {verdict} the budget of {self.budget:g}"
        return f"{self.amount}{budget}, at a price of {self.price:.4g} each"


class Measured(NamedTuple):
    """Failures as in `Failures`, what the learned chances make of them, and the size of the cost in the same terms."""

    expected: float
    se: float
    learned: float
    scale: float
    simulations: int
    settled: bool


def cost_scale(problem: Problem, report: Report) -> float:
    """The size of the cost of a run, or of one step of an endless run."""
    return (max(abs(report.cost), float(report.costs.std())) or 1.0) * (1 - discount_of(problem) or 1.0)


def measure(
    problem: Problem, policy: Policy, admissible: AdmissibleSet | None, seed: int, purpose: str, effort: float
) -> Measured:
    """Simulate each decision on the paths again, the riskier ones more often, which is far more exact than counting.

    The admissible set, if it is this problem's, only steers that effort: the estimate is unbiased whatever it says.
    """
    horizon: Horizon | None = Horizon.of(problem)
    while horizon is not None:  # A longer run takes fewer paths, since all are recorded.
        n_paths = int(max(effort * min(DECISIONS / horizon.steps, MOST_PATHS), LEAST_PATHS))
        report = run_paths(
            problem, policy, n_paths, seed, purpose=purpose, n_steps=horizon.steps, record=True
        )
        horizon = None if report.settled else horizon.longer()
    paths, steps = report.paths, range(report.warm_up or 0, report.n_steps)
    assert paths is not None
    learned = np.zeros((len(steps), n_paths))
    if admissible is not None:
        for row, n in enumerate(steps):
            at = (np.ascontiguousarray(part[:, n]) for part in (paths.states, paths.controls, paths.excess))
            learned[row] = chances_of(admissible)(n, *at)
    shares = learned + (0.1 * learned.mean() or 1.0)
    counts = 1 + (effort * REPLICATES * shares / shares.sum()).astype(int)
    sampler, totals = _Sampler(problem, admissible, stream(seed, purpose, "again")), np.zeros(n_paths)
    for n, replicates in zip(steps, counts, strict=True):
        totals += sampler.risks(n, paths.states[:, n], paths.controls[:, n], replicates)
    unit = 1 if report.warm_up is None else len(steps)
    # With no failure seen, the error is what the simulations could have missed.
    se = standard_error(totals) if totals.any() else 4 * len(steps) / counts.sum()
    expected, own = float(totals.mean()), float(learned.sum()) / n_paths
    spent = int(counts.sum()) + n_paths * report.n_steps
    return Measured(
        expected / unit, float(se) / unit, own / unit, cost_scale(problem, report), spent, report.settled
    )


class _Sampler:
    """Importance sampling in which half of the noise is shifted to the mean of the failures seen so far.

    The shift starts at the centre of the noise on which the admissible set was learned. No weight exceeds two.
    """

    def __init__(self, problem: Problem, admissible: AdmissibleSet | None, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.shift, self.hits = np.zeros(problem.noise_dim), problem.noise_dim
        if admissible is not None:
            samples = [fit.direct.sample.z for piece in admissible.stage(0).fits[0] for fit in piece]
            self.shift = np.vstack(samples).mean(axis=0)

    def risks(self, n: int, x: Array, u: Array, replicates: Array) -> Array:
        """An unbiased estimate of each decision's chance of failure."""
        owners, sums, rng = np.arange(len(x)).repeat(replicates), np.zeros(len(x)), self.rng
        for start in range(0, len(owners), BATCH):
            rows, shift = owners[start : start + BATCH], self.shift
            z = standard_normals(rng, len(rows), len(shift)) + np.outer(
                rng.integers(2, size=len(rows)), shift
            )
            failed = (simulate(self.problem, n, x[rows], u[rows], z).excess > 0).any(axis=1)
            weights = 2 / (1 + np.exp(z[failed] @ shift - shift @ shift / 2))
            sums += np.bincount(rows[failed], weights, len(x))
            if len(weights):
                self.hits += len(weights)
                self.shift = shift + (np.average(z[failed], 0, weights) - shift) * len(weights) / self.hits
        return np.asarray(sums / replicates)
