"""How long a user waits for the first command, the same again, and two solves, beside an earlier version.

Set RMCPC_EARLIER to a checkout of that version. Without it, only this one is timed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import rmcpc
from studies.harness import Study

COMMAND = "rmcpc solve microgrid --out DIR"
SOLVES = """
import time, rmcpc
plain, seasonal = rmcpc.problems.Microgrid(), rmcpc.problems.Microgrid.seasonal()
for work in (
    lambda: rmcpc.evaluate(plain, rmcpc.solve(plain, seed=0), seed=0),
    lambda: rmcpc.evaluate(plain, rmcpc.solve(plain, seed=0), seed=0),
    lambda: rmcpc.solve(seasonal, seed=0),
):
    started = time.perf_counter()
    work()
    print(time.perf_counter() - started)
"""


def waits(package: Path) -> dict[str, float]:
    """Wall seconds with the `rmcpc` that lies in this folder, from an empty cache of compiled code."""
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": folder}

        def python(*arguments: str) -> bytes:
            return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=settings)

        seconds = {}
        for name in f"the first `{COMMAND}`", "the same again":
            started = time.perf_counter()
            python("-m", *COMMAND.split(), "--seed", "0")
            seconds[name] = time.perf_counter() - started
        _, plain, seasonal = map(float, python("-c", SOLVES).split())
    return seconds | {"the microgrid's solve and 20,000 paths": plain, "the seasonal solve": seasonal}


def run(study: Study) -> None:
    versions = {"seconds": Path(rmcpc.__file__).parents[1]}
    if earlier := os.environ.get("RMCPC_EARLIER"):
        versions["earlier seconds"] = Path(earlier).resolve()
    rounds = 1 if study.quick else 2
    turns = [pd.DataFrame({name: waits(folder) for name, folder in versions.items()}) for _ in range(rounds)]
    table = pd.concat(turns).groupby(level=0, sort=False).min()
    if earlier:
        table["share of the earlier time"] = table["seconds"] / table["earlier seconds"]
    study.table(
        table.reset_index(names="work"),
        f"Wall time with default settings, the least of {rounds} turn(s) each. The earlier version is 0.1.0.",
    )
