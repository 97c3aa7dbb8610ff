"""The benchmarks' stopwatch."""

import time
from collections.abc import Callable
from typing import Any


def least_seconds(
    job: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """The least time of several runs, by default CPU time, and what the last one returned."""
    seconds = []
    for _ in range(repeats):
        started = clock()
        result = job()
        seconds.append(clock() - started)
    return min(seconds), result
