"""What every study gets: its settings, resumable parallel runs, and writers for its results."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import replacing, write_text
from rmcpc.runtime.parallel import as_finished
from rmcpc.runtime.progress import track
from studies.catalogue import shared_code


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
    on_cluster: bool = False
    format: str = "png"
    seeds: int | None = None
    program: str = "python -m studies"

    @property
    def command(self) -> str:
        flags = " --quick" * self.quick + " --full" * self.full + f" --seeds {self.seeds}" * bool(self.seeds)
        return f"{self.program} {self.name} --seed {self.seed}{flags}"

    def training_seeds(self, usual: int) -> range:
        """As many as `--seeds` asks for; or else one in a quick run, and `usual` in a whole one."""
        return range(self.seed, self.seed + (self.seeds or (1 if self.quick else usual)))

    def folder(self) -> Path:
        """Where `rmcpc.compare_estimators` may keep its runs. It changes with the code, as `map`'s runs do."""
        return self.cache / hashlib.sha256(_code_digest(__file__).encode()).hexdigest()

    def on_this_code(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, which on a cluster first checks that its worker has the sources that this process has."""
        return (
            partial(_checked, function, _source_digest(_file_of(function))) if self.on_cluster else function
        )

    def map(self, function: Callable[..., Any], runs: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`function(*run)` for each run, in parallel. Each finished run is kept, until the code changes.

        The repr of a run identifies it, so build runs from plain values.
        """
        identity = f"{_code_digest(inspect.getfile(function))}{function.__qualname__}"
        paths = [self.cache / hashlib.sha256(f"{identity}{run!r}".encode()).hexdigest() for run in runs]
        missing = {path: run for path, run in zip(paths, runs, strict=True) if not path.exists()}
        work = as_finished(partial(_pickled, self.on_this_code(function)), missing.values(), self.n_jobs)
        # This process keeps the results, since workers may not share its disk.
        for index, result in track(work, self.name, len(missing)):
            with replacing(list(missing)[index]) as scratch:
                scratch.write_bytes(result)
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

    def figure(self, figure: Any, name: str | None = None, points: pd.DataFrame | None = None) -> None:
        """Write a figure. `points` are the numbers that it shows, where the study's table is not all of them."""
        path = self.out / f"{name or self.name}.{self.format}"
        if points is not None:
            write_text(self.out / f"{self.name}_points.csv", points.to_csv(index=False, float_format="%.6g"))
        rmcpc.plots.save_figure(figure, path)
        if self.format == "png":
            _reduce_to_palette(path)
        print(f"wrote {path}")

    def redraw(self, module: ModuleType) -> None:
        """Give the study's `draw` the points, or else the table, that an earlier run wrote."""
        if not hasattr(module, "draw"):
            raise Unavailable(
                f"{self.name} has no figure that is drawn from a table; run it without --redraw"
            )
        saved = [path for end in ("_points", "") if (path := self.out / f"{self.name}{end}.csv").exists()]
        if not saved:
            raise Unavailable(f"{self.out} has no results of {self.name} to redraw; run it without --redraw")
        self.figure(module.draw(pd.read_csv(saved[0])))


def _reduce_to_palette(path: Path) -> None:
    """With 256 colours a figure looks the same, and its file is a third of the size. The commonest stay exact."""
    from PIL import Image
    from scipy.spatial import KDTree

    with Image.open(path) as opened:
        image, dpi = opened.convert("RGB"), opened.info["dpi"]
    counted = sorted(image.getcolors(2**24) or [], reverse=True)
    colours = np.array([colour for _, colour in counted], dtype=np.uint8)
    spread = Image.fromarray(colours[None]).quantize(128, Image.Quantize.MAXCOVERAGE).getpalette()
    palette = np.vstack([colours[:128], np.reshape(spread or [], (-1, 3))[:128]]).astype(np.uint8)
    nearest = np.zeros((256, 256, 256), dtype=np.uint8)
    nearest[*colours.T] = KDTree(palette).query(colours)[1]
    reduced = Image.fromarray(nearest[*np.moveaxis(np.asarray(image), -1, 0)])
    reduced.putpalette(palette.tobytes())
    with replacing(path) as scratch:
        reduced.save(scratch, dpi=dpi)


def _file_of(function: Callable[..., Any]) -> str:
    return inspect.getfile(function.func if isinstance(function, partial) else function)


def _checked(function: Callable[..., Any], expected: str, *arguments: Any) -> Any:
    if _source_digest(_file_of(function)) != expected:
        raise InputError("a worker has other code than this checkout; restart the workers on a copy of it")
    return function(*arguments)


def _pickled(function: Callable[..., Any], run: tuple[Any, ...]) -> bytes:
    return pickle.dumps(function(*run))


@cache
def _source_digest(script: str) -> str:
    """Changes with the package, the studies' shared code and the script."""
    sources = [*sorted(Path(rmcpc.__file__).parent.rglob("*.py")), *shared_code(), Path(script)]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _code_digest(script: str) -> str:
    """Changes with the sources, Python and the numerical libraries."""
    from importlib.metadata import version

    libraries = [
        version(name) for name in ("numpy", "numba", "scipy", "scikit-learn", "statsmodels", "highspy")
    ]
    return f"{_source_digest(script)}{sys.version}{libraries}"


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value).replace("|", r"\|")
