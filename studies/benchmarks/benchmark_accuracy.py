"""The default solver and the paper's budget against a fine-grid optimum, on several microgrids and seeds."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck
from studies.harness import Study
from studies.references.grid_optima import KNOWN_OPTIMA, Optimum

CASES: dict[str, dict[str, Any]] = {
    "p = 5%": {},
    "p = 1%": {"p": 0.01},
    "seasonal": {"demand": Microgrid.seasonal().demand},
    "small battery, p = 10%": {"capacity": 4, "max_charge": 3, "max_discharge": 3, "p": 0.1},
    "large battery, p = 2%": {"capacity": 30, "p": 0.02, "demand": OrnsteinUhlenbeck(0.5, 2, mean=0.5)},
    "calm, p = 1%": {"p": 0.01, "demand": OrnsteinUhlenbeck(0.5, 0.7, mean=1)},
    "volatile, p = 3%": {"p": 0.03, "max_discharge": 4, "demand": OrnsteinUhlenbeck(0.5, 3)},
}
BUDGETS = {"default": None, "10^5 simulations": 100_000}


def measure(case: str, seed: int, seeds: range, quick: bool) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", rmcpc.ConstraintWarning)
    problem, paths = Microgrid(**CASES[case], n_steps=16 if quick else 192), 2_000 if quick else 20_000
    if quick:
        optimum = Optimum(problem, (41, 41), 32, 2**12)
    else:
        optimum = (
            Optimum(problem, replicates=32, edge_paths=2**13) if case == "seasonal" else Optimum(problem)
        )
    best, rows = rmcpc.evaluate(problem, optimum, paths, seed), []
    for name, budget in BUDGETS.items():
        gaps, errors, seconds, shares = [], [], [], []
        for training in seeds[: 2 if case == "seasonal" else None]:
            started = time.process_time()
            policy = rmcpc.solve(problem, rmcpc.admissible.Adaptive(budget), seed=training)
            seconds.append(time.process_time() - started)
            extra = 100 * (rmcpc.evaluate(problem, policy, paths, seed).costs - best.costs) / best.cost
            gaps.append(extra.mean())
            errors.append(extra.std(ddof=1) / np.sqrt(paths))
            audit = rmcpc.audit(problem, policy, 1_000, seed + 1, decisions=2_000 if quick else 20_000)
            assert audit.risk
            above = [audit.risk.above[level].estimate for level in (1.05, 1.2)]
            shares.append(100 * np.array([*above, audit.report.infeasible_rate]))
        worst = np.max(shares, axis=0)
        rows.append(
            {
                "case": case,
                "estimator": name,
                "optimum": optimum.value,
                "known optimum": np.nan if quick else KNOWN_OPTIMA.get(case, np.nan),
                "mean gap %": np.mean(gaps),
                "worst gap %": np.max(gaps),
                "gap se %": np.mean(errors),
                "worst % above 1.05 p": worst[0],
                "worst % above 1.2 p": worst[1],
                "% with nothing admissible": worst[2],
                "solve seconds": np.median(seconds),
            }
        )
    return rows


def run(study: Study) -> None:
    cases = list(CASES)[: 1 if study.quick else None]
    seeds = study.training_seeds(5)
    results = study.map(measure, [(case, study.seed, seeds, study.quick) for case in cases])
    sizes = (
        "16 steps, 2,000 paths, one seed"
        if study.quick
        else f"20,000 paths, {len(seeds)} training seed(s), and at most two for the seasonal case"
    )
    study.table(
        pd.DataFrame([row for rows in results for row in rows]),
        f"Cost above the dynamic program's policy on common paths ({sizes}), and the share of steps whose true "
        "risk is too high, by nested simulation. Times are CPU seconds.",
    )
