"""How time grows with paths, design sites and steps; a million paths' memory; and the time to start."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rmcpc
from rmcpc.admissible import Adaptive, Logistic, learn
from rmcpc.designs import Sobol
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck
from studies.benchmarks.stopwatch import least_seconds
from studies.harness import Study

FACTOR = 10
# On Linux ru_maxrss is inherited from the parent, but VmHWM is the process's own.
PEAK_MEMORY = """
import sys, rmcpc
paths, steps, seed = map(int, sys.argv[1:])
problem = rmcpc.problems.Microgrid(n_steps=steps)
rmcpc.evaluate(problem, rmcpc.solve(problem, seed=seed), paths, seed)
print(*[int(line.split()[1]) / 1024 for line in open("/proc/self/status") if line.startswith("VmHWM")])
"""
STARTS = {"import rmcpc": ["-c", "import rmcpc"], "rmcpc --help": ["-m", "rmcpc", "--help"]}


def growing(seed: int, quick: bool) -> dict[str, tuple[int, Callable[[int], Any]]]:
    """Each job as a function of its size, with the smaller size to try."""
    problem, brief = Microgrid(n_steps=4 if quick else 192), Microgrid(n_steps=4 if quick else 24)
    estimator = Adaptive(10_000 if quick else None)
    solve = partial(rmcpc.solve, admissible=estimator, seed=seed)
    policy = solve(problem)
    admissible, sites = learn(brief, estimator, seed), 200 if quick else 2_000
    rule = rmcpc.problems.LoadFollowing

    def unrepeated(steps: int) -> Microgrid:
        return Microgrid(n_steps=steps, demand=OrnsteinUhlenbeck(mean=np.linspace(0, 2, 96)))

    def on_sites(size: int) -> Any:
        return rmcpc.solve(brief, admissible, design=Sobol(size, replicates=64), seed=seed)

    def rule_over(steps: int) -> Any:
        return rmcpc.evaluate(longer := Microgrid(n_steps=steps), rule(longer), 5_000, seed)

    return {
        "paths, in evaluate": (500 if quick else 20_000, lambda n: rmcpc.evaluate(problem, policy, n, seed)),
        "design sites, in solve": (sites, on_sites),
        "design sites, in learn": (10 * sites, lambda n: learn(brief, Logistic(design=Sobol(n)), seed)),
        "steps, in solve": (problem.n_steps, lambda n: solve(Microgrid(n_steps=n))),
        "steps that all differ, in solve": (1 if quick else 9, lambda n: solve(unrepeated(n))),
        "steps, in evaluate": (problem.n_steps, rule_over),
    }


def python(*arguments: object) -> str:
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True)


def run(study: Study) -> None:
    repeats, rows = 1 if study.quick else 3, []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name, (size, job) in growing(study.seed, study.quick).items():
            small = least_seconds(partial(job, size), repeats)[0]
            large = least_seconds(partial(job, FACTOR * size))[0]
            rows.append((name, size, small, large, large / small))
    columns = ["what grows", "size", "CPU seconds", f"at {FACTOR} times the size", "ratio"]
    study.table(pd.DataFrame(rows, columns=columns), "The microgrid, on one core, warm.")

    limits = [
        (name, least_seconds(partial(python, *arguments), repeats, time.perf_counter)[0], 0.5, "s")
        for name, arguments in STARTS.items()
    ]
    if sys.platform == "linux":
        paths, steps = (10_000, 4) if study.quick else (1_000_000, 192)
        peak = float(python("-W", "ignore", "-c", PEAK_MEMORY, paths, steps, study.seed))
        limits.append((f"peak memory to solve, and evaluate on {paths:,} paths", peak, 1_000, "MB"))
    study.table(
        pd.DataFrame(limits, columns=["measure", "value", "limit", "unit"]),
        "Each in a new process; times are wall time, with Python's own start.",
        f"{study.name}_limits",
    )
