"""Which studies there are. A study is a file that defines `run(study)`; the other files are shared code."""

import re
from pathlib import Path

ROOT = Path(__file__).parent
# About how long each study takes alone on one core, with nothing in the cache.
MINUTES = {
    "audit_coverage": 2,
    "backtest": 7,
    "benchmark_control": 35,
    "benchmark_control_speed": 7,
    "benchmark_accuracy": 12,
    "benchmark_peers": 3,
    "benchmark_problems": 2,
    "benchmark_reading": 1,
    "benchmark_risk": 25,
    "benchmark_waiting": 4,
    "borders": 3,
    "bound_gaps": 4,
    "budget": 7,
    "cfa_constant": 1,
    "cfa_coordinates": 1,
    "cfa_forecasts": 1,
    "cfa_methods": 3,
    "cfa_sang": 3,
    "cfa_surfaces": 1,
    "endless": 2,
    "failure_budget": 3,
    "figure1": 1,
    "figure2": 1,
    "figure3": 3,
    "figure4": 1,
    "figure5": 1,
    "figure6": 4,
    "gallery": 1,
    "guard_risks": 1,
    "learner_steps": 1,
    "robot": 1,
    "table3": 7,
    "table4": 8,
    "table5": 23,
    "table6": 5,
    "table7": 11,
    "year": 4,
}


def scripts() -> dict[str, Path]:
    """Each study's file, by its name. No file is imported, so the list is quick."""
    paths = sorted(ROOT.rglob("*.py"), key=lambda path: path.stem)
    return {path.stem: path for path in paths if re.search(rb"^def run\(study\b", path.read_bytes(), re.M)}


def shared_code() -> list[Path]:
    return sorted(set(ROOT.rglob("*.py")) - set(scripts().values()))
