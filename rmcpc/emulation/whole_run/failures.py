"""How often a policy fails over a whole run, measured on fresh paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.protocol import BATCH
from rmcpc.emulation.whole_run.chances import chances_of
from rmcpc.evaluation.horizon import Horizon
from rmcpc.evaluation.simulation import Report, run_paths, standard_error
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, simulate
from rmcpc.model.wrappers import discount_of
from rmcpc.numerics.normals import standard_normals
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

# At an effort of one: the decisions to aim at, the limits on the paths, and the extra simulations of risky decisions.
DECISIONS, LEAST_PATHS, MOST_PATHS, REPLICATES = 600_000, 300, 12_000, 1_500_000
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


def cost_scale(problem: Problem, report: Report) -> float:
    """The size of the cost of a run, or of one step of an endless run."""
    return (max(abs(report.cost), float(report.costs.std())) or 1.0) * (1 - discount_of(problem) or 1.0)


def measure(
    problem: Problem, policy: Policy, admissible: AdmissibleSet | None, seed: int, purpose: str, effort: float
) -> Measured:
    """Simulate each decision on the paths again, the riskier ones more often, which is far more exact than counting.

    The admissible set, if it is this problem's, only steers that effort: the estimate is unbiased whatever it says.
    """
    n_paths = int(effort * np.clip(DECISIONS / Horizon.of(problem).steps, LEAST_PATHS, MOST_PATHS))
    report = run_paths(problem, policy, n_paths, seed, purpose=purpose, record=True)
    paths, rng, steps = (
        report.paths,
        stream(seed, purpose, "again"),
        range(report.warm_up or 0, report.n_steps),
    )
    assert paths is not None
    learned = np.zeros((len(steps), n_paths))
    if admissible is not None:
        for row, n in enumerate(steps):
            at = (np.ascontiguousarray(part[:, n]) for part in (paths.states, paths.controls, paths.excess))
            learned[row] = chances_of(admissible)(n, *at)
    shares = learned + (0.1 * learned.mean() or 1.0)
    counts = 1 + (effort * REPLICATES * shares / shares.sum()).astype(int)
    totals = np.zeros(n_paths)
    for n, replicates in zip(steps, counts, strict=True):
        shift = np.zeros(problem.noise_dim) if admissible is None else _toward_failure(admissible, n)
        totals += _risks(problem, n, paths.states[:, n], paths.controls[:, n], replicates, shift, rng)
    unit = 1 if report.warm_up is None else len(steps)
    # With no failure seen, the error is what the simulations could have missed.
    se = standard_error(totals) if totals.any() else 4 * len(steps) / counts.sum()
    expected, own = float(totals.mean()), float(learned.sum()) / n_paths
    spent = int(counts.sum()) + n_paths * report.n_steps
    return Measured(expected / unit, float(se) / unit, own / unit, cost_scale(problem, report), spent)


def _toward_failure(admissible: AdmissibleSet, n: int) -> Array:
    """The centre of the noise on which this step's admissible set was learned."""
    fits = admissible.stage(n).fits[0]
    return np.asarray(np.mean([fit.direct.sample.z.mean(axis=0) for piece in fits for fit in piece], axis=0))


def _risks(
    problem: Problem, n: int, x: Array, u: Array, replicates: Array, shift: Array, rng: np.random.Generator
) -> Array:
    """Each decision's chance of failure, by importance sampling: half of the noise is shifted, and all reweighted."""
    owners, sums = np.arange(len(x)).repeat(replicates), np.zeros(len(x))
    for start in range(0, len(owners), BATCH):
        rows = owners[start : start + BATCH]
        z = standard_normals(rng, len(rows), len(shift)) + np.outer(rng.integers(2, size=len(rows)), shift)
        failed = (simulate(problem, n, x[rows], u[rows], z).excess > 0).any(axis=1)
        weights = 2 / (1 + np.exp(z[failed] @ shift - shift @ shift / 2))
        sums += np.bincount(rows[failed], weights, len(x))
    return np.asarray(sums / replicates)
