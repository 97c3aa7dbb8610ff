"""The settings of the paper's Section 5.1, and the comparison of estimators that its tables and figures share."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc import admissible
from rmcpc.designs import Lines
from rmcpc.problems import Microgrid
from rmcpc.regressors import Piecewise
from studies.harness import Study
from studies.references.grid_optima import Optimum

# With no arguments, each has the sizes and settings of the paper's Table 2.
METHODS = {
    "LR": admissible.Logistic,
    "GPR": admissible.GaussianProcess,
    "PF": admissible.ParametricDensity,
    "SVM": admissible.SupportVector,
    "QR": admissible.QuantileRegression,
    "CTE": admissible.TailExpectation,
    "EP": admissible.EmpiricalQuantile,
}
OURS = {"Adaptive": admissible.Adaptive(budget=100_000), "default": admissible.Adaptive()}
PROFILE_PATHS = 2_000
NEAR_EMPTY = 0.5  # kWh; `near_empty` is the share of the inadmissible decisions taken below it


@dataclass(frozen=True)
class Setting:
    """What the runs that are compared share: the problem, the reference set and the paths."""

    seed: int
    quick: bool
    p: float = 0.05
    seasonal: bool = False
    n_steps: int = 192

    @classmethod
    def of(cls, study: Study, p: float = 0.05, seasonal: bool = False) -> "Setting":
        """A quick seasonal run ends just after sunrise, since each sunny step needs a set of its own."""
        return cls(study.seed, study.quick, p, seasonal, 192 if not study.quick else 41 if seasonal else 32)

    @property
    def problem(self) -> Microgrid:
        """The paper learns values for demands from −8 to 8 kW, and sets from −2 to 8, whatever the season."""
        problem = (Microgrid.seasonal if self.seasonal else Microgrid)(p=self.p, n_steps=self.n_steps)
        problem.states = {**problem.states, "demand": rmcpc.Interval(-8, 8, "kW")}
        problem.risky_states = {"demand": rmcpc.Interval(-2, 8)}
        return problem

    @property
    def n_paths(self) -> int:
        return 1_000 if self.quick else 20_000

    @property
    def note(self) -> str:
        ran = f"{self.n_paths:,} common paths of {self.n_steps} steps."
        return f"Quick run, far below the paper's sizes: {ran}" if self.quick else ran

    def sized(self, estimator: Any) -> Any:
        """The estimator, on a tenth of its sites in a quick run. LR is quick enough on all of them."""
        if not self.quick or not hasattr(estimator, "design") or isinstance(estimator, admissible.Logistic):
            return estimator
        return replace(
            estimator, design=replace(estimator.design, size=max(estimator.design.size // 10, 150))
        )


@dataclass(frozen=True)
class OnLevels:
    """A policy whose output is rounded up to one of `levels` equally spaced ones, or is zero."""

    policy: rmcpc.SolvedPolicy
    levels: Any

    def __call__(self, n: int, states: Any) -> Any:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> rmcpc.Decision:
        outputs, infeasible = self.policy.decide(n, states)
        raised = self.levels[np.searchsorted(self.levels[:-1], outputs - 1e-9)]
        return rmcpc.Decision(np.where(outputs > 0, raised, 0.0), infeasible)


def paper_policy(setting: Setting, problem: Microgrid, learned: Any, seed: int) -> Any:
    """The paper's regressor and levels of output, which are finer for its gold standard. Ours keep our defaults."""
    if isinstance(learned.estimator, admissible.Adaptive):
        return rmcpc.solve(problem, learned, seed=seed, verify=False)
    is_gold = isinstance(learned.estimator, admissible.GoldStandard)
    demands, nodes, levels = (1_500, 16, 101) if is_gold else (1_000, 11, 51)
    # A quick LR over the whole horizon keeps the paper's sizes, so that one row compares with the paper's.
    whole = not setting.quick or (
        isinstance(learned.estimator, admissible.Logistic) and problem.n_steps == 192
    )
    design = Lines(demands if whole else demands // 10, nodes)
    with warnings.catch_warnings():
        # The tables measure what this regressor gives away.
        warnings.filterwarnings("ignore", "the values are poorly fitted", rmcpc.FitWarning)
        policy = rmcpc.solve(problem, learned, Piecewise(degree=3, nodes=nodes), design, seed, verify=False)
    return OnLevels(policy, np.linspace(problem.min_output, problem.max_output, levels))


def compare(
    study: Study,
    setting: Setting,
    estimators: Mapping[str, Any],
    seeds: int = 1,
    budgets: Sequence[int] | None = None,
) -> rmcpc.EstimatorComparison:
    """Each estimator on `seeds` training seeds; "GS" stands for the reference set itself.

    With `budgets`, every policy has the default regressor and continuous outputs, so that only the set varies.
    """
    reference = gold_standard(setting)
    comparison = rmcpc.compare_estimators(
        setting.problem,
        {name: reference if each == "GS" else setting.sized(each) for name, each in estimators.items()},
        budgets,
        study.training_seeds(seeds),
        reference,
        setting.n_paths,
        seed=setting.seed,
        solver=None if budgets else partial(paper_policy, setting),
        measures=study.on_this_code(partial(_measures, setting, reference)),
        decisions=min(setting.n_paths, 5_000),
        folder=study.folder(),
        n_jobs=study.n_jobs,
        progress=True,
    )
    if errors := [run.error for run in comparison.runs.values() if run.error]:
        raise rmcpc.InputError(f"a run of {study.name} failed, so nothing was written: {errors[0]}")
    return comparison


def over_seeds(comparison: rmcpc.EstimatorComparison) -> list[dict[str, Any]]:
    """For each estimator and budget, the mean and the spread of each figure over the training seeds."""
    summary = comparison.summary().rename(columns={"estimator": "method"}).dropna(axis=1, how="all")
    summary = summary.assign(
        set_simulations=summary["simulations"] * summary["distinct_steps"],
        cost_mean=summary["cost"],
        w_freq_mean=summary["w_freq"],
    )
    unwanted = [name for name in summary if " " in name or name.startswith(("simulations", "failed"))]
    return list(summary.drop(columns=unwanted).to_dict("records"))


def profile(comparison: rmcpc.EstimatorComparison, name: str) -> pd.DataFrame:
    """The seasonal case by step, for the first training seed: means and deviations over the paths."""
    figures = next(run.figures for key, run in comparison.runs.items() if key[0] == name)
    series: dict[str, list[float]] = {}
    for key, value in figures.items():
        if " " in key:
            series.setdefault(key.split()[0], []).append(value)
    return pd.DataFrame(series)


@cache
def gold_standard(setting: Setting) -> Any:
    estimator = admissible.GoldStandard(2_048) if setting.quick else admissible.GoldStandard()
    return admissible.learn(setting.problem, estimator, setting.seed)


def optimum(study: Study, setting: Setting) -> tuple[dict[str, float], Any]:
    """A fine-grid dynamic program on the same paths: its figures, and its cost on each path."""
    return study.map(_optimum, [(setting,)])[0]


def _optimum(setting: Setting) -> tuple[dict[str, float], Any]:
    problem, start = setting.problem, time.process_time()
    policy = Optimum(problem, (49, 41), 32, 2**10) if setting.quick else Optimum(problem)
    spent = {"seconds": time.process_time() - start}
    audit = rmcpc.audit(
        problem, policy, setting.n_paths, setting.seed, reference=gold_standard(setting), decisions=0
    )
    return audit.to_dict() | spent, audit.report.costs


def _measures(setting: Setting, reference: Any, audit: rmcpc.Audit) -> dict[str, float]:
    """Further columns of a run. Those by step are named as in "charge 17", and `profile` gathers them."""
    paths, problem = audit.report.paths, setting.problem
    measures: dict[str, Any] = {}
    assert paths and audit.judgement
    if audit.w_freq:
        measures["near_empty"] = np.mean(paths.states[:, :-1, 1][audit.judgement.inadmissible] < NEAR_EMPTY)
    if not setting.seasonal:
        return measures
    outputs, series = paths.controls[..., 0], {"hour": problem.dt * np.arange(problem.n_steps)}
    for name, values in {
        "demand": paths.states[:, :-1, 0],
        "charge": paths.states[:, :-1, 1],
        "output": outputs,
    }.items():
        series |= {name: values.mean(axis=0), f"{name}_sd": values.std(axis=0)}
    # The least control is slow to find, so it takes fewer paths.
    least = [reference.least_control(n, paths.states[:PROFILE_PATHS, n]) for n in range(problem.n_steps)]
    series["least_output"] = np.nan_to_num(least, nan=problem.max_output).mean(axis=1)
    series["chosen_output"] = outputs[:PROFILE_PATHS].mean(axis=0)
    return measures | {
        f"{name} {n}": value for name, values in series.items() for n, value in enumerate(values)
    }
