"""Objectives of a system that evolves: over a finite horizon, or in the steady state."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError
from rmcpc.search.simulator import Simulator, one_number

Transition = Callable[[Any, Any, np.random.Generator], tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class FiniteHorizon:
    """An objective: the mean cost of a step over `n_steps` steps of `step(x, state, rng) -> (cost, next state)`."""

    step: Transition
    state: Any
    n_steps: int

    def __post_init__(self) -> None:
        _check_step(self.step)
        object.__setattr__(self, "n_steps", count("n_steps", self.n_steps))

    def __call__(self, x: Any, rng: np.random.Generator) -> Any:
        return _advance(self.step, x, deepcopy(self.state), rng, self.n_steps)[0]


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The long-run mean cost of `step(x, state, rng) -> (cost, next state)`, from `state`.

    The system is never restarted: it runs on while the search changes x, and so does one copy for each
    perturbed x. The budget counts steps. `segment` steps make one sample; choose more than the system
    takes to forget its state, or standard errors come out too small.
    """

    step: Transition
    state: Any
    segment: int = 50

    def __post_init__(self) -> None:
        _check_step(self.step)
        object.__setattr__(self, "segment", count("segment", self.segment))

    def __call__(self, x: Any, rng: np.random.Generator) -> Any:
        raise InputError("a SteadyState has no cost of one run; pass it straight to minimize or to an Actor")


class RunningSimulator(Simulator):
    """Keeps a running copy of each steady-state system for each row of points."""

    stateful = True

    def __init__(self, functions: dict[str, Any], rng: np.random.Generator, *, n_costs: int = 1) -> None:
        self.segment = max(f.segment for f in functions.values() if isinstance(f, SteadyState))
        super().__init__(functions, rng, price=n_costs * self.segment)
        self._states = [{name: deepcopy(getattr(f, "state", None)) for name, f in functions.items()}]

    def restart(self, rng: np.random.Generator) -> None:
        """New copies branch from the unperturbed system, which is already warm."""
        super().restart(rng)
        del self._states[1:]

    def _run(self, points: Array, keys: Array) -> Array:
        self._states += [deepcopy(self._states[0]) for _ in range(len(points) - len(self._states))]
        values = np.empty((*points.shape[:2], len(self.functions)))
        for row, sample in np.ndindex(points.shape[:2]):
            self.spent += self.price
            states = self._states[row]
            for column, (name, f) in enumerate(self.functions.items()):
                x, rng = points[row, sample].copy(), self._replay(keys[sample])
                if isinstance(f, SteadyState):
                    value, states[name] = _advance(f.step, x, states[name], rng, self.segment)
                else:
                    value = f(x, rng)
                values[row, sample, column] = one_number(name, value)
        return values


def simulator_for(
    functions: dict[str, Any], rng: np.random.Generator, *, n_costs: int, batch: bool, n_jobs: int
) -> Simulator:
    """The first `n_costs` functions are charged to the budget."""
    if not any(isinstance(f, SteadyState) for f in functions.values()):
        return Simulator(functions, rng, price=n_costs, batch=batch, n_jobs=n_jobs)
    if batch or n_jobs != 1:
        raise InputError("a SteadyState runs one step after another; leave out batch and n_jobs")
    return RunningSimulator(functions, rng, n_costs=n_costs)


def _advance(step: Transition, x: Any, state: Any, rng: np.random.Generator, n_steps: int) -> tuple[Any, Any]:
    total = 0.0
    for _ in range(n_steps):
        outcome = step(x, state, rng)
        if not isinstance(outcome, tuple) or len(outcome) != 2:
            raise InputError(f"step must return a pair (cost, next state); got {type(outcome).__name__}")
        total += outcome[0]
        state = outcome[1]
    return total / n_steps, state


def _check_step(step: Any) -> None:
    if not callable(step):
        raise InputError(f"step must be a function of (x, state, rng); got {type(step).__name__}")
