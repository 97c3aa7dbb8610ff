"""Budgets of failures against the least cost that keeps them, and the microgrid's frontier."""

from typing import Any

import pandas as pd

import rmcpc
from rmcpc.evaluation.report import standard_error
from studies.harness import Study
from studies.references.constrained_problems import Edge
from studies.references.endless_problems import Guard, Reserve, Twins
from studies.references.grid_optima import Optimum

# Each problem has no state that matters, so one path shows all its decisions.
EXACT: dict[str, tuple[Any, float]] = {
    "reserve": (Reserve(), 0.02),
    "reserve, a tight budget": (Reserve(), 1e-4),
    "reserve, with a 0/1 excess": (Reserve(flag=True), 0.02),
    "two constraints": (Twins(), 0.02),
    "guard or not": (Guard(), 0.4),
}
# The grid optimum at this price fails about as often as the microgrid's budget allows.
MICROGRID_BUDGET, MICROGRID_PRICE = 0.03, 0.8


def microgrid() -> rmcpc.problems.Microgrid:
    return rmcpc.problems.Microgrid(capacity=8, start_cost=4, n_steps=96)


def row(name: str, policy: Any, failures: Any, optimum: float, extra: Any) -> dict[str, Any]:
    """`failures` and `extra`, the cost above the optimum, are by path."""
    found = policy.failures
    return {
        "problem": name,
        "budget": found.budget,
        "confirmed": f"{found.expected:.4g} ± {found.se:.2g}",
        "true failures": f"{failures.mean():.4g} ± {standard_error(failures):.2g}",
        "optimum": optimum,
        "gap (%)": round(100 * extra.mean() / optimum, 3),
        "its error (%)": round(100 * standard_error(extra) / optimum, 3),
    }


def exact_risks(risk: Any, report: rmcpc.Report) -> Any:
    paths: Any = report.paths
    return sum(risk(n, paths.states[:, n], paths.controls[:, n]) for n in range(report.n_steps))


def on_exact(name: str, seed: int) -> dict[str, Any]:
    problem, budget = EXACT[name]
    policy = rmcpc.solve(problem, max_failures=budget, seed=seed)
    report, optimum = rmcpc.evaluate(problem, policy, 2, seed, record=True), problem.best(budget)
    return row(name, policy, exact_risks(problem.risk, report), optimum, report.costs - optimum)


def on_edge(seed: int) -> dict[str, Any]:
    """The reference spends the budget evenly, which is optimal but for the first and last steps."""
    problem, (optimum, even) = Edge(0.05), Edge(0.001).exact()
    policy = rmcpc.solve(problem, max_failures=0.01, seed=seed)
    ours, best = (rmcpc.evaluate(problem, each, 20_000, seed, record=True) for each in (policy, even))
    return row("edge", policy, exact_risks(problem.true_risk, ours), optimum, ours.costs - best.costs)


def on_microgrid(seed: int) -> dict[str, Any]:
    """By duality, the optimum for the budget costs at least the priced optimum's cost plus price × its overshoot."""
    problem = microgrid()
    policy = rmcpc.solve(problem, max_failures=MICROGRID_BUDGET, seed=seed)
    grid = Optimum(problem, failure_cost=MICROGRID_PRICE)
    ours, best = (rmcpc.evaluate(problem, each, 100_000, seed) for each in (policy, grid))
    floor = best.costs + MICROGRID_PRICE * (best.failures - MICROGRID_BUDGET)
    return row("microgrid", policy, ours.failures, float(floor.mean()), ours.costs - floor)


def run(study: Study) -> None:
    rows = study.map(on_exact, [(name, study.seed) for name in list(EXACT)[: 1 if study.quick else None]])
    if not study.quick:
        rows += study.map(on_edge, [(study.seed,)])
        rows += study.map(on_microgrid, [(study.seed,)])
    note = (
        "Default solves with `max_failures`. The true failures are exact, but for the microgrid's, which are counted "
        "on 100,000 paths. Its optimum is a lower bound from a 121 × 101 grid. That of `edge` is the cost of "
        "spending the budget evenly, and the others are exact."
    )
    study.table(pd.DataFrame(rows), note)
    if not study.quick:
        study.figure(rmcpc.frontier(microgrid(), seed=study.seed).plot())
