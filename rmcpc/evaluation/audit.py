"""Check that a policy keeps its probability constraint, decision by decision.

The measures and tests are those of Balata et al. (2021), (3.14) to (5.3). Both the sum and the
count in (3.18) run over the steps where the reference says that the constraint binds.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.repeating import repeated_for
from rmcpc.evaluation.horizon import Horizon
from rmcpc.evaluation.reference_set import Judgement, Reference, check_reference, judge
from rmcpc.evaluation.report import Report, standard_error
from rmcpc.evaluation.simulation import DEFAULT_PATHS, most_recorded, run_paths
from rmcpc.evaluation.true_risk import TrueRisk, screening_paths, true_risk
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, constraint_names, harm, risk_levels, validate
from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.errors import InputError, RiskWarning
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import resolve_seed

DEFAULT_STEPS = 4_000_000  # on all paths together, which bounds the memory of a long problem's audit
DEFAULT_DECISIONS = 40_000


class FailureTest(NamedTuple):
    """Tests of "steps fail at a rate of at most p". Above 1.645, a statistic rejects that at the 5% level.

    `t` and `t_binding` are the paper's T and T̃, which take steps as independent. The clustered
    forms take only paths as independent. The binding forms are NaN without a reference.
    """

    t: float
    t_clustered: float
    t_binding: float
    t_binding_clustered: float


@dataclass(frozen=True, eq=False)
class Audit(Summarised):
    """The w measures are shares of all steps, but for `w_avm`, which is in the control's units."""

    problem: Problem = field(repr=False)
    report: Report  # with every path recorded
    tests: dict[str, FailureTest]  # by constraint
    risk: TrueRisk | None  # None with decisions=0
    judgement: Judgement | None = field(repr=False)  # None without a reference

    @property
    def seed(self) -> int | None:
        return self.report.seed

    @property
    def test(self) -> FailureTest:
        """Each statistic at its largest over the constraints."""
        return FailureTest(*np.max(list(self.tests.values()), axis=0).tolist())

    @property
    def w_rlzd(self) -> float:
        """Steps that failed."""
        return self.report.violation_rate

    @property
    def w_freq(self) -> float:
        """Decisions that the reference does not admit."""
        return float(self._judged.inadmissible.mean())

    @property
    def w_bind(self) -> float:
        """Steps where the constraint binds."""
        return float(self._judged.binding.mean())

    @property
    def w_avm(self) -> float:
        """The mean distance from an inadmissible decision to an admissible one; 0 where there are none."""
        return _ratio(*self._margin_sums())[0]

    def to_dict(self) -> dict[str, float]:
        """Every figure by name, each with its standard error (clustered by path) or its interval."""
        report = self.report
        row = {"cost": report.cost, "cost_se": report.cost_se}
        row |= {"w_rlzd": self.w_rlzd, "w_rlzd_se": report.violation_se}
        row |= {"t": self.test.t, "t_clustered": self.test.t_clustered}
        if self.judgement is not None:
            for name, flags in (("w_freq", self.judgement.inadmissible), ("w_bind", self.judgement.binding)):
                row |= {name: float(flags.mean()), f"{name}_se": standard_error(flags.mean(axis=1))}
            row["w_avm"], row["w_avm_se"] = _ratio(*self._margin_sums())
            row |= {"t_binding": self.test.t_binding, "t_binding_clustered": self.test.t_binding_clustered}
        for level, share in self.risk.above.items() if self.risk else ():
            name = f"above_{level:g}p"
            row |= {name: share.estimate, f"{name}_low": share.low, f"{name}_high": share.high}
        return row

    def __repr__(self) -> str:
        test = self.test
        lines = [repr(self.report), f"over all steps T = {test.t:.4g}, or {test.t_clustered:.4g} by path"]
        if self.judgement is not None:
            lines += [
                f"the constraint binds in {100 * self.w_bind:.3g}% of steps; "
                f"over those T = {test.t_binding:.4g}, or {test.t_binding_clustered:.4g} by path",
                f"inadmissible decisions in {100 * self.w_freq:.3g}% of steps, by {self.w_avm:.3g} on average",
            ]
        return "\n".join([*lines, repr(self.risk)] if self.risk else lines)

    @property
    def _judged(self) -> Judgement:
        if self.judgement is None:
            raise InputError("this measure needs a reference set: pass reference= to audit")
        return self.judgement

    def _margin_sums(self) -> tuple[Array, Array]:
        margins = self._judged.margins
        return np.nansum(margins, axis=1), np.count_nonzero(margins > 0, axis=1)


def audit(
    problem: Problem,
    policy: Policy,
    n_paths: int | None = None,
    seed: int | None = None,
    *,
    reference: Reference | None = None,
    decisions: int = DEFAULT_DECISIONS,
    levels: Iterable[float] = (1.05, 1.2),
    budget: int = 500_000_000,
    n_jobs: int = 1,
    progress: bool = False,
) -> Audit:
    """Run `policy` on the paths that `evaluate` draws for this seed, and audit its decisions.

    `reference`, an admissible set, adds the paper's measures. With or without one, `decisions` of
    them (0 for none) are simulated again, with about `budget` inner simulations at most, to find
    the share of steps whose true risk is above each of `levels` times p. Where the budget cannot
    settle them, the intervals widen and a `RiskWarning` says so.
    """
    validate(problem)
    if not risk_levels(problem):
        raise InputError("the problem has no constraint to audit (p is None): use rmcpc.evaluate")
    if reference is not None:
        check_reference(problem, reference)
        reference = repeated_for(problem, reference)
    n_paths, seed, budget = audited_paths(problem, n_paths), resolve_seed(seed), count("budget", budget)
    decisions = min(count("decisions", decisions, least=0), n_paths * Horizon.of(problem).steps)
    listed = levels if isinstance(levels, Iterable) else [levels]
    levels = tuple(number("each level", level, above=0) for level in listed)
    if not levels:
        raise InputError("levels is empty: list multiples of p, as in (1.05, 1.2), or pass decisions=0")
    screening_paths(problem, decisions, budget)

    report = run_paths(problem, policy, n_paths, seed, record=True, n_jobs=n_jobs, progress=progress)
    paths = report.paths
    assert paths is not None
    judgement = None if reference is None else judge(problem, paths, reference)
    harms = harm(problem, paths.excess.reshape(paths.costs.size, -1)).reshape(paths.excess.shape)
    tests = {}
    for index, (name, p) in enumerate(zip(constraint_names(problem), risk_levels(problem), strict=True)):
        overall = _statistics(problem, harms[..., index], p, np.ones(paths.costs.shape, dtype=bool))
        counted = np.zeros(paths.costs.shape, dtype=bool) if judgement is None else judgement.binding
        tests[name] = FailureTest(*overall, *_statistics(problem, harms[..., index], p, counted))
    risk = true_risk(problem, paths, decisions, levels, budget, seed, n_jobs, progress) if decisions else None
    if risk and risk.unfinished:
        warnings.warn(
            f"the risk of {100 * risk.unfinished:.3g}% of the decisions could not be settled with a budget of "
            f"{budget:,} simulations, so the estimated shares may be too low: go by their intervals, which "
            "allow for that, or raise budget",
            RiskWarning,
            stacklevel=2,
        )
    return Audit(problem, report, tests, risk, judgement)


def audited_paths(problem: Problem, n_paths: int | None) -> int:
    steps = Horizon.of(problem).steps
    most = most_recorded(problem, steps)
    if n_paths is None:
        n_paths = min(DEFAULT_PATHS, most, max(DEFAULT_STEPS // steps, 30))
    return count("n_paths (an audit keeps every path in memory)", n_paths, least=2, most=most)


def _statistics(problem: Problem, harms: Array, p: float, counted: Array) -> tuple[float, float]:
    """The counted steps' excess of harm over p, in standard errors: by step, and by path."""
    steps = counted.sum(axis=1)
    if not steps.any():
        return np.nan, np.nan
    totals = harms.sum(axis=1, where=counted)
    rate, clustered = _ratio(totals, steps)
    variance = p * (1 - p) if problem.severity is None else harms[counted].var()
    independent = np.sqrt(variance / steps.sum())
    # With no spread at all, as when nothing failed, paths say nothing about dependence: take the worst
    # case, in which a path's steps all fail together.
    clustered = clustered or np.sqrt(variance * np.sum(steps**2.0)) / steps.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((rate - p) / independent), float((rate - p) / clustered)


def _ratio(totals: Array, counts: Array) -> tuple[float, float]:
    """The ratio of two sums over paths, and its standard error."""
    if not counts.any():
        return 0.0, 0.0
    ratio = float(totals.sum() / counts.sum())
    return ratio, standard_error(totals - ratio * counts) / float(counts.mean())
