"""Stochastic search with default settings on problems with closed-form answers, plain and rescaled."""

import numpy as np
import pandas as pd

from rmcpc import search
from studies.harness import Study
from studies.references.search_problems import MARKETS, STATIC, error, firms, learner_error, solve_queue

SCALINGS = {"plain": (1.0, 1.0), "variables × 1000": (1000.0, 1.0), "costs × 1000": (1.0, 1000.0)}
PROBLEMS = [*STATIC, "queue", *MARKETS, "observable state"]


def one_error(name: str, scaling: str, seed: int, share: float) -> float:
    variables, costs = SCALINGS[scaling]
    if name in STATIC:
        problem = STATIC[name].rescaled(variables, costs)
        return error(problem.solve(seed, budget=int(200_000 * share)).x, problem.answer)
    if name in MARKETS:
        leaders, answer = MARKETS[name]
        found = search.equilibrium(firms(leaders, variables, costs), int(200_000 * share), seed, batch=True)
        return error(found.x, variables * np.array(answer))
    if name == "queue":
        return error(solve_queue(seed, variables, costs, budget=int(1_000_000 * share)).x, 0.5 * variables)
    return learner_error(seed, variables, costs, int(5_000 * share))


def run(study: Study) -> None:
    n_seeds, share, scalings = (1, 0.05, ["plain"]) if study.quick else (10, 1.0, list(SCALINGS))
    cases = [(name, scaling) for name in PROBLEMS for scaling in scalings]
    # Each scaling has seeds of its own: on the same ones, it would only repeat the plain run.
    runs = [
        (name, scaling, 100 * study.seed + n_seeds * scalings.index(scaling) + i, share)
        for name, scaling in cases
        for i in range(n_seeds)
    ]
    errors = 100 * np.reshape(study.map(one_error, runs), (len(cases), n_seeds))
    table = pd.DataFrame(cases, columns=["problem", "scaling"])
    table["seeds within 2%"] = (errors <= 2).sum(axis=1)
    table["median error (%)"] = np.median(errors, axis=1)
    table["worst error (%)"] = errors.max(axis=1)
    study.table(
        table,
        f"{n_seeds} seeds a row, on {200_000 * share:,.0f} simulations ({1e6 * share:,.0f} steps for the queue, and "
        f"{5_000 * share:,.0f} observations for the learner). The error is the largest relative error of a "
        "coordinate; for the learner, it is the mean over states.",
    )
