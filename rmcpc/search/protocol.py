"""What a search method is given and what it gives back. A user's own method needs only this."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.search.feasible_region import Region
from rmcpc.search.simulator import Simulator


@dataclass(frozen=True, eq=False)
class Task:
    """What a search method receives: the simulator, the feasible region, the start, the budget and a generator."""

    simulator: Simulator  # its first function is the cost, and the others are constraints
    region: Region
    x0: Array
    calls: int  # how many points the method may sample, counting each sample of each
    rng: np.random.Generator  # for the method's own choices

    @property
    def scale(self) -> Array:
        return self.region.scale(self.x0)


class Iterate(NamedTuple):
    """One iteration of a search: its point, its estimates of the cost and constraints, and its gradient's norm."""

    x: Array  # where the samples were taken
    values: Array  # estimates of the cost and the constraints there
    gradient_norm: float = float("nan")


class Run(Protocol):
    """A search under way."""

    def __iter__(self) -> Iterator[Iterate]:
        """Do the work, one iteration at a time."""

    def answer(self) -> Array:
        """The best point so far; it may be asked for at any time."""


class Method(Protocol):
    """The protocol of a search method. Any object with these two methods can be passed to `minimize`."""

    def least_calls(self, task: Task) -> int:
        """The smallest `task.calls` that makes sense."""

    def start(self, task: Task) -> Run: ...
