"""Which studies there are. A study is a file that defines `run(study)`; the other files are shared code."""

import re
from pathlib import Path

ROOT = Path(__file__).parent
# About how long each study takes alone on one core, with nothing in the cache.
MINUTES = {
    "backtest": 7,
    "table3": 7,
}


def scripts() -> dict[str, Path]:
    """Each study's file, by its name. No file is imported, so the list is quick."""
    paths = sorted(ROOT.rglob("*.py"), key=lambda path: path.stem)
    return {path.stem: path for path in paths if re.search(rb"^def run\(study\b", path.read_bytes(), re.M)}


def shared_code() -> list[Path]:
    return sorted(set(ROOT.rglob("*.py")) - set(scripts().values()))
