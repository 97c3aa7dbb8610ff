"""The one way hot loops are compiled. Importing this module imports Numba."""

import inspect
import os
import pickle
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
LONGEST_WAIT = 10  # seconds; the other process may have been suspended


class _CheckedCode(caching.CompileResultCacheImpl):
    """Damaged machine code would crash the process, so it is stored with a checksum."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(result))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, content = stored
        return super().rebuild(context, pickle.loads(content)) if zlib.crc32(content) == checksum else None


class _OptionalCache(caching.FunctionCache):
    """A cache that is full, read-only or damaged only costs the time to compile."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file may raise anything.
            with suppress(OSError):
                self.flush()  # An empty index lets the new code be saved.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first call, and cache the result on disk wherever a folder is writable."""
    # Numba renews a cache only when the function's own file changes, so other files go into its name.
    for source in sorted(_helper_files(function)):
        function.__qualname__ += f"_{zlib.crc32(Path(source).read_bytes()):08x}"
    options["no_cfunc_wrapper"] = True  # Nothing calls it from C, and a wrapper takes time to compile.
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # Numba found no writable cache folder.
        dispatcher._cache = _OptionalCache(function)
        lock = Path(dispatcher._cache.cache_path, f"{function.__module__}.{function.__name__}.lock")
        dispatcher.compile = partial(_in_turn, lock, dispatcher.compile)
    return cast(Function, dispatcher)


def _in_turn(lock: Path, compile: Callable[[Any], Any], signature: Any) -> Any:
    """Wait for another process that is compiling the same function, so as to load its result from the cache."""
    with global_compiler_lock, ExitStack() as held:
        with suppress(ImportError, OSError):  # Windows has no such locks, and some folders take none.
            import fcntl

            file, deadline = held.enter_context(lock.open("a")), time.monotonic() + LONGEST_WAIT
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        return compile(signature)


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
