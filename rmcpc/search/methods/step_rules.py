"""Step rules. A given `rate` is in the problem's units, as in the papers; without one, a rule needs no units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmcpc.runtime.checks import Array, number

Sizes = Callable[[Array], Array | float]


class StepRule(Protocol):
    def start(self, scale: Array, n_iterations: int) -> Sizes:
        """A function that takes each gradient in turn, and returns the step size, or one a coordinate."""


@dataclass(frozen=True)
class AdaGrad:
    """The AdaGrad step size: for each coordinate, `rate` over the root of the sum of its squared gradients."""

    rate: float | None = None

    def __post_init__(self) -> None:
        _check_rate(self.rate)

    def start(self, scale: Array, n_iterations: int) -> Sizes:
        rate = scale / 5 if self.rate is None else self.rate
        squares = np.zeros_like(scale)

        def sizes(gradient: Array) -> Array:
            squares[:] += gradient**2
            return rate / _root(squares)

        return sizes


@dataclass(frozen=True)
class RMSProp:
    """The RMSProp step size: `rate` over the root of a moving average of ‖gradient‖², the newest with `weight`."""

    rate: float | None = None
    weight: float = 0.1

    def __post_init__(self) -> None:
        _check_rate(self.rate)
        number("weight", self.weight, above=0, most=1)

    def start(self, scale: Array, n_iterations: int) -> Sizes:
        units = scale if self.rate is None else 1.0
        rate = self.rate or 0.5 / np.sqrt(n_iterations)
        average = None

        def sizes(gradient: Array) -> Array:
            nonlocal average
            square = np.sum((units * gradient) ** 2)
            average = square if average is None else average + self.weight * (square - average)
            return rate * units**2 / _root(average)

        return sizes


@dataclass(frozen=True)
class Diminishing:
    """The Robbins–Monro step size, `rate` / k^`power` at iteration k. A power of 0 gives a constant step."""

    rate: float | None = None
    power: float = 0.5

    def __post_init__(self) -> None:
        _check_rate(self.rate)
        number("power", self.power, least=0, most=1)

    def start(self, scale: Array, n_iterations: int) -> Sizes:
        k, squares = 0, 0.0

        def sizes(gradient: Array) -> Array | float:
            nonlocal k, squares
            k += 1
            squares += np.sum((scale * gradient) ** 2)
            return (self.rate or 0.2 * scale**2 / _root(squares / k)) / k**self.power

        return sizes


def _check_rate(rate: float | None) -> None:
    if rate is not None:
        number("rate", rate, above=0)


def _root(squares: Array | float) -> Array:
    """Infinite until a gradient is seen, so that no step is taken."""
    return np.where(np.asarray(squares) > 0, np.sqrt(squares), np.inf)
