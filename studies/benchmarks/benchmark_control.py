"""`solve` with no settings, beside the exact optimal policy of textbook control problems."""

import time
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from studies.harness import Study
from studies.references.control_problems import CASES
from studies.references.exact_tools import Array
from studies.references.fresh_problems import FRESH
from studies.references.restated import Rescaled, Widened
from studies.references.separable_problems import SEPARABLE

PROBLEMS = CASES | FRESH | SEPARABLE
# These are also solved with every interval ten times as wide, and in other units.
RESTATED = ("springs-4", "pendulums-4", "portfolio-4", "rotated-2", "jump", "fixed-cost")
# And these at four times the effort.
HARDER = ("hydro-3", "rotated-2", "fixed-cost", "pricing-3")
FORMS = {"as declared": lambda problem: problem, "wider": Widened, "other units": Rescaled}
# Where paths differ much from the optimal policy's, more of them are needed to tell 1% from chance.
PATHS = {
    "breakdown": 60_000,
    "basket-put": 40_000,
    "fixed-cost": 4_000,
    "tandem": 4_000,
    "drifting-2000": 100,
}
USUAL_PATHS = 500


@cache
def optimal_costs(name: str, n_paths: int) -> tuple[float, Array]:
    problem = PROBLEMS[name]()
    optimum, policy = problem.exact()
    return optimum, rmcpc.evaluate(problem, policy, n_paths, seed=1).costs


def measure(name: str, form: str, seed: int) -> dict[str, Any]:
    problem, n_paths = FORMS.get(form, FORMS["as declared"])(PROBLEMS[name]()), PATHS.get(name, USUAL_PATHS)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        started = time.process_time()
        # The cliff's optimum is that of the problem exactly as posed.
        penalty, effort = 0 if name == "cliff" else None, 4 if form == "effort=4" else 1
        policy = rmcpc.solve(problem, seed=seed, effort=effort, verify=False, dead_end_penalty=penalty)
        seconds, warned = (
            time.process_time() - started,
            any(each.category is rmcpc.FitWarning for each in said),
        )
        costs = rmcpc.evaluate(problem, policy, n_paths, seed=1).costs / getattr(problem, "cost_unit", 1)
        optimum, best = optimal_costs(name, n_paths)
    gaps = 100 * (costs - best) / abs(optimum)
    error = gaps.std() / np.sqrt(n_paths)
    return {
        "problem": name,
        "form": form,
        "gap": gaps.mean(),
        "error": error,
        "seconds": seconds,
        "warned": warned,
    }


def run(study: Study) -> None:
    names, restated = (["fixed-cost"], []) if study.quick else (list(PROBLEMS), RESTATED)
    cases = [(name, "as declared") for name in names] + [
        (name, form) for name in restated for form in list(FORMS)[1:]
    ]
    cases += [] if study.quick else [(name, "effort=4") for name in HARDER]
    seeds = study.training_seeds(5)
    runs = pd.DataFrame(study.map(measure, [(*case, seed) for seed in seeds for case in cases]))
    columns = {
        "mean gap %": ("gap", "mean"),
        "worst gap %": ("gap", "max"),
        "gap se %": ("error", "max"),
        "solve seconds": ("seconds", "mean"),
        "FitWarnings": ("warned", "sum"),
    }
    study.table(
        runs.groupby(["problem", "form"], sort=False).agg(**columns).round(2).reset_index(),
        f"Cost above the exact optimal policy's on common paths, over {len(seeds)} training seed(s). Times are CPU "
        'seconds, with no certificate. "wider" makes intervals ten times as wide; "other units" rescales everything.',
    )
