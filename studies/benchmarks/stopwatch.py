"""The benchmarks' stopwatch."""

import time
from collections.abc import Callable, Mapping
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


def side_by_side(
    jobs: Mapping[str, Callable[[], Any]], rounds: int, clock: Callable[[], float] = time.process_time
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each job's least time, and its result. Jobs take turns, so that a busy spell slows them all."""
    seconds, results = dict.fromkeys(jobs, float("inf")), {}
    for _ in range(rounds):
        for name, job in jobs.items():
            taken, results[name] = least_seconds(job, 1, clock)
            seconds[name] = min(seconds[name], taken)
    return seconds, results
