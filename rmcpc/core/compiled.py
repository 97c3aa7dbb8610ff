"""The one way hot loops are compiled. Importing this module imports Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first call, and cache the result on disk wherever a folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Numba found no writable cache folder.
        return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def compiled_in_place(function: Function) -> Function:
    """For a loop that allocates nothing: it runs without Numba's reference counts, which would dominate it."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """For a small helper of a compiled loop."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
