"""Two cores against one, for each function that takes `n_jobs`. It needs an otherwise idle machine."""

import os
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rmcpc
from rmcpc.admissible import Adaptive, Logistic
from rmcpc.cfa import Constant, Lookahead
from rmcpc.problems import CycleCharging, LoadFollowing, Microgrid, Storage
from studies.benchmarks.stopwatch import side_by_side
from studies.harness import Study, Unavailable

Job = Callable[[int], Any]  # from n_jobs to the numbers that it found


def cost_with(capacity: float, n_steps: int, estimator: Adaptive, seed: int) -> float:
    problem = Microgrid(capacity=capacity, n_steps=n_steps)
    return rmcpc.evaluate(problem, rmcpc.solve(problem, estimator, seed=seed), seed=seed).cost


def jobs(study: Study, small: bool) -> dict[str, Job]:
    seed, steps = study.seed, 2 if small else 192
    plain, seasonal = Microgrid(n_steps=steps), Microgrid.seasonal(n_steps=steps)
    storage = Storage(n_steps=2 if small else 72)
    estimator = Adaptive(10_000 if small else None)
    policy = rmcpc.solve(plain, estimator, seed=seed)
    several: dict[str, rmcpc.Policy] = {
        "solved": policy,
        "following": LoadFollowing(plain),
        "cycling": CycleCharging(plain),
    }
    lookahead, general = Lookahead(storage, Constant()), Lookahead(storage, Constant(), solver="highs")

    def solve(problem: Microgrid) -> Job:
        def values(n_jobs: int) -> Any:
            return rmcpc.solve(problem, estimator, seed=seed, n_jobs=n_jobs).value(0, [problem.initial_state])

        return values

    def tune(**settings: Any) -> Job:
        return lambda n_jobs: rmcpc.tune(storage, lookahead, seed=seed, n_jobs=n_jobs, **settings).after.costs

    def compare(n_jobs: int) -> Any:
        return rmcpc.compare(plain, several, 10_000 if small else 100_000, seed, n_jobs=n_jobs).to_frame()

    def estimators(n_jobs: int) -> Any:
        named, problem = {"LR": Logistic(), "ours": Adaptive()}, Microgrid(n_steps=2 if small else 48)
        sweep: dict[str, Any] = (
            {"budgets": [10_000], "n_paths": 200} if small else {"budgets": [30_000, 100_000]}
        )
        return rmcpc.compare_estimators(problem, named, seeds=range(3), n_jobs=n_jobs, **sweep).to_frame()[
            "cost"
        ]

    def fresh_study(n_jobs: int) -> Any:
        with tempfile.TemporaryDirectory() as cache:
            runs = [(capacity, steps, estimator, seed) for capacity in range(7, 9 if small else 15)]
            return replace(study, n_jobs=n_jobs, cache=Path(cache)).map(cost_with, runs)

    paths, budget = (10_000, 400) if small else (100_000, 50_000)
    return {
        "solve the seasonal microgrid": solve(seasonal),
        f"evaluate on {paths:,} paths": lambda n: rmcpc.evaluate(plain, policy, paths, seed, n_jobs=n).costs,
        "evaluate a HiGHS lookahead": lambda n: rmcpc.evaluate(storage, general, 400, seed, n_jobs=n).costs,
        "compare three policies": compare,
        f"tune on a grid, {budget:,} paths": tune(method=rmcpc.search.Grid(10), budget=budget),
        "compare estimators": estimators,
        "a study of several solves": fresh_study,
        "short: solve the plain microgrid": solve(plain),
        "short: tune with the defaults": tune(budget=200 if small else None),
    }


def run(study: Study) -> None:
    if joblib.cpu_count() < 2:
        raise Unavailable("this benchmark needs two cores")
    study, load = replace(study, on_cluster=False), os.getloadavg()[0] if os.name == "posix" else np.nan
    rows, rounds = [], 1 if study.quick else 2
    with joblib.parallel_config(backend="loky"), threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", rmcpc.ConstraintWarning)
        for job in () if study.quick else jobs(study, small=True).values():
            job(1), job(2)  # Start the workers, and load the compiled code.
        for name, job in jobs(study, study.quick).items():
            both = {"one": partial(job, 1), "two": partial(job, 2)}
            seconds, found = side_by_side(both, rounds, time.perf_counter)
            one, two = seconds.values()
            rows.append((name, one, two, one / two, np.array_equal(*found.values())))
    study.table(
        pd.DataFrame(rows, columns=["work", "seconds on one", "seconds on two", "speed-up", "same bits"]),
        f"Wall time, the least of {rounds} turn(s) each, with the workers already started. Work marked short comes "
        f"in rounds too brief to share. The machine's load average beforehand was {load:.1f}.",
    )
