"""Ways to fold constraints E g ≤ 0 into a gradient step: each gives the weight of every constraint's gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmcpc.runtime.checks import Array, number

Weights = Callable[[Array, Array], Array]


class Penalty(Protocol):
    def start(self, scale: Array, n_iterations: int) -> Weights:
        """A function of the constraints' estimated values, and the gradients of the cost and constraints."""


@dataclass(frozen=True)
class QuadraticPenalty:
    """The penalty `weight`/2 · max(0, E g)². An active constraint ends up broken by its multiplier over `weight`."""

    weight: float

    def __post_init__(self) -> None:
        number("weight", self.weight, above=0)

    def start(self, scale: Array, n_iterations: int) -> Weights:
        return lambda values, gradients: self.weight * np.maximum(values, 0)


@dataclass(frozen=True)
class LinearPenalty:
    """The penalty `weight` · max(0, E g), which is exact once `weight` exceeds the Lagrange multiplier."""

    weight: float

    def __post_init__(self) -> None:
        number("weight", self.weight, above=0)

    def start(self, scale: Array, n_iterations: int) -> Weights:
        return lambda values, gradients: self.weight * (values > 0)


@dataclass(frozen=True)
class AugmentedLagrangian:
    """The augmented Lagrangian method: a quadratic penalty whose weight and multipliers are learned in the run."""

    def start(self, scale: Array, n_iterations: int) -> Weights:
        k, squares, multipliers = 0, np.zeros(1), np.zeros(1)

        def weights(values: Array, gradients: Array) -> Array:
            nonlocal k, squares, multipliers
            k += 1
            squares = squares + (np.sum((gradients * scale) ** 2, axis=1) - squares) / min(k, 200)
            push = 10 * np.sqrt(squares[0]) * values / np.where(squares[1:] > 0, squares[1:], np.inf)
            multipliers = np.maximum(multipliers + push / np.sqrt(n_iterations), 0)
            return np.maximum(multipliers + push, 0)

        return weights
