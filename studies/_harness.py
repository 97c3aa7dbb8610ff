"""What every study gets: its settings, resumable parallel runs, and writers for its results."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.core.errors import InputError
from rmcpc.core.files import replacing, write_text
from rmcpc.core.parallel import parallel_map
from rmcpc.core.progress import track


class Unavailable(InputError):
    """A study lacks an optional package or measured data. `python -m studies all` goes on without it."""


@dataclass(frozen=True)
class Study:
    name: str
    out: Path
    seed: int = 0
    quick: bool = False
    full: bool = False
    n_jobs: int = 1
    cache: Path = Path(".study-cache")

    @property
    def command(self) -> str:
        flags = " --quick" * self.quick + " --full" * self.full
        return f"python -m studies {self.name} --seed {self.seed}{flags}"

    def map(self, function: Callable[..., Any], runs: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`function(*run)` for each run, in parallel. Each finished run is kept, until the code changes.

        The repr of a run identifies it, so build runs from plain values.
        """
        identity = f"{_code_digest(inspect.getfile(function))}{function.__qualname__}"
        paths = [self.cache / hashlib.sha256(f"{identity}{run!r}".encode()).hexdigest() for run in runs]
        missing = {path.resolve(): run for path, run in zip(paths, runs, strict=True) if not path.exists()}
        work = parallel_map(partial(_run_and_keep, function), missing.items(), self.n_jobs)
        for _ in track(work, self.name, len(missing)):
            pass
        return [pickle.loads(path.read_bytes()) for path in paths]

    def table(
        self, frame: pd.DataFrame, note: str, name: str | None = None, shown: pd.DataFrame | None = None
    ) -> None:
        """Write CSV and Markdown, and print the latter. The note says what ran.

        `shown` takes the frame's place in the Markdown, where that would be too wide to read.
        """
        name, shown = name or self.name, frame if shown is None else shown
        write_text(self.out / f"{name}.csv", frame.to_csv(index=False, float_format="%.7g"))
        rows = [list(shown.columns), ["---"] * shown.shape[1], *shown.itertuples(index=False)]
        body = "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in rows)
        text = f"# {name}\n\n{note}\n\n{body}\n\nMade by `{self.command}`.\n"
        write_text(self.out / f"{name}.md", text)
        print(text)

    def figure(self, figure: Any, name: str | None = None) -> None:
        """Write a PNG, signed with the command that made it."""
        figure.figure.text(0.997, 0.003, self.command, ha="right", va="bottom", fontsize=5, color="0.5")
        path = self.out / f"{name or self.name}.png"
        rmcpc.plots.save_figure(figure, path, dpi=90)
        print(f"wrote {path}")


def _run_and_keep(function: Callable[..., Any], task: tuple[Path, tuple[Any, ...]]) -> None:
    path, run = task
    result = function(*run)
    with replacing(path) as scratch:
        scratch.write_bytes(pickle.dumps(result))


@cache
def _code_digest(script: str) -> str:
    """Changes with the package, the studies' shared code, the script and the numerical libraries."""
    from importlib.metadata import version

    sources = [*Path(rmcpc.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("_*.py"), Path(script)]
    libraries = [
        version(name) for name in ("numpy", "numba", "scipy", "scikit-learn", "statsmodels", "highspy")
    ]
    digest = hashlib.sha256(f"{sys.version}{libraries}".encode())
    for source in sorted(sources):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value).replace("|", r"\|")
