"""A task's journey to a worker and back, and the conditions that it runs in wherever it is."""

import io
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from importlib import import_module
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from rmcpc.runtime.errors import InputError

_this_thread = threading.local()


class _ProcessWide:
    """A setting of the whole process: made by the first thread to enter, and undone by the last to leave."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self.setting, self.lock, self.stack, self.users = setting, threading.Lock(), ExitStack(), 0

    def __enter__(self) -> Any:
        with self.lock:
            if not self.users:
                self.value = self.stack.enter_context(self.setting())
            self.users += 1
            return self.value

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.stack.close()


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """The search for libraries takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


@contextmanager
def _limit_threads() -> Iterator[None]:
    import_module("scipy.linalg")  # SciPy has a BLAS of its own, which would escape if it loaded later.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield


# BLAS rounds differently on different numbers of threads, so a task has one wherever it runs.
one_thread = _ProcessWide(_limit_threads)
_caught_warnings = _ProcessWide(lambda: warnings.catch_warnings(record=True))


def in_worker() -> bool:
    return getattr(_this_thread, "working", False)


def pack(value: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError, RuntimeError) as error:
        raise unsendable(error) from error


def unsendable(error: Exception) -> InputError:
    return InputError(
        f"the work cannot be copied for the workers ({error}); keep open files, locks and connections "
        "out of the problem and the policy, or use n_jobs=1"
    )


def perform(job: str, parcel: Any, index: int, item: bytes) -> bytes:
    """Run one task in a worker. `parcel` is the packed function and the objects shared with the caller."""
    # Each thread unpacks a copy of its own, and only for its first task of the job.
    if getattr(_this_thread, "job", None) != job:
        _this_thread.job = _this_thread.unpacked = None
        _this_thread.unpacked, _this_thread.job = _unpack(parcel), job
    function, shared = _this_thread.unpacked
    argument = _unpack(item)
    _this_thread.working = True
    try:
        with one_thread, _caught_warnings as caught:
            result = function(argument)
            with _caught_warnings.lock:
                messages = [caught.pop(0).message for _ in range(len(caught))]
    finally:
        _this_thread.working = False
    reply = io.BytesIO()
    _Replier(reply, shared).dump((index, result, messages))
    return reply.getvalue()


def receive(reply: bytes, shared: Sequence[object]) -> tuple[int, Any]:
    """A task's index and result. Its warnings are raised again here."""
    index, result, messages = _Receiver(reply, shared).load()
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return index, result


def _unpack(packed: Any) -> Any:
    try:
        return pickle.loads(packed)
    except ModuleNotFoundError as error:
        raise InputError(
            f"a worker cannot import {error.name}; install it there, or start the workers with it on PYTHONPATH"
        ) from error


class _Replier(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file)
        self.places = {id(each): place for place, each in enumerate(shared)}

    def persistent_id(self, value: object) -> int | None:
        return self.places.get(id(value))


class _Receiver(pickle.Unpickler):
    def __init__(self, reply: bytes, shared: Sequence[object]) -> None:
        super().__init__(io.BytesIO(reply))
        self.shared = shared

    def persistent_load(self, place: int) -> object:
        return self.shared[place]
