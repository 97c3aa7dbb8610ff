"""A robot that crosses a plane past round obstacles, with a small chance of a collision at each step."""

from dataclasses import dataclass

import numpy as np

from rmcpc.model.problem import Problem, Step, validate
from rmcpc.model.spaces import Interval
from rmcpc.runtime.checks import Array, finite_array, number
from rmcpc.runtime.errors import InputError


@dataclass(eq=False)
class Robot(Problem):
    """A robot that crosses a plane past round obstacles, with a small chance of a collision at each step.

    Each step it moves by its control plus a slip, within a square of side `size`.

    A step costs the distance to `goal`, plus `effort` times the squared move. It fails if its middle
    or its end lies within one of the `obstacles`, each given as (east, north, radius).
    """

    p: float | None = 0.05
    n_steps: int = 16
    size: float = 10.0
    start: tuple[float, float] = (1.0, 1.0)
    goal: tuple[float, float] = (9.0, 9.0)
    obstacles: tuple[tuple[float, float, float], ...] = ((3.6, 4.0, 1.4), (7.0, 6.2, 1.3), (6.8, 2.4, 1.1))
    speed: float = 1.0
    slip: float = 0.15
    effort: float = 1.0

    def __post_init__(self) -> None:
        for name in ("size", "speed"):
            number(name, getattr(self, name), above=0)
        for name in ("slip", "effort"):
            number(name, getattr(self, name), least=0)
        if finite_array("obstacles", self.obstacles).shape[1:] != (3,):
            raise InputError(f"obstacles must list one or more (east, north, radius); got {self.obstacles}")
        if finite_array("goal", self.goal).shape != (2,):
            raise InputError(f"goal must be (east, north); got {self.goal}")
        self.states = dict.fromkeys(("east", "north"), Interval(0, self.size))
        self.controls = dict.fromkeys(("move east", "move north"), Interval(-self.speed, self.speed))
        self.initial_state, self.noise_dim, self.period = self.start, 2, 1
        validate(self)

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        end = np.clip(x + u + self.slip * z, 0, self.size)
        excess = np.full(len(x), -np.inf)
        for east, north in (np.ascontiguousarray(place.T) for place in ((x + end) / 2, end)):
            for centre_east, centre_north, radius in self.obstacles:
                excess = np.maximum(
                    excess, radius - np.sqrt((east - centre_east) ** 2 + (north - centre_north) ** 2)
                )
        away = np.sqrt((x[:, 0] - self.goal[0]) ** 2 + (x[:, 1] - self.goal[1]) ** 2)
        return Step(end, away + self.effort * (u[:, 0] ** 2 + u[:, 1] ** 2), excess)
