"""Problems of several states that fall apart into one-state problems. The solver is not told so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from rmcpc import Interval, Problem, Step
from studies.references.exact_tools import Array, Exact


@dataclass(frozen=True)
class Part:
    """A problem of one state, one control and one noise. `move(n, x, u, z)` gives the next state and the cost."""

    state: tuple[float, float]
    control: tuple[float, float]
    start: float
    move: Callable[[int, Any, Any, Any], tuple[Any, Any]]
    end: Callable[[Array], Array] = np.zeros_like


@cache
def _optimum(part: Part, n_steps: int) -> tuple[Array, Array, Array]:
    """By a dynamic program on a fine grid: the grid, the first values, and the best controls (steps, grid)."""
    grid, controls = np.linspace(*part.state, 601), np.linspace(*part.control, 161)
    z = np.linspace(-4.2, 4.2, 43)
    weights = np.exp(-0.5 * z**2)
    value, best = part.end(grid), np.empty((n_steps, len(grid)))
    for n in reversed(range(n_steps)):
        moved, cost = part.move(n, grid[:, None, None], controls[:, None], z)
        q = (cost + np.interp(moved, grid, value)) @ weights / weights.sum()
        value, best[n] = q.min(axis=1), controls[q.argmin(axis=1)]
    return grid, value, best


class Together(Problem):
    """The parts side by side. If `turned`, their states are seen through a rotation."""

    def __init__(self, parts: Sequence[Part], n_steps: int, turned: bool = False) -> None:
        self.parts, self.n_steps, self.noise_dim = parts, n_steps, len(parts)
        random = np.random.default_rng(0).standard_normal((len(parts), len(parts)))
        self.turn = np.linalg.qr(random)[0] if turned else np.eye(len(parts))
        ends = np.array([part.state for part in parts]).T[:, :, None] * self.turn
        reach = zip(ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0), strict=True)
        self.states = {f"x{i}": Interval(*each) for i, each in enumerate(reach)}
        self.controls = {f"u{i}": Interval(*part.control) for i, part in enumerate(parts)}
        self.initial_state = np.array([part.start for part in parts]) @ self.turn

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        columns = zip(self.parts, self.turn @ x.T, u.T, z.T, strict=True)
        moved, costs = zip(*(part.move(n, *own) for part, *own in columns), strict=True)
        return Step(np.column_stack(moved) @ self.turn, np.sum(costs, axis=0))

    def terminal_cost(self, x: Array) -> Array:
        return np.sum([part.end(own) for part, own in zip(self.parts, self.turn @ x.T, strict=True)], axis=0)

    def exact(self) -> Exact:
        solved = [_optimum(replace(part, start=0), self.n_steps) for part in self.parts]

        def policy(n: int, x: Array) -> Array:
            places = zip(solved, self.turn @ x.T, strict=True)
            return np.column_stack(
                [best[n, np.searchsorted((grid[1:] + grid[:-1]) / 2, own)] for (grid, _, best), own in places]
            )

        costs = (np.interp(part.start, *each[:2]) for part, each in zip(self.parts, solved, strict=True))
        return float(sum(costs)), policy


def _ordering(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    stock = x + u - 10 - 3 * z
    return stock, 30 * (u > 0) + np.maximum(stock, -8 * stock)


def _double_well(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    return x + u + 0.15 * z, (x**2 - 1) ** 2 + 0.4 * (x + 1.2) + 2 * u**2


def _heating(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    kelvin = x + 0.1 * (278 - x) + u + 0.3 * z
    return kelvin, (1 + 0.8 * np.sin(n / 2)) * u + 6 * np.maximum(np.abs(kelvin - 294) - 1.5, 0)


def _cake(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    return x * (1 - u) * np.exp(0.1 * z), -np.sqrt(np.maximum(x, 0) * u)


def _epidemic(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    return np.clip(x * np.exp(0.4 - u + 0.15 * z) * (1 - x), 1e-4, 1), 30 * x + u**2


def _saving(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    return np.clip(1.02 * x * (1 - u) + np.exp(0.4 * z), 0.1, 20), 1 / (np.maximum(x, 0.1) * u)


def _docking(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    return x + u + 0.1 * z, np.abs(u) + 0 * x


def _bidding(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    sold = np.clip(8 * np.exp(0.3 * z - u), 0, np.maximum(x, 0))
    return x - sold, -u * sold


def _penalised(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    moved = x + u + 0.3 * z
    return moved, 2 + moved + 0.1 * u**2 + 200 * (moved < 0)


def _lake(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    phosphorus = x + 0.5 * (u - 0.52 * x + x**2 / (1 + x**2)) + 0.03 * z
    return np.clip(phosphorus, 0, 4), x**2 - np.log(u)


def _trading(n: int, x: Any, u: Any, z: Any) -> tuple[Any, Any]:
    bought = np.clip(u, -x, 10 - x) + 0 * z
    return x + bought, (5 + 3 * np.sin(n / 2)) * bought + 0.5 * np.abs(bought)


SEPARABLE: dict[str, Callable[[], Any]] = {
    "fixed-costs-3": lambda: Together([Part((-40, 80), (0, 50), s, _ordering) for s in (0, 10, 25)], 12),
    "double-wells-3": lambda: Together(
        [Part((-3, 3), (-1, 1), s, _double_well) for s in (1, 0.8, -1)], 15, True
    ),
    "rooms-4": lambda: Together([Part((273, 303), (0, 4), s, _heating) for s in (290, 292, 294, 296)], 24),
    "cakes-3": lambda: Together([Part((0, 20), (0, 1), s, _cake) for s in (2, 5, 8)], 10),
    "epidemics-3": lambda: Together([Part((1e-4, 0.4), (0, 2), s, _epidemic) for s in (0.01, 0.03, 0.1)], 15),
    "savers-3": lambda: Together([Part((0.1, 20), (0.05, 1), s, _saving) for s in (0.5, 1, 4)], 12),
    "docking-3": lambda: Together(
        [Part((-6, 6), (-0.6, 0.6), s, _docking, lambda x: 10.0 * (np.abs(x) > 0.3)) for s in (2, -1, 3)], 8
    ),
    "pricing-3": lambda: Together([Part((0, 40), (0.5, 4), s, _bidding) for s in (8, 15, 30)], 12),
    "penalties-3": lambda: Together([Part((-2, 6), (-2, 2), s, _penalised) for s in (1, 2, 4)], 12, True),
    "lakes-3": lambda: Together([Part((0, 4), (0.01, 0.6), s, _lake) for s in (0.3, 0.9, 2)], 25),
    "stores-5": lambda: Together([Part((0, 10), (-2, 2), s, _trading) for s in (0, 2, 4, 6, 10)], 24),
}
