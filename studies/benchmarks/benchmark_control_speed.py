"""The time and memory of `solve` on large control problems, beside those of an earlier version.

Set RMCPC_EARLIER to a checkout of that version. Without it, only this one is timed.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

import rmcpc
from rmcpc.runtime.files import write_text
from studies.harness import Study

NAMES = ("springs-4", "springs-8", "springs-12", "hydro-3", "hydro-4", "gas-3", "drifting-2000")
# Each solve has its own process, for the sake of its peak memory. A short one first loads the compiled loops.
SCRIPT = """
import json, resource, sys, time, warnings
package, studies, name = sys.argv[1:]
sys.path.insert(0, package)
import rmcpc
sys.path.insert(0, studies)
from studies.references.control_problems import CASES
warnings.simplefilter("ignore")
short = CASES[name]()
short.n_steps = 2
rmcpc.solve(short, seed=0)
started = time.process_time()
rmcpc.solve(CASES[name](), seed=0)
print(json.dumps([time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
"""


def measure(package: str, name: str) -> list[float]:
    """CPU seconds and peak MB, with the `rmcpc` that lies in the folder `package`."""
    command = [sys.executable, "-c", SCRIPT, package, str(Path(__file__).parents[2]), name]
    return list(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def measure_earlier(study: Study, package: Path, name: str) -> list[float]:
    """Kept apart from other runs, since a change to this version's code does not spoil it."""
    kept = study.cache / f"earlier-{package.name}-{name}.json"
    if not kept.exists():
        write_text(kept, json.dumps(measure(str(package), name)))
    return list(json.loads(kept.read_text()))


def run(study: Study) -> None:
    names, here = NAMES[:1] if study.quick else NAMES, str(Path(rmcpc.__file__).parents[1])
    rows = study.map(measure, [(here, name) for name in names])
    table = pd.DataFrame(rows, pd.Index(names, name="problem"), ["CPU seconds", "peak MB"])
    if earlier := os.environ.get("RMCPC_EARLIER"):
        table[["earlier seconds", "earlier MB"]] = [
            measure_earlier(study, Path(earlier), name) for name in names
        ]
        table["share of the earlier time"] = table["CPU seconds"] / table["earlier seconds"]
    study.table(table.reset_index(), "One `solve` with no settings, on one core.")
