"""Rules that turn the iterates into one answer."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmcpc.runtime.checks import Array, number


class Averaging(Protocol):
    def __call__(self, iterates: Array, steps: Array, rng: np.random.Generator) -> Array:
        """From the iterates (k, d), and the step size (k,) that led to each."""


@dataclass(frozen=True)
class TailAverage:
    """Polyak–Ruppert averaging: the mean of the last `share` of the iterates. A share of 0 gives the last one."""

    share: float = 0.5

    def __post_init__(self) -> None:
        number("share", self.share, least=0, most=1)

    def __call__(self, iterates: Array, steps: Array, rng: np.random.Generator) -> Array:
        return iterates[-max(1, round(self.share * len(iterates))) :].mean(axis=0)


@dataclass(frozen=True)
class RandomIterate:
    """Answers with one iterate, drawn with probability in proportion to its step size, as the theorems require."""

    def __call__(self, iterates: Array, steps: Array, rng: np.random.Generator) -> Array:
        return iterates[rng.choice(len(steps), p=steps / steps.sum() if steps.any() else None)]
