"""Time, cost and true risk of every estimator and regressor on the paper's microgrid.

Times are CPU seconds on one core, warm, beside the plain NumPy recipe in the same run. Costs are
against a fine-grid optimum on common paths. True risk comes from nested simulation.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rmcpc
from rmcpc import admissible, regressors
from rmcpc.runtime.progress import track
from studies.harness import Study
from studies.references import plain_microgrid
from studies.references.grid_optima import Optimum

# The most that each may have of steps with a true risk above 1.05 p, in percent.
RISK_TARGETS = {
    "Adaptive": 0.1,
    "GoldStandard": 0.5,
    "Logistic": 0.5,
    "GaussianProcess": 2.0,
    "ParametricDensity": 3.0,
    "InterpolatedMonteCarlo": 12.0,
    "NestedMonteCarlo": 12.0,
    "KernelLogistic": 12.0,
    "QuantileRegression": 12.0,
    "TailExpectation": 12.0,
    "EmpiricalQuantile": 12.0,
    "SupportVector": 12.0,
}
REGRESSORS = (
    "Interpolation",
    "LocalLinear",
    "GaussianProcess",
    "LocalPolynomial",
    "Polynomial",
    "Spline",
    "Piecewise",
)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


class Bench:
    def __init__(self, study: Study) -> None:
        self.quick, self.seed = study.quick, study.seed
        self.problem = rmcpc.problems.Microgrid(n_steps=16 if study.quick else 192)
        self.paths, self.decisions = (1_000, 1_000) if study.quick else (20_000, 20_000)
        optimum = Optimum(self.problem, (41, 21), 32, 2**10) if study.quick else Optimum(self.problem)
        self.best = self.evaluate(optimum).costs
        self.baseline = np.nan if study.quick else timed(self._plain_recipe)[1]

    def _plain_recipe(self) -> None:
        rng = np.random.default_rng(self.seed)
        plain_microgrid.evaluate(plain_microgrid.solve(rng), rng)

    def evaluate(self, policy: Any) -> Any:
        return rmcpc.evaluate(self.problem, policy, n_paths=self.paths, seed=self.seed + 1_000)

    def row(self, seeds: int, estimator: Any, regressor: Any = None, audited: bool = False) -> dict[str, Any]:
        """The median time, and the mean and range of the rest, over the seeds of the solve."""
        rmcpc.solve(rmcpc.problems.Microgrid(n_steps=3), estimator, regressor, seed=0)  # Loads compiled code.
        runs = [self._run(estimator, regressor, self.seed + offset, audited) for offset in range(seeds)]
        seconds, costs, gaps, errors, risks = np.transpose(runs)
        row = {
            "CPU s": round(np.median(seconds), 1),
            "of baseline": round(np.median(seconds) / self.baseline, 3),
            "cost": costs.mean(),
            "over optimum %": round(gaps.mean(), 2),
            "paired s.e. %": round(errors.mean(), 2),
            "least %": round(gaps.min(), 2),
            "most %": round(gaps.max(), 2),
        }
        risk = {"steps above 1.05 p %": round(risks.mean(), 2), "worst seed %": round(risks.max(), 2)}
        return row | risk if audited else row

    def _run(self, estimator: Any, regressor: Any, seed: int, audited: bool) -> list[float]:
        policy, solving = timed(lambda: rmcpc.solve(self.problem, estimator, regressor, seed=seed))
        report, evaluating = timed(lambda: self.evaluate(policy))
        gaps, risk = 100 * (report.costs - self.best) / self.best.mean(), np.nan
        if audited:
            settings: dict[str, Any] = {"decisions": self.decisions, "budget": 3_000 * self.decisions}
            checked = rmcpc.audit(
                self.problem, policy, self.paths // 5, seed + 2_000, levels=[1.05], **settings
            )
            risk = 100 * checked.to_dict()["above_1.05p"]
        return [solving + evaluating, report.cost, gaps.mean(), gaps.std(ddof=1) / len(gaps) ** 0.5, risk]


def run(study: Study) -> None:
    with threadpool_limits(1):
        bench, seeds = Bench(study), 1 if study.quick else 5 if study.full else 3
        setting = (
            f"Microgrid of {bench.problem.n_steps} steps at p = 5%; a solve plus {bench.paths:,} common paths, on "
            f"which the optimum costs {bench.best.mean():.2f}. "
            + (
                "The baseline was not run."
                if study.quick
                else f"The baseline took {bench.baseline:.1f} CPU s."
            )
        )
        names = ["Logistic", "SupportVector"] if study.quick else list(RISK_TARGETS)
        rows = [
            {"estimator": name}
            | bench.row(seeds, getattr(admissible, name)(), audited=True)
            | {"allowed %": RISK_TARGETS[name]}
            for name in track(names, "Estimators", len(names))
        ]
        note = f"Default regressor; {seeds} seeds, each audited on up to {bench.decisions:,} decisions."
        study.table(pd.DataFrame(rows), f"{setting} {note}")

        names = list(REGRESSORS[: 2 if study.quick else None])
        pairs = [(name, "Adaptive") for name in names] + [("Piecewise", "Logistic")]
        rows = [
            {"regressor": regressor, "estimator": estimator}
            | bench.row(1, getattr(admissible, estimator)(), getattr(regressors, regressor)())
            for regressor, estimator in track(pairs, "Regressors", len(pairs))
        ]
        note = "Each regressor on its own design, with one seed. The last row is the paper's recipe."
        study.table(
            pd.DataFrame(rows).drop(columns=["least %", "most %"]),
            f"{setting} {note}",
            "benchmark_regressors",
        )
