"""Solving and evaluating the microgrid, beside the published recipe in plain NumPy, on one core."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rmcpc
from studies.benchmarks.stopwatch import side_by_side
from studies.harness import Study
from studies.references import plain_microgrid

FRESH_RUN = """
import json, resource, rmcpc
problem = rmcpc.problems.Microgrid()
report = rmcpc.evaluate(problem, rmcpc.solve(problem, seed=0), seed=0)
used = resource.getrusage(resource.RUSAGE_SELF)
peak = [int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(json.dumps([used.ru_utime + used.ru_stime, report.cost, peak[0] / 1024]))
"""


def in_new_process(cache: str) -> list[float]:
    settings = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    output = subprocess.run(
        [sys.executable, "-c", FRESH_RUN], env=settings, capture_output=True, check=True
    ).stdout
    return list(json.loads(output))


def run(study: Study) -> None:
    problem, seed = rmcpc.problems.Microgrid(n_steps=8 if study.quick else 192), study.seed

    def ours(**settings: Any) -> float:
        return rmcpc.evaluate(problem, rmcpc.solve(problem, seed=seed, **settings), seed=seed).cost

    def plain() -> float:
        rng = np.random.default_rng(seed)
        return float(plain_microgrid.evaluate(plain_microgrid.solve(rng), rng).mean())

    recipe = {"admissible": rmcpc.admissible.Logistic(), "regressor": rmcpc.regressors.Piecewise()}
    jobs: dict[str, Callable[[], float]] = {
        "default": ours,
        "the paper's recipe": lambda: ours(**recipe),
        "simulation alone, generator off": lambda: (
            rmcpc.evaluate(problem, lambda n, x: np.zeros((len(x), 1)), seed=seed).cost
        ),
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=rmcpc.ConstraintWarning):
        times, costs = side_by_side(({} if study.quick else {"plain NumPy baseline": plain}) | jobs, rounds=2)
    rows: list[Any] = [(name, times[name], costs[name], np.nan) for name in times]
    if not study.quick and sys.platform == "linux":
        with tempfile.TemporaryDirectory() as cache:
            rows.append(("default, new process, compiling", *in_new_process(cache)))
            rows.append(("default, new process", *in_new_process(cache)))
    table = pd.DataFrame(rows, columns=["run", "CPU seconds", "cost", "peak MB"])
    table.insert(2, "times faster than the first row", table["CPU seconds"][0] / table["CPU seconds"])
    study.table(
        table,
        f"A solve and 20,000 evaluation paths of {problem.n_steps} steps, on one core: the least of two turns each.",
    )
