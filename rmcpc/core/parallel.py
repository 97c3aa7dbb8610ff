"""An ordered parallel map. Work is split the same way for any `n_jobs`, so results do not depend on it."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import TypeVar

from rmcpc.core.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None = 1
) -> Iterator[Result]:
    """Yield `function(item)` in order, through joblib. Workers' warnings are raised again here."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}")
    items = list(items)
    if n_jobs in (1, None) or len(items) < 2:
        yield from map(function, items)
        return
    from joblib import Parallel, delayed

    tasks = (delayed(_with_warnings)(function, item) for item in items)
    for result, caught in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
        for warning in caught:
            warnings.warn(warning, stacklevel=2)
        yield result


def _with_warnings(function: Callable[[Item], Result], item: Item) -> tuple[Result, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        return function(item), [warning.message for warning in caught]
