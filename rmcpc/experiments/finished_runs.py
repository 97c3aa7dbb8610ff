"""Keep each finished run of a sweep in a folder, under a digest of all that its result depends on."""

import dataclasses
import hashlib
import inspect
import json
import os
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

import rmcpc
from rmcpc.archive.identity import record_of
from rmcpc.discretisation.partition import Layout
from rmcpc.experiments.estimator_comparison import Run
from rmcpc.model.problem import Problem
from rmcpc.runtime.files import check_writable, write_text
from rmcpc.runtime.random_streams import stream

# A set is recognised by its answers at about this many points in all.
PROBES = 20_000
# What changes a run, besides all that a saved policy knows its problem by.
DECLARED = ("initial_state", "period", "larger_is_safer", "risky_states")


class FinishedRuns:
    """`shared` holds the settings of every run, with the `problem`, and `each` lists those of one.

    With no folder, nothing is kept. The files are JSON, so reading them runs no code.
    """

    def __init__(
        self, folder: str | os.PathLike[str] | None, shared: Mapping[str, Any], each: Sequence[Any]
    ) -> None:
        self.paths: list[Path] = []
        if folder is not None:
            check_writable(Path(folder) / "run.json")
            describer = _Describer(shared["problem"])
            common = describer.digest([rmcpc.__version__, shared])
            self.paths = [Path(folder) / f"{describer.digest([common, run])}.json" for run in each]

    def read(self, index: int) -> Run | None:
        """None for a run that is missing or damaged, which is then made again."""
        try:
            record = json.loads(self.paths[index].read_bytes())
            return Run(
                dict(record["figures"]), np.array(record["costs"], dtype=float), "", record["warnings"]
            )
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def write(self, index: int, run: Run) -> None:
        if self.paths:
            record = {"figures": run.figures, "warnings": run.warnings, "costs": run.costs.tolist()}
            write_text(self.paths[index], json.dumps(record, default=float))


class _Describer:
    """Digests that are the same in every process, and change with a setting or with the user's code.

    A `repr` would not do, since it may hold an address or leave a setting out; nor would a pickle,
    which names a class without its code.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.known: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if id(value) not in self.known:
            self.known[id(value)] = value, "itself"  # Holding the value keeps its id from being reused.
            parts = self._parts(value)
            text = parts if isinstance(parts, bytes) else " ".join(map(self.digest, parts)).encode()
            self.known[id(value)] = value, hashlib.sha256(text).hexdigest()[:32]
        return self.known[id(value)][1]

    def _parts(self, value: Any) -> bytes | Sequence[Any]:
        if hasattr(type(value), "__array__"):
            array = np.asarray(value)
            return list(array.flat) if array.dtype == object else str(array.shape).encode() + array.tobytes()
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, type | FunctionType | CodeType | MethodType | ModuleType | partial):
            return _code_parts(value)
        fields = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        if isinstance(value, Problem):
            settings = [getattr(value, name, None) for name in (*DECLARED, *fields)]
            return [type(value), json.dumps(record_of(value)), settings]
        if hasattr(value, "admits"):
            return [repr(getattr(value, "estimator", "")), *_scores(self.problem, value)]
        if hasattr(value, "get_params"):
            return [type(value), value.get_params(deep=False)]
        if fields:
            return [type(value), *(getattr(value, name, None) for name in fields)]
        if isinstance(value, Exception) or not hasattr(value, "__dict__"):
            return repr(value).encode()
        return [type(value), vars(value)]


def _code_parts(value: Any) -> Sequence[Any]:
    """A library's code goes by its name, and the user's by its text or its instructions."""
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if _is_installed(value.__module__):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        used = inspect.getclosurevars(value)
        return [value.__code__, value.__defaults__, sorted({**used.globals, **used.nonlocals}.items())]
    try:
        return [value.__bases__, inspect.getsource(value)]
    except (OSError, TypeError):  # A class in a notebook has no source.
        members = [each for name, each in vars(value).items() if not name.startswith("__")]
        return [value.__bases__, [getattr(each, "__code__", each) for each in members]]


def _is_installed(module: str | None) -> bool:
    name = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    libraries = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
    return name == "rmcpc" or name in sys.stdlib_module_names or file.startswith(libraries)


def _scores(problem: Problem, admissible: Any) -> list[Any]:
    """What a set answers at fixed points of every step."""
    layout, rng, scores = Layout(problem), stream(0, "recognise"), []
    size = max(PROBES // problem.n_steps, 16)
    for n in range(problem.n_steps):
        x = layout.some_states(rng.random((size, 1 + len(layout.low))))
        u = layout.some_controls(n, x, rng.random((size, 1 + len(problem.controls))))
        scores.append(getattr(admissible, "score", admissible.admits)(n, x, u))
    return scores
