"""CPU time a path, memory and default tuning of the storage lookahead, against the plain baseline."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.cfa import Constant, Exponential, Lookahead, Lookup
from rmcpc.problems import Storage
from studies.benchmarks.stopwatch import least_seconds
from studies.harness import Study
from studies.references.plain_storage import PlainStorage

THETA = 0.8
BEST_GAIN, CURVE_GAIN = 3_840, 3_777  # of the best table known, and of 0.60 exp(0.063 τ)
PEAK_MEMORY = """
import sys, rmcpc
problem = rmcpc.problems.Storage()
rmcpc.evaluate(problem, rmcpc.cfa.Lookahead(problem), *map(int, sys.argv[1:]))
print(int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) / 1024)
"""


def speed(quick: bool, seed: int) -> list[tuple[str, float, str]]:
    problem, plain = Storage(), PlainStorage()
    z = np.random.default_rng(seed).standard_normal((1 if quick else 10, 72, 23))
    seconds, costs = least_seconds(lambda: [plain.path_cost(THETA, path) for path in z])
    baseline = seconds / len(z)
    rows = [("baseline: CPU ms a path", 1e3 * baseline, "")]
    for name, solver, n_paths, target in (("compiled", "auto", 20_000, 500), ("general", "highs", 200, 8)):
        policy, n_paths = Lookahead(problem, Constant(THETA), solver=solver), n_paths // (40 if quick else 1)
        gap = np.abs(rmcpc.evaluate(problem, policy, noise=z).costs / costs - 1).max()
        each = least_seconds(partial(rmcpc.evaluate, problem, policy, n_paths, seed))[0] / n_paths
        rows += [
            (f"{name}: CPU ms a path, on {n_paths:,}", 1e3 * each, ""),
            (f"{name}: times faster", baseline / each, f"at least {target}"),
            (f"{name}: largest relative gap in a path's cost", gap, "under 1e-6"),
        ]
    return rows


def memory(n_paths: int, seed: int) -> list[tuple[str, float, str]]:
    if not Path("/proc/self/status").exists():
        return []
    command = [sys.executable, "-c", PEAK_MEMORY, str(n_paths), str(seed)]
    peak = float(subprocess.run(command, capture_output=True, check=True).stdout)
    return [(f"peak MB of a process that runs {n_paths:,} paths", peak, "under 1,000")]


def tuning(seed: int) -> list[tuple[str, float, str]]:
    """Pairing with a curve of known gain removes most of the paths' noise from the share."""
    problem = Storage()
    table = Lookahead(problem, Lookup(np.ones(23)))
    seconds, tuned = least_seconds(partial(rmcpc.tune, problem, table, seed=seed))
    policies = {"curve": Lookahead(problem, Exponential(0.6, 0.063)), "tuned": tuned.policy}
    gain = CURVE_GAIN - rmcpc.compare(problem, policies, 10_000, seed).difference("tuned").mean
    return [
        (f"default tuning, seed {seed}: % of the best known gain", 100 * gain / BEST_GAIN, "at least 97"),
        (f"default tuning, seed {seed}: CPU s", seconds, "under 60"),
    ]


def run(study: Study) -> None:
    rows = [*speed(study.quick, study.seed), *memory(500 if study.quick else 100_000, study.seed)]
    for seed in () if study.quick else (study.seed, study.seed + 1):
        rows += tuning(seed)
    note = "One process, through `evaluate`, after compiling. The baseline builds each program for `linprog`."
    study.table(pd.DataFrame(rows, columns=["measure", "value", "target"]), note)
