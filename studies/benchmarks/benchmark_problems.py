"""`solve` with no settings, on problems with published or closed-form answers."""

import time
from typing import Any

import pandas as pd

import rmcpc
from studies.harness import Study
from studies.references.grid_optima import dam_optimum
from studies.references.known_answers import KNOWN

# Payoffs that vary much need more paths to tell 1% from chance.
PATHS = {"put": 400_000, "max-call, 2 assets": 400_000, "max-call, 5 assets": 400_000, "trading": 400_000}


def measure(name: str, seed: int, quick: bool) -> dict[str, Any]:
    problem: Any = rmcpc.problems.Dam() if name == "dam" else KNOWN[name]
    answer = dam_optimum(problem) if name == "dam" else problem.answer
    started = time.process_time()
    policy = rmcpc.solve(problem, seed=seed)
    seconds = time.process_time() - started
    report = rmcpc.evaluate(problem, policy, 20_000 if quick else PATHS.get(name, 50_000), seed)
    return {
        "problem": name,
        "answer": answer,
        "cost": report.cost,
        "cost_se": report.cost_se,
        "gap %": 100 * (report.cost - answer) / abs(answer),
        "gap se %": 100 * report.cost_se / abs(answer),
        "solve seconds": seconds,
        "values kept as": "table" if "table" in policy.choices["method"] else "regression",
    }


def run(study: Study) -> None:
    names = ["stock", "clearance"] if study.quick else [*KNOWN, "dam"]
    rows = study.map(measure, [(name, study.seed, study.quick) for name in names])
    study.table(
        pd.DataFrame(rows), "Costs are out of sample; a profit is a negative cost. Times are CPU seconds."
    )
