"""One run of a microgrid case study: learn the admissible set, solve, and audit on common paths.

The paper's tables and figures all go through `run_cases`, so a run that two of them need is made once.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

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
        return (Microgrid.seasonal if self.seasonal else Microgrid)(p=self.p, n_steps=self.n_steps)

    @property
    def n_paths(self) -> int:
        return 1_000 if self.quick else 20_000

    @property
    def note(self) -> str:
        ran = f"{self.n_paths:,} common paths of {self.n_steps} steps."
        return f"Quick run, far below the paper's sizes: {ran}" if self.quick else ran

    def sized(self, estimator: Any) -> Any:
        """The estimator, on a tenth of its sites in a quick run."""
        if not self.quick or not hasattr(estimator, "design"):
            return estimator
        return replace(
            estimator, design=replace(estimator.design, size=max(estimator.design.size // 10, 150))
        )


@dataclass(frozen=True)
class Case:
    setting: Setting
    estimator: Any  # or "GS" for the reference set itself, or "optimum" for the fine-grid program
    paper_regressor: bool = True  # or else the default one
    repeat: int = 0  # picks the training seed; only the first repeat has its true risk measured
    judged: bool = True  # against the reference set


class Outcome(NamedTuple):
    figures: dict[str, float]  # those of `Audit.to_dict`, with the simulations and the time
    costs: Any  # by path
    profile: pd.DataFrame | None  # by step, for the seasonal case


def run_cases(study: Study, cases: Sequence[Case]) -> list[Outcome]:
    return study.map(run_case, [(case,) for case in cases])


def run_repeated(study: Study, cases: Mapping[str, Case], seeds: int) -> dict[str, list[Outcome]]:
    """Each case on several training seeds."""
    outcomes = run_cases(
        study, [replace(case, repeat=repeat) for case in cases.values() for repeat in range(seeds)]
    )
    return {name: outcomes[index * seeds : (index + 1) * seeds] for index, name in enumerate(cases)}


def over_seeds(runs: Sequence[Outcome]) -> dict[str, float]:
    """The first run's figures, with the median time, and the mean and spread of its cost and w_freq."""
    frame = pd.DataFrame([run.figures for run in runs])
    figures = runs[0].figures | {"seconds": frame["seconds"].median()}
    for measure in ("cost", "w_freq"):
        figures |= {f"{measure}_mean": frame[measure].mean(), f"{measure}_spread": frame[measure].std()}
    return figures


def run_case(case: Case) -> Outcome:
    setting = case.setting
    policy, spent = solve_case(case)
    audit = rmcpc.audit(
        setting.problem,
        policy,
        setting.n_paths,
        setting.seed,
        reference=gold_standard(setting)[0] if case.judged else None,
        decisions=0 if case.repeat else setting.n_paths,
        budget=10_000 * setting.n_paths,
    )
    profile = _profile(setting, audit.report.paths) if setting.seasonal else None
    figures = audit.to_dict() | spent
    if case.judged and audit.w_freq:
        assert audit.report.paths and audit.judgement
        charges = audit.report.paths.states[:, :-1, 1][audit.judgement.inadmissible]
        figures["near_empty"] = float(np.mean(charges < NEAR_EMPTY))
    return Outcome(figures, audit.report.costs, profile)


def solve_case(case: Case) -> tuple[Any, dict[str, float]]:
    """The policy, and the simulations and CPU seconds that it took."""
    setting, start = case.setting, time.process_time()
    problem, seed = setting.problem, setting.seed + case.repeat
    if case.estimator == "optimum":
        optimum = Optimum(problem, (49, 41), 32, 2**10) if setting.quick else Optimum(problem)
        return optimum, {"seconds": time.process_time() - start}
    if case.estimator == "GS":
        learned, learning = gold_standard(setting)
    else:
        learned = admissible.learn(problem, setting.sized(case.estimator), seed)
        learning = time.process_time() - start
    regressor = design = None
    if case.paper_regressor:  # The sizes of Section 5.1.
        nodes, demands = (16, 1_500) if case.estimator == "GS" else (11, 1_000)
        regressor = Piecewise(degree=3, nodes=nodes)
        design = Lines(demands // 10 if setting.quick else demands, nodes)
    start = time.process_time()
    policy = rmcpc.solve(problem, learned, regressor, design, seed)
    return policy, {
        "set_simulations": learned.simulations,
        "simulations": sum(policy.simulations.values()),
        "seconds": learning + time.process_time() - start,
    }


@cache
def gold_standard(setting: Setting) -> tuple[Any, float]:
    """The reference set, and the CPU seconds that it took."""
    start = time.process_time()
    estimator = admissible.GoldStandard(2_048) if setting.quick else admissible.GoldStandard()
    return admissible.learn(setting.problem, estimator, setting.seed), time.process_time() - start


def _profile(setting: Setting, paths: Any) -> pd.DataFrame:
    """Means and deviations by step. The least control is slow to find, so it takes fewer paths."""
    problem, reference = setting.problem, gold_standard(setting)[0]
    series = {
        "demand": paths.states[:, :-1, 0],
        "charge": paths.states[:, :-1, 1],
        "output": paths.controls[..., 0],
    }
    profile = {"hour": problem.dt * np.arange(problem.n_steps)}
    for name, values in series.items():
        profile |= {name: values.mean(axis=0), f"{name}_sd": values.std(axis=0)}
    least = [reference.least_control(n, paths.states[:PROFILE_PATHS, n]) for n in range(problem.n_steps)]
    profile["least_output"] = np.nan_to_num(least, nan=problem.max_output).mean(axis=1)
    profile["chosen_output"] = series["output"][:PROFILE_PATHS].mean(axis=0)
    return pd.DataFrame(profile)
