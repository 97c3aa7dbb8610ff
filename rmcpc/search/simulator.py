"""Calls of a user's noisy functions: on common random numbers, checked, and counted against a budget."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.parallel import one_thread, parallel_map

Noisy = Callable[[Any, np.random.Generator], Any]
CALLS_A_TASK = 64  # the most that one parallel task takes


class Simulator:
    """Draws samples of named functions. A sample is one state of the generator that they all receive."""

    stateful = False  # whether each row of points carries a state from one sample to the next

    def __init__(
        self,
        functions: Mapping[str, Noisy],
        rng: np.random.Generator,
        *,
        price: int = 1,
        batch: bool = False,
        n_jobs: int = 1,
    ) -> None:
        for name, function in functions.items():
            if not callable(function):
                raise InputError(f"{name} must be a function of (x, rng); got {type(function).__name__}")
        self.functions = dict(functions)
        self.rng = rng
        self.price = price  # what one point on one sample takes from the budget
        self.batch = batch
        self.n_jobs = n_jobs
        self.spent = 0
        self._replay = Replay()

    def sample(self, points: Array, n: int = 1) -> Array:
        """Values of shape (rows, n, functions); all rows see the same n new samples.

        `points` has shape (rows, d), or (rows, n, d) to give each sample points of its own.
        """
        if points.ndim == 2:
            points = np.broadcast_to(points[:, None], (len(points), n, points.shape[1]))
        keys = self.rng.integers(2**64, size=(1 if self.batch else points.shape[1], 4), dtype=np.uint64)
        values = self._run(points, keys)
        for row, sample, column in np.argwhere(~np.isfinite(values))[:1]:
            value = values[row, sample, column]
            raise InputError(
                f"{list(self.functions)[column]} returned {'NaN' if np.isnan(value) else value} at "
                f"x = {np.array2string(points[row, sample], threshold=12)}; return a finite number, "
                "or give bounds that keep the search away from there"
            )
        return values

    def restart(self, rng: np.random.Generator) -> None:
        """Go on with another stream, independent of all that came before."""
        self.rng = rng

    def _run(self, points: Array, keys: Array) -> Array:
        rows, n, _ = points.shape
        if self.batch:
            calls = [(block, keys[0]) for block in points]
        else:
            calls = [(x, key) for row in points for x, key in zip(row, keys, strict=True)]
        charge = self.price * (n if self.batch else 1)
        run = partial(_call_all, self.functions, self._replay)
        size = 1 if self.batch else min(CALLS_A_TASK, -(-len(calls) // 16))
        values = []
        if self.n_jobs == 1:
            with one_thread:  # as in a worker, so that a function's rounding is the same
                for call in calls:
                    self.spent += charge
                    values += run([call])
        else:
            tasks = [calls[first : first + size] for first in range(0, len(calls), size)]
            for part in parallel_map(run, tasks, self.n_jobs):
                self.spent += charge * len(part)
                values += part
        return np.moveaxis(np.array(values), 1, -1).reshape(rows, n, -1)


class Replay:
    """One generator, set to a given state: far quicker than building a new one for each call."""

    def __init__(self) -> None:
        self._rng = np.random.Generator(np.random.SFC64(0))
        self._state: Any = self._rng.bit_generator.state

    def __call__(self, key: Array) -> np.random.Generator:
        self._state["state"]["state"] = key
        self._rng.bit_generator.state = self._state
        return self._rng


def one_number(name: str, value: Any) -> float:
    if isinstance(value, float):
        return value
    return float(_numbers(name, value, 1)[0])


def _call_all(functions: dict[str, Noisy], replay: Replay, calls: list[tuple[Array, Array]]) -> list[Any]:
    # Each function gets a copy of x, since it may write to it.
    return [
        [
            one_number(name, f(x.copy(), replay(key)))
            if x.ndim == 1
            else _numbers(name, f(x.copy(), replay(key)), len(x))
            for name, f in functions.items()
        ]
        for x, key in calls
    ]


def _numbers(name: str, value: Any, size: int) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.size != size:
        got = f"shape {array.shape}" if array.dtype.kind in "fiub" else type(value).__name__
        raise InputError(f"{name} must return one number for each point it is given, here {size}; got {got}")
    return array.astype(float).ravel()
