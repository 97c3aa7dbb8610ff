"""The one way hot loops are compiled. Importing this module imports Numba."""

import inspect
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first call, and cache the result on disk wherever a folder is writable."""
    # Numba renews a cache only when the function's own file changes, so other files go into its name.
    for source in sorted(_helper_files(function)):
        function.__qualname__ += f"_{zlib.crc32(Path(source).read_bytes()):08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Numba found no writable cache folder.
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def _helper_files(function: Callable[..., Any]) -> set[str]:
    """The other files whose compiled functions this one's module imports, and theirs in turn."""
    files = set()
    for value in function.__globals__.values():
        if is_jitted(value) and value.py_func.__module__ != function.__module__:
            files |= {inspect.getfile(value.py_func), *_helper_files(value.py_func)}
    return set(filter(os.path.isfile, files))


def compiled_in_place(function: Function) -> Function:
    """For a loop that allocates nothing: it runs without Numba's reference counts, which would dominate it."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """For a small helper of a compiled loop."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@inlined
def lesser(value: float, bound: float) -> float:
    """`min` in one instruction, where Numba's own takes several to look for NaN. A NaN gives `bound`."""
    return value if value < bound else bound


@inlined
def greater(value: float, bound: float) -> float:
    """As `lesser`, for `max`."""
    return value if value > bound else bound
