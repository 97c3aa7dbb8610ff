"""A parallel map, on joblib's current backend. Work is split the same way for any `n_jobs`, so results agree."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np

from rmcpc.runtime.cluster import run_on_cluster
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.tasks import in_worker, one_thread, pack, perform, receive

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int = 1, shared: Sequence[object] = ()
) -> Iterator[Result]:
    """Yield `function(item)` in order. A worker gets `function` once, so bind what is large to that.

    A result that refers to one of `shared`, which no task may change, comes back referring to the
    caller's own object instead of a copy.
    """
    early, due = {}, 0
    for index, result in as_finished(function, items, n_jobs, shared):
        early[index] = result
        while due in early:
            yield early.pop(due)
            due += 1


def as_finished(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int = 1, shared: Sequence[object] = ()
) -> Iterator[tuple[int, Result]]:
    """As `parallel_map`, but yield each item's index and result as soon as it is ready."""
    items = list(items)
    if is_serial(n_jobs) or len(items) < 2:
        for index, item in enumerate(items):
            with one_thread:
                result = function(item)
            yield index, result
        return
    for reply in _replies(pack((function, tuple(shared))), map(pack, items), n_jobs):
        yield receive(reply, shared)


def is_serial(n_jobs: int | None) -> bool:
    """Work inside a task is serial whatever it asks for, since the other cores have tasks of their own."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}")
    return n_jobs in (1, None) or in_worker()


def _replies(parcel: bytes, items: Iterable[bytes], n_jobs: int) -> Iterable[bytes]:
    import joblib

    job, backend = uuid.uuid4().hex, joblib.parallel.get_active_backend()[0]
    if type(backend).__name__ == "DaskDistributedBackend":
        return run_on_cluster(backend, job, parcel, items)
    # joblib writes a large array to one file, and gives each task a memory map of it.
    array = np.frombuffer(parcel, dtype=np.uint8)
    tasks = (joblib.delayed(perform)(job, array, index, item) for index, item in enumerate(items))
    manner = "generator_unordered" if backend.supports_return_generator else "list"
    return joblib.Parallel(n_jobs, return_as=manner, batch_size=1)(tasks)
