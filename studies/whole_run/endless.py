"""Endless problems against their exact optima, and the seasonal microgrid's battery at the end of a day."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from studies.harness import Study
from studies.references import endless_problems as known
from studies.references.control_problems import Growth, Masses, Pendulums

CASES: dict[str, tuple[Any, float]] = {
    "growth": (partial(Growth, 1), 0.96),
    "one spring, discounted": (partial(Masses, 1, 1, 1), 0.95),
    "one spring": (partial(Masses, 1, 1, 1), 1),
    "two springs, discounted": (partial(Masses, 2, 1, 1), 0.95),
    "two springs": (partial(Masses, 2, 1, 1), 1),
    "pendulum": (partial(Pendulums, 1, 1), 1),
    "sluggish, discounted": (known.Sluggish, 0.9999),
    "sluggish": (known.Sluggish, 1),
    "stock": (known.Stock, 0.99),
    "machine, ageing at random": (partial(known.Machine, 0.1), 0.9999),
    "machine, on a cycle": (partial(known.Machine, 1), 1),
    "machine, cracking late": (known.Cracking, 1),
    "order quantity": (known.Lots, 1),
    "late payoff": (known.Upgrade, 1),
    "offers": (known.Offers, 0.95),
    "daily tariff": (known.Tariff, 1),
}
QUICK_CASES = ("growth", "late payoff")


def answer(problem: Any, discount: float) -> tuple[float, Any]:
    if isinstance(problem, Growth):
        return problem.exact()
    return problem.best(discount) if hasattr(problem, "best") else known.riccati(problem, discount)


def scored(name: str, seed: int, n_paths: int) -> dict[str, Any]:
    make, discount = CASES[name]
    problem = rmcpc.Endless(make(), discount)
    optimum, best = answer(problem.problem, discount)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        policy: Any = rmcpc.solve(problem, seed=seed)
        table = rmcpc.compare(problem, {"best": best, "solved": policy}, n_paths, seed)
    report, gap = table["solved"], np.divide(table.difference("solved"), abs(optimum) / 100)
    return {
        "problem": name,
        "discount": discount,
        "optimum": optimum,
        "cost": report.cost,
        "standard error": report.cost_se,
        "gap (%)": round(gap[0], 4),
        "its error (%)": round(gap[1], 4),
        "steps solved": policy.settling.steps,
        "steps evaluated": report.n_steps,
        "warnings": len(caught),
    }


def last_hours(seed: int) -> list[dict[str, Any]]:
    """Days end at 8:00, before the sun can refill the battery. A long run shows what no end looks like."""
    day, days = (rmcpc.problems.Microgrid.seasonal(n_steps=96 * size, start_hour=8) for size in (1, 4))
    endless, admissible = rmcpc.Endless(day), rmcpc.admissible.learn(day, seed=seed)
    runs = {
        "one day, repeated": (endless, rmcpc.solve(day, admissible, seed=seed)),
        "endless": (endless, rmcpc.solve(endless, admissible, seed=seed)),
        "the second of four days": (days, rmcpc.solve(days, seed=seed)),
    }
    rows = []
    for name, (problem, policy) in runs.items():
        paths = rmcpc.evaluate(problem, policy, 4_000, seed, record=True).paths
        assert paths is not None
        charges, costs = paths.states[:, 192, 1], paths.costs[:, 96:192].sum(axis=1)
        figures = {"charge at the day's end (kWh)": charges, "cost of the day": costs}
        rows.append(
            {"policy": name}
            | {key: f"{v.mean():.2f} ± {v.std() / len(v) ** 0.5:.2f}" for key, v in figures.items()}
        )
    return rows


def run(study: Study) -> None:
    names, n_paths = (QUICK_CASES, 50) if study.quick else (tuple(CASES), 1_000)
    rows = study.map(scored, [(name, study.seed, n_paths) for name in names])
    note = (
        f"Default solves of endless problems, on {n_paths:,} fresh paths. With a discount of 1 the cost is the mean "
        "of a step. The gap is the cost above the exact optimal policy's on the same paths."
    )
    study.table(pd.DataFrame(rows), note)
    if not study.quick:
        note = "The seasonal microgrid on its second day, from 8:00 to 8:00, on 4,000 paths."
        study.table(pd.DataFrame(study.map(last_hours, [(study.seed,)])[0]), note, "endless_microgrid")
