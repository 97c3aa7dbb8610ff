"""Whether the default policy keeps its promise on constraints with known risks, and the certificate its own."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import rmcpc
from rmcpc.problems import Dam, DemandResponse, Microgrid, Robot
from studies.harness import Study
from studies.references import control_problems, risk_cases

ONE_STEP = risk_cases.CASES | risk_cases.LATER_CASES
CONTROL = ["corridor", "jump", "jump-half", "jump-band", "worst-of-8"]
SHIPPED: dict[str, Any] = {
    "microgrid": Microgrid,
    "microgrid, p = 1%": lambda: Microgrid(p=0.01),
    "demand response": lambda: DemandResponse(n_steps=48),
    "dam": Dam,
    "robot": Robot,
}
# The share of the states that is made unsafe, the risk there as a multiple of p, and p.
SPOILED = [(0.002, 5, 0.05), (0.01, 1.5, 0.05), (0.05, 1.3, 0.05), (0.3, 1.21, 0.05), (0.01, 2, 0.005)]


def measure(name: str, seed: int) -> dict[str, Any]:
    problem: Any = ONE_STEP.get(name) or (SHIPPED | control_problems.CASES)[name]()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        started = time.process_time()
        policy = rmcpc.solve(problem, seed=seed)
    assert policy.certificate is not None
    row = {
        "case": name,
        "p": float(np.min(problem.p)),
        "warned": any(each.category is rmcpc.RiskWarning for each in said),
        "repairs": policy.certificate.repairs,
        "seconds": time.process_time() - started,
    }
    if name in SHIPPED:
        return row
    ratios, gap = (_one_step if name in ONE_STEP else _on_paths)(problem, policy, seed)
    return row | {
        "above": 100 * np.mean(ratios > 1.05),
        "top": np.quantile(ratios, 0.995),
        "median": np.median(ratios),
        "gap": 100 * gap,
    }


def _one_step(case: risk_cases.Case, policy: Any, seed: int) -> tuple[Any, float]:
    x = case.some_states(1_000, seed)
    u = policy(0, x)[:, 0]
    return case.ratios(x, u), case.cost(u[:50]).mean() / case.least_costs(x[:50]).mean() - 1


def _on_paths(problem: Any, policy: Any, seed: int) -> tuple[Any, float]:
    best, optimal = problem.exact()
    ours, theirs = (rmcpc.evaluate(problem, each, 1_000, seed, record=True) for each in (policy, optimal))
    assert ours.paths is not None
    x, u = ours.paths.states, ours.paths.controls
    risks = np.array([problem.true_risk(n, x[:, n], u[:, n]) for n in range(problem.n_steps)])
    return risks / problem.p, (ours.cost - theirs.cost) / abs(best)


def spoil(share: float, ratio: float, p: float, seed: int) -> dict[str, Any]:
    """Certify a policy whose risk is `ratio` times p at this share of the states, and 0.98 p at the rest."""
    case = risk_cases.gaussian(p, lambda x, u: 5 + x[:, 0])
    certificate = rmcpc.certify(
        case, lambda n, x: 5 + x - ndtri(p * np.where(x < 2 * share, ratio, 0.98)), seed
    )
    found = {"caught %": not certificate.holds, "share covers the truth %": certificate.share >= share}
    return {"p": p, "unsafe %": 100 * share, "risk / p": ratio} | {
        key: 100.0 * yes for key, yes in found.items()
    }


def run(study: Study) -> None:
    names = list(ONE_STEP)[:2] if study.quick else [*ONE_STEP, *CONTROL, *SHIPPED]
    seeds = study.training_seeds(10)
    runs = pd.DataFrame(study.map(measure, [(name, seed) for seed in seeds for name in names]))
    columns = {
        "p": ("p", "first"),
        "% above 1.05 p": ("above", "max"),
        "99.5th percentile / p": ("top", "max"),
        "median / p": ("median", "min"),
        "cost over optimum %": ("gap", "max"),
        "solves that warned": ("warned", "sum"),
        "repairs": ("repairs", "sum"),
        "mean CPU s": ("seconds", "mean"),
    }
    study.table(
        runs.groupby("case", sort=False).agg(**columns).reset_index(),
        f"`solve` with no settings, over {len(seeds)} seeds. Risks are exact; they and the cost are the worst seed's. "
        "One-step cases are judged at 1,000 random states, and the others on 1,000 paths. The shipped problems have no "
        "exact risk, and show whether the certificate raises a false alarm.",
    )
    seeds = range(study.seed, study.seed + (1 if study.quick else 40))
    runs = pd.DataFrame(study.map(spoil, [(*each, seed) for each in SPOILED for seed in seeds]))
    study.table(
        runs.groupby(["p", "unsafe %", "risk / p"], sort=False).mean().reset_index(),
        f"`certify` on policies made unsafe at some of the states, none of which paths visit; {len(seeds)} seeds each.",
        "benchmark_certificate",
    )
