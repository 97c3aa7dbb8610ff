"""Gradient estimates. Each takes one mini-batch at a point, and never samples outside the bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.errors import InputError
from rmcpc.search.feasible_region import vector
from rmcpc.search.protocol import Task
from rmcpc.search.simulator import Noisy, Replay


class GradientEstimate(Protocol):
    def calls(self, dimension: int) -> int:
        """What one estimate takes from the budget."""

    def __call__(self, task: Task, x: Array, k: int) -> tuple[Array, Array]:
        """At iteration k ≥ 1, the values (functions,) and the gradients (functions, d)."""


@dataclass(frozen=True)
class Supplied:
    """A gradient that the user supplies, as `gradient(x, rng)`, with one more for each constraint."""

    gradient: Noisy
    constraint_gradients: Sequence[Noisy] = ()
    batch_size: int = 1

    def __post_init__(self) -> None:
        _check_batch(self)
        if not all(map(callable, [self.gradient, *self.constraint_gradients])):
            raise InputError("a supplied gradient must be a function of (x, rng)")

    def calls(self, dimension: int) -> int:
        return self.batch_size

    def __call__(self, task: Task, x: Array, k: int) -> tuple[Array, Array]:
        functions = [self.gradient, *self.constraint_gradients]
        if len(functions) != len(task.simulator.functions):
            raise InputError("give constraint_gradients one function for each constraint")
        replay = Replay()
        gradients = [
            [vector("the supplied gradient", f(x.copy(), replay(key)), len(x)) for f in functions]
            for key in task.rng.integers(2**64, size=(self.batch_size, 4), dtype=np.uint64)
        ]
        return task.simulator.sample(x[None], self.batch_size)[0].mean(axis=0), np.mean(gradients, axis=0)


@dataclass(frozen=True)
class FiniteDifferences:
    """A gradient estimate by finite differences.

    They are taken along each coordinate, on common random numbers. The width at iteration k is `width` / k^`decay`.

    Without a `width`, it starts at a twentieth of each coordinate's scale.
    """

    width: float | None = None
    decay: float = 0.2
    central: bool = True
    batch_size: int = 1

    def __post_init__(self) -> None:
        _check_width(self.width, self.decay)
        _check_batch(self)

    def calls(self, dimension: int) -> int:
        return self.batch_size * (1 + (1 + self.central) * dimension)

    def __call__(self, task: Task, x: Array, k: int) -> tuple[Array, Array]:
        return axis_differences(
            task, x, _width(task, self.width, self.decay, k), self.central, self.batch_size
        )


@dataclass(frozen=True)
class GaussianSmoothing:
    """A gradient estimate along random normal directions (Nesterov and Spokoiny's Gaussian smoothing).

    (f(x + η v) − f(x)) v / η for standard normal v, with η = `width` / k^`decay` at iteration k.

    Without a `width`, η starts at a twentieth of each coordinate's scale. Points are clipped to the bounds.
    """

    width: float | None = None
    decay: float = 0.0
    batch_size: int = 1

    def __post_init__(self) -> None:
        _check_width(self.width, self.decay)
        _check_batch(self)

    def calls(self, dimension: int) -> int:
        return 2 * self.batch_size

    def __call__(self, task: Task, x: Array, k: int) -> tuple[Array, Array]:
        width = _width(task, self.width, self.decay, k)
        directions = task.rng.standard_normal((self.batch_size, len(x)))
        moved = np.clip(x + width * directions, task.region.low, task.region.high)
        here, there = task.simulator.sample(np.stack([np.broadcast_to(x, moved.shape), moved]))
        return here.mean(axis=0), (there - here).T @ directions / np.where(width > 0, width, np.inf) / len(
            moved
        )


def axis_differences(task: Task, x: Array, width: Array, central: bool, n: int) -> tuple[Array, Array]:
    """The values and gradients on `n` common samples. A one-sided difference turns away from a bound."""
    d, region = len(x), task.region
    up, down = np.minimum(width, region.high - x), np.maximum(-width, region.low - x)
    sides = [up, down] if central else [np.where(up >= -down, up, down)]
    points = np.clip(x + np.vstack([np.zeros(d), *map(np.diag, sides)]), region.low, region.high)
    values = task.simulator.sample(points, n).mean(axis=1)
    rise = values[1 : d + 1] - (values[d + 1 :] if central else values[0])
    run = up - down if central else sides[0]
    return values[0], rise.T / np.where(run != 0, run, np.inf)


def _width(task: Task, width: float | None, decay: float, k: int) -> Array:
    return (task.scale / 20 if width is None else np.full(len(task.x0), width)) / k**decay


def _check_width(width: float | None, decay: float) -> None:
    if width is not None:
        number("width", width, above=0)
    number("decay", decay, least=0, most=1)


def _check_batch(estimate: Supplied | FiniteDifferences | GaussianSmoothing) -> None:
    object.__setattr__(estimate, "batch_size", count("batch_size", estimate.batch_size))
