"""Grid search on common random numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError
from rmcpc.search.feasible_region import vector
from rmcpc.search.protocol import Iterate, Run, Task

ROUNDS = 20


@dataclass(frozen=True)
class Grid:
    """Grid search: it gives every point the same samples, and takes the best that meets the constraints.

    `points` is how many to spread over each coordinate's bounds, or a list of values for each coordinate.
    """

    points: int | Sequence[Sequence[float]] = 11

    def least_calls(self, task: Task) -> int:
        return 2 * prod(map(len, self._axes(task)))

    def start(self, task: Task) -> Run:
        region = task.region
        points = np.stack(np.meshgrid(*self._axes(task), indexing="ij"), axis=-1).reshape(-1, len(task.x0))
        inside = ((points >= region.low) & (points <= region.high)).all(axis=1)
        inside &= (points @ region.matrix.T <= region.limits + 1e-12 * np.abs(region.limits)).all(axis=1)
        if not inside.any():
            raise InputError("no point of the grid is in the feasible set; give other points")
        return _Sweep(task, points[inside])

    def _axes(self, task: Task) -> list[Array]:
        if isinstance(self.points, Sequence | np.ndarray):
            if len(self.points) != len(task.x0):
                raise InputError(f"points needs a list of values for each of the {len(task.x0)} coordinates")
            return [vector("each list in points", values) for values in self.points]
        if not np.isfinite(task.region.high - task.region.low).all():
            raise InputError("a grid needs finite bounds, or a list of values for each coordinate")
        n = count("points", self.points, least=2, most=1_000_000)
        return [np.unique(axis) for axis in np.linspace(task.region.low, task.region.high, n).T]


class _Sweep:
    def __init__(self, task: Task, points: Array) -> None:
        self.task = task
        self.points = points
        self.best = task.x0

    def __iter__(self) -> Iterator[Iterate]:
        totals, done = np.zeros(1), 0
        for end in np.unique(np.linspace(0, self.task.calls // len(self.points), ROUNDS + 1).astype(int))[1:]:
            totals = totals + self.task.simulator.sample(self.points, end - done).sum(axis=1)
            done = end
            row = best_row(totals / done)
            self.best = self.points[row]
            yield Iterate(self.best, totals[row] / done)

    def answer(self) -> Array:
        return self.best


def best_row(values: Array, allowance: Array | float = 0.0) -> int:
    """Of rows (cost, constraints...), the cheapest that is feasible, or else the least infeasible."""
    violation = np.maximum(values[:, 1:] - allowance, 0).sum(axis=1)
    return int(np.lexsort([values[:, 0], violation])[0])
