"""Threads, for work that comes in pieces too small and too frequent to send to other processes."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy

from rmcpc.runtime.parallel import Item, Result, is_serial
from rmcpc.runtime.tasks import one_thread, unsendable

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)
_member = threading.local()


@contextmanager
def threads(n_jobs: int) -> Iterator[None]:
    """Within the block, `in_threads` uses this many, and no more than this machine has cores."""
    if is_serial(n_jobs):
        yield
        return
    from joblib import cpu_count

    size = min(n_jobs, cpu_count()) if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)
    with ThreadPoolExecutor(size, initializer=lambda: setattr(_member, "copies", {})) as pool:
        token = _team.set((pool, size))
        try:
            yield
        finally:
            _team.reset(token)


def private(value: Item) -> Item:
    """In a team's thread, its own copy of `value`: a user's problem may keep scratch values on itself."""
    copies = getattr(_member, "copies", None)
    if copies is None:
        return value
    if id(value) not in copies:
        try:
            copies[id(value)] = value, deepcopy(value)
        except TypeError as error:
            raise unsendable(error) from error
    return copies[id(value)][1]


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function(item)` in order. The items are made here, one after another, and only a few ahead."""
    with one_thread:
        if (team := _team.get()) is None:
            return [function(item) for item in items]
        (pool, size), results = team, []
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * size:
                results.append(pending.popleft().result())
        return results + [future.result() for future in pending]
