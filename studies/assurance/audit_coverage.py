"""How often the audit's 95% interval covers the true share of unsafe decisions."""

import warnings

import numpy as np
import pandas as pd

import rmcpc
from studies.harness import Study
from studies.references.audit_cases import CASES

PATHS, LEVEL = 1_000, 1.05


def audited(name: str, seed: int, budget: int) -> tuple[float, ...]:
    case = CASES[name]
    with warnings.catch_warnings(action="ignore", category=rmcpc.RiskWarning):
        risk = rmcpc.audit(
            case, case.policy, PATHS, seed, decisions=4_000, levels=[LEVEL], budget=budget
        ).risk
    assert risk is not None
    return *risk.above[LEVEL], risk.unfinished > 0


def run(study: Study) -> None:
    seeds, budget = (2, 2_000_000) if study.quick else (20, 500_000_000) if study.full else (10, 20_000_000)
    rows = []
    for name, case in CASES.items():
        runs = study.map(audited, [(name, study.seed + i, budget) for i in range(seeds)])
        estimate, low, high, warned = np.transpose(runs)
        covered = (low <= case.unsafe_share) & (case.unsafe_share <= high)
        medians = np.median([estimate, low, high], axis=1)
        rows.append([name, case.unsafe_share, int(covered.sum()), int(warned.sum()), *medians])
    study.table(
        pd.DataFrame(rows, columns=["case", "true share", "covered", "warned", "estimate", "low", "high"]),
        f"The share of decisions above {LEVEL} p, over {seeds} seeds of {PATHS:,} paths, with a budget of {budget:,} "
        "simulations. `covered` counts the seeds whose interval holds the true share, and `warned` those where the "
        "audit said that the budget could not settle it. The last three columns are medians.",
    )
