"""`compare_estimators`: solve with each estimator, budget and seed, and audit every policy on common paths."""

import copy
import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rmcpc.admissible.adaptive.estimator import GoldStandard
from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.estimators.adapters import as_estimator
from rmcpc.admissible.training import learn
from rmcpc.emulation.solver import solve
from rmcpc.evaluation.audit import Audit, audit, audited_paths
from rmcpc.evaluation.reference_set import check_reference
from rmcpc.experiments.estimator_comparison import EstimatorComparison, Run
from rmcpc.experiments.finished_runs import FinishedRuns
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, risk_levels, validate
from rmcpc.runtime.checks import count
from rmcpc.runtime.errors import FitWarning, InputError
from rmcpc.runtime.parallel import as_finished, is_serial
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed

MOST_RUNS = 100_000


def compare_estimators(
    problem: Problem,
    estimators: Mapping[str, Any],
    budgets: Iterable[int] | int | None = None,
    seeds: Iterable[int] = (0, 1, 2),
    reference: Any = None,
    n_paths: int | None = None,
    *,
    seed: int | None = 0,
    solver: Callable[..., Policy] | None = None,
    measures: Callable[[Audit], Mapping[str, float]] | None = None,
    decisions: int = 0,
    folder: str | os.PathLike[str] | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> EstimatorComparison:
    """Solve once for each named estimator, each of `budgets` and each of the training `seeds`.

    An estimator is anything that `solve` takes as `admissible`. A budget is the simulations for each
    distinct step; without `budgets`, each estimator keeps its own settings. Every policy is audited
    on the `n_paths` that `evaluate` draws for `seed`, against `reference`: a set, or an estimator that
    learns one, by default `GoldStandard()`. A run that fails becomes a row with its reason.

    `solver(problem, admissible, seed=...)` makes each policy; by default it is `solve`, with no
    certificate. `measures(audit)` returns further columns, and `decisions` is as in `audit`. With a
    `folder`, each run is kept as it finishes, and a later call makes only those that are missing.
    """
    validate(problem)
    if not risk_levels(problem):
        raise InputError("this problem has no constraint (p is None), so there are no estimators to compare")
    is_serial(n_jobs)
    for name, hook in (("solver", solver), ("measures", measures)):
        if hook is not None and not callable(hook):
            raise InputError(f"{name} must be a function or None; got {hook!r}")
    plan = _plan(estimators, budgets, seeds)
    n_paths = audited_paths(problem, n_paths)
    seed, decisions = resolve_seed(seed), count("decisions", decisions, least=0)
    bench = _Bench(problem, _reference(problem, reference, seed), n_paths, seed, decisions, solver, measures)

    kept = FinishedRuns(folder, vars(bench), [(each.estimator, each.seed) for each in plan])
    runs = {index: run for index in range(len(plan)) if (run := kept.read(index))}
    missing = [index for index in range(len(plan)) if index not in runs]
    if missing and bench.reference is not None and not hasattr(bench.reference, "admits"):
        learned = learn(problem, bench.reference, seed, n_jobs=n_jobs, progress=progress)
        bench = dataclasses.replace(bench, reference=learned)
    work = as_finished(bench.run, [plan[index] for index in missing], n_jobs)
    for place, run in track(work, "Comparing estimators", len(missing), progress):
        runs[missing[place]] = run
        if not run.error:
            kept.write(missing[place], run)

    labelled = {(each.name, each.budget, each.seed): _noted(runs[i], each) for i, each in enumerate(plan)}
    kinds = {
        name: type(each.estimator if isinstance(each, AdmissibleSet) else each).__name__
        for name, each in estimators.items()
    }
    comparison = EstimatorComparison(labelled, kinds, seed)
    if comparison.notes:
        warnings.warn("\n".join(comparison.notes), FitWarning, stacklevel=2)
    return comparison


class _Planned(NamedTuple):
    name: str
    budget: int | None
    seed: int
    estimator: Any  # with its budget set, or the error that refused it


@dataclasses.dataclass(frozen=True)
class _Bench:
    """What all runs share."""

    problem: Problem
    reference: Any
    n_paths: int
    seed: int
    decisions: int
    solver: Callable[..., Policy] | None
    measures: Callable[[Audit], Mapping[str, float]] | None

    def run(self, planned: _Planned) -> Run:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                run = self._solve_and_audit(planned.estimator, planned.seed)
            except Exception as error:  # Whatever a user's estimator raises, the other runs are still wanted.
                reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                run = Run({}, np.empty(0), " ".join(reason.split()))
        texts = (
            " ".join(str(each.message).split()) for each in caught if issubclass(each.category, UserWarning)
        )
        return run._replace(warnings=list(dict.fromkeys(texts)))

    def _solve_and_audit(self, estimator: Any, seed: int) -> Run:
        if isinstance(estimator, InputError):
            raise estimator
        start = time.process_time()
        learned = estimator if isinstance(estimator, AdmissibleSet) else learn(self.problem, estimator, seed)
        learning = time.process_time() - start
        policy = (self.solver or partial(solve, verify=False))(self.problem, learned, seed=seed)
        figures = {
            "simulations": -(-learned.simulations // len(learned.stages)),
            "seconds": time.process_time() - start,
            "learning_seconds": learning,
            "distinct_steps": len(learned.stages),
        }
        checked = audit(
            self.problem, policy, self.n_paths, self.seed, reference=self.reference, decisions=self.decisions
        )
        figures |= checked.to_dict() | {"infeasible_rate": checked.report.infeasible_rate}
        if self.measures:
            figures |= {str(name): float(value) for name, value in self.measures(checked).items()}
        return Run(figures, checked.report.costs)


def _plan(estimators: Mapping[str, Any], budgets: Any, seeds: Any) -> list[_Planned]:
    if not isinstance(estimators, Mapping) or not estimators:
        raise InputError('estimators must be a non-empty dict by name, as in {"LR": Logistic()}')
    if budgets is not None:
        budgets = _distinct("budgets", budgets if isinstance(budgets, Iterable) else [budgets], 1)
    seeds, plan = _distinct("seeds", seeds, 0), []
    count("the number of runs", len(estimators) * len(budgets or [None]) * len(seeds), most=MOST_RUNS)
    for name, given in estimators.items():
        if not isinstance(name, str):
            raise InputError(f"each estimator's name must be a string; got {name!r}")
        try:
            estimator = given if isinstance(given, AdmissibleSet) else as_estimator(given)
        except InputError as error:
            raise InputError(f"estimators[{name!r}]: {error}") from None
        for budget in budgets or [None]:
            plan += [_Planned(name, budget, seed, _on_budget(estimator, budget)) for seed in seeds]
    return plan


def _distinct(name: str, values: Any, least: int) -> list[int]:
    listed = []
    if isinstance(values, Iterable) and not isinstance(values, str):
        listed = [
            count(f"each of {name}", each, least=least, most=None)
            for _, each in zip(range(MOST_RUNS + 1), values, strict=False)
        ]
    if not listed or len(set(listed)) < len(listed):
        example = "range(5)" if name == "seeds" else "[10_000, 100_000]"
        raise InputError(
            f"{name} must list one or more different whole numbers, as in {example}; got {values!r}"
        )
    return listed


def _on_budget(estimator: Any, budget: int | None) -> Any:
    """A copy with this budget. One with no `budget` attribute runs as it is, and `_noted` says if it overspends."""
    if budget is None or not hasattr(estimator, "budget"):
        return estimator
    if dataclasses.is_dataclass(estimator) and "budget" in estimator.__dataclass_fields__:
        try:
            return dataclasses.replace(estimator, budget=budget)  # type: ignore[type-var]
        except InputError as refusal:
            return refusal
    duplicate = copy.copy(estimator)
    duplicate.budget = budget
    return duplicate


def _reference(problem: Problem, reference: Any, seed: int) -> Any:
    """A set or an estimator; None for a problem solved through a stand-in, whose sets cannot judge its paths."""
    if reference is None:
        return GoldStandard() if problem.stand_in(seed) is None else None
    if hasattr(reference, "fit") and not hasattr(reference, "admits"):
        return as_estimator(reference)
    check_reference(problem, reference)
    return reference


def _noted(run: Run, planned: _Planned) -> Run:
    if planned.budget is None or run.figures.get("simulations", 0) <= planned.budget:
        return run
    note = (
        "it spent more than its budget; give it a `budget` attribute, and spend at most budget * task.share"
    )
    return run._replace(warnings=[*run.warnings, note])
