"""Problems made from another: one that never ends, and the forms in which the solver poses a problem to itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.model.problem import Problem, Step, features_at, final_cost, limits_at, simulate, validate
from rmcpc.model.purity import pure
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError

DECLARATIONS = (
    *("n_steps", "noise_dim", "states", "controls", "initial_state", "p"),
    *("period", "larger_is_safer", "risky_states", "severity"),
)


@dataclass(eq=False)
class Wrapper(Problem):
    """Declares what `problem` declares, and behaves as it does. Past its last step, its steps begin again."""

    problem: Problem

    def __post_init__(self) -> None:
        validate(self.problem)

    @pure
    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return simulate(self.problem, n % self.problem.n_steps, x, u, z)

    @pure
    def terminal_cost(self, x: Array) -> Array:
        return final_cost(self.problem, x)

    @pure
    def control_limits(self, n: int, x: Array) -> tuple[Any, Any] | None:
        return limits_at(self.problem, n % self.problem.n_steps, x)

    @pure
    def features(self, n: int, x: Array) -> Array | None:
        return features_at(self.problem, n, x)


@dataclass(frozen=True)
class _Inherited:
    """Reads a declaration from the wrapped problem, so that an edit there is seen, unless the wrapper sets its own."""

    name: str

    def __get__(self, wrapper: Wrapper | None, owner: type) -> Any:
        return self if wrapper is None else getattr(wrapper.problem, self.name)


for _name in DECLARATIONS:
    setattr(Wrapper, _name, _Inherited(_name))


@dataclass(eq=False)
class Endless(Wrapper):
    """Repeat the `n_steps` of `problem` for ever, with no terminal cost.

    The cost of step n counts `discount**n` times. With the default of 1, the aim is the mean cost
    of a step in the long run. The problem's own methods only ever see n modulo `n_steps`.
    """

    discount: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.problem, Endless):
            raise InputError("this problem is already endless; for another discount, wrap its .problem")
        super().__post_init__()
        self.discount = number("discount", self.discount, above=0, most=1)
        self.period = self.cycle

    @property
    def cycle(self) -> int:
        """The steps after which all repeats: the problem's `period` if that divides its `n_steps`, or else all."""
        period = self.problem.period
        return period if period and self.n_steps % period == 0 else self.n_steps

    @pure
    def terminal_cost(self, x: Array) -> Array:
        return np.zeros(len(x))

    @pure
    def features(self, n: int, x: Array) -> Array | None:
        return features_at(self.problem, n % self.n_steps, x)


@dataclass(eq=False)
class Unrolled(Wrapper):
    """The first `length` steps of an endless problem. Paths begin at `starts`, and pay `ending` where they stop."""

    length: int
    starts: Array
    ending: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.n_steps = self.length

    @pure
    def terminal_cost(self, x: Array) -> Array:
        return np.zeros(len(x)) if self.ending is None else self.ending(x)


def posed(problem: Problem) -> Problem:
    """The problem as the user posed it, without the wrappers that the solver put around it."""
    while isinstance(problem, Wrapper) and not isinstance(problem, Endless):
        problem = problem.problem
    return problem


def discount_of(problem: Problem) -> float:
    """What the next step's value counts for in this one's. A user's own attribute `discount` is never read."""
    whole = posed(problem)
    return whole.discount if isinstance(whole, Endless) else 1.0


def first_states(problem: Problem, size: int) -> Array:
    """The states (size, states) in which so many paths begin."""
    starts = problem.starts if isinstance(problem, Unrolled) else [problem.initial_state]
    return np.resize(np.asarray(starts, dtype=float), (size, len(problem.states)))
