"""Time and accuracy beside StOpt and QuantLib, on one core."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rmcpc
from rmcpc.evaluation.report import standard_error
from rmcpc.evaluation.simulation import path_noise
from rmcpc.runtime.checks import Array
from studies.benchmarks.stopwatch import side_by_side
from studies.harness import Study
from studies.references import peers
from studies.references.known_answers import KNOWN

# StOpt's loop, its boxes along each input, and QuantLib's engine. With one input, 8 boxes are more accurate than 16.
PEERS: dict[str, tuple[Callable[..., Any], int, Any]] = {
    "put": (peers.stopt_put, 8, peers.quantlib_put),
    "trading": (peers.stopt_trading, 8, None),
    "max-call, 5 assets": (peers.stopt_max_call, 2, peers.quantlib_max_call),
}
REGRESSION_CELLS = {1: 16, 2: 8, 4: 4}


def problem_rows(name: str, n_paths: int, seed: int, rounds: int) -> list[dict[str, Any]]:
    problem: Any = KNOWN[name]
    stopt, cells, quantlib = PEERS[name]
    rng, shape = np.random.default_rng(seed), (n_paths, problem.n_steps, problem.noise_dim)

    def train() -> Any:
        return stopt(np.random.default_rng(seed + 1), n_paths, cells)

    policy, value = rmcpc.solve(problem, seed=seed), train()
    jobs = {
        "solve": lambda: rmcpc.solve(problem, seed=seed),
        "evaluate": lambda: rmcpc.evaluate(problem, policy, n_paths, seed),
        "StOpt solve": train,
        "StOpt evaluate": lambda: value(rng.standard_normal(shape)),
    }
    if quantlib:
        jobs["QuantLib"] = lambda: quantlib(seed, n_paths, n_paths)
    seconds, results = side_by_side(jobs, rounds)
    ours = rmcpc.evaluate(problem, policy, 10 * n_paths, seed).costs
    theirs = np.concatenate([value(noise) for noise in path_noise(problem, 10 * n_paths, seed)])

    def row(tool: str, costs: Array, prefix: str) -> dict[str, Any]:
        return {
            "tool": tool,
            "cost": costs.mean(),
            "cost_se": standard_error(costs),
            "above rmcpc": np.mean(costs - ours),
            "paired se": standard_error(costs - ours),
            "solve seconds": seconds[f"{prefix}solve"],
            "total seconds": seconds[f"{prefix}solve"] + seconds[f"{prefix}evaluate"],
        }

    rows = [row("rmcpc", ours, ""), row("StOpt", theirs, "StOpt ")]
    if quantlib:
        cost, error = results["QuantLib"]
        rows.append(
            {"tool": "QuantLib", "cost": cost, "cost_se": error, "total seconds": seconds["QuantLib"]}
        )
    total = rows[0]["total seconds"]
    about = {"problem": name, "answer": problem.answer}
    return [about | each | {"rmcpc's share of the time": total / each["total seconds"]} for each in rows]


def regression_row(dim: int, size: int, seed: int) -> dict[str, Any]:
    rng, cells = np.random.default_rng(seed), REGRESSION_CELLS[dim]
    sites = rng.random((size, dim))
    truth = np.sin(3 * sites).sum(axis=1)
    targets = truth + rng.standard_normal(size)
    jobs = {
        "rmcpc": lambda: rmcpc.regressors.LocalLinear(cells).fit(sites, targets).predict(sites),
        "StOpt": lambda: peers.local_linear(sites.T, cells).getAllSimulations(targets),
    }
    seconds, fits = side_by_side(jobs, rounds=7)
    return {
        "inputs": dim,
        "boxes": cells**dim,
        **{f"{tool} ms": 1e3 * seconds[tool] for tool in jobs},
        "rmcpc's share of the time": seconds["rmcpc"] / seconds["StOpt"],
        **{f"{tool} error": np.sqrt(np.mean((fits[tool] - truth) ** 2)) for tool in jobs},
    }


def run(study: Study) -> None:
    import pystopt  # noqa: F401  Loaded first, so that its threads are limited too.

    size, rounds = (10_000, 1) if study.quick else (100_000, 3)
    with threadpool_limits(1):
        rows = [row for name in PEERS for row in problem_rows(name, size, study.seed, rounds)]
        regressions = [regression_row(dim, size, study.seed) for dim in REGRESSION_CELLS]
    study.table(
        pd.DataFrame(rows),
        f"`rmcpc.solve` with no settings; StOpt and QuantLib train on {size:,} paths. The total is the CPU time "
        f"to solve and then to value {size:,} fresh paths, the least of {rounds} round(s). The costs of rmcpc and "
        f"StOpt are from {10 * size:,} common paths; QuantLib's is from its own. A profit is a negative cost.",
    )
    study.table(
        pd.DataFrame(regressions),
        f"A local linear fit to {size:,} noisy points, and its values there: CPU time, the least of seven "
        "rounds, and the root mean square distance from the true function.",
        "benchmark_peers_regression",
    )
