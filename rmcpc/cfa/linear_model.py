"""A problem's deterministic model: the same named variables and constraints in every stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array, choice, count
from rmcpc.runtime.errors import InputError

# A buffer may be missed at this multiple of the largest cost: it gives way only when it must.
BUFFER_FIRMNESS = 100.0
MOST_STAGES = 1_000_000


class Plan(NamedTuple):
    """What a problem's own solver found: the first controls (M, controls), and each plan's cost (M,).

    The cost is NaN where the solver's assumptions fail; HiGHS then solves those rows.
    """

    controls: Array
    costs: Array


@dataclass
class Variable:
    low: Array
    high: Array
    cost: Array
    integer: bool
    start: Array | None
    tie_break: float


@dataclass
class Constraint:
    terms: dict[str, Array]
    previous: dict[str, Array]
    low: Array
    high: Array


@dataclass
class LinearModel:
    """A linear or mixed-integer program over `stages` steps, for M states at once.

    Each bound, cost and coefficient is a number, one for each stage, or an array (M, stages).
    The first stage of the variable named after a control becomes that control.
    """

    stages: int
    variables: dict[str, Variable] = field(default_factory=dict, init=False)
    constraints: dict[str, Constraint] = field(default_factory=dict, init=False)
    fixed_cost: Array = field(init=False)

    def __post_init__(self) -> None:
        self.stages = count("stages", self.stages, most=MOST_STAGES)
        self.fixed_cost = np.zeros((1, self.stages))

    def variable(
        self,
        name: str,
        low: Any = 0.0,
        high: Any = np.inf,
        *,
        cost: Any = 0.0,
        integer: bool = False,
        start: Any = None,
        tie_break: float = 0.0,
    ) -> None:
        """Add a variable to every stage.

        A *stock* has a `start` (M,): its value before the first stage. `tie_break` is a tiny reward
        on the first stage's value, which chooses among equally good plans and enters no cost.
        """
        _require_new("variable", name, self.variables)
        if start is not None:
            start = np.asarray(start, dtype=float).reshape(-1)
        low, high = self._table(f"{name}'s low", low), self._table(f"{name}'s high", high)
        cost = self._table(f"{name}'s cost", cost, finite=True)
        self.variables[name] = Variable(low, high, cost, integer, start, tie_break)

    def constraint(
        self,
        name: str,
        terms: Mapping[str, Any],
        *,
        previous: Mapping[str, Any] | None = None,
        least: Any = -np.inf,
        most: Any = np.inf,
        equal: Any = None,
    ) -> None:
        """Bound a sum in every stage. `terms` and `previous` give coefficients by variable name.

        `previous` multiplies the stocks of the stage before.
        """
        _require_new("constraint", name, self.constraints)
        for variable in terms:
            choice(f"each variable of constraint {name!r}", variable, self.variables)
        for variable in previous or {}:
            if variable not in self.stocks:
                raise InputError(f"constraint {name!r} uses the previous {variable!r}: give that a start")
        now, before = (
            {key: self._table(f"{key}'s coefficient", value, finite=True) for key, value in part.items()}
            for part in (terms, previous or {})
        )
        ends = (least, most) if equal is None else (equal, equal)
        low, high = (self._table(f"the bound of {name}", end) for end in ends)
        self.constraints[name] = Constraint(now, before, low, high)

    def add_cost(self, cost: Any) -> None:
        """A cost that no decision changes. Only the hindsight bound needs it."""
        self.fixed_cost = self.fixed_cost + self._table("the fixed cost", cost, finite=True)

    @property
    def stocks(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.start is not None]

    def add_buffers(self, buffers: Mapping[str, tuple[Array, Array]]) -> None:
        """Keep stocks between two shares of their ranges, or as near as the other constraints allow."""
        largest = max(float(np.abs(variable.cost).max()) for variable in self.variables.values())
        penalty = BUFFER_FIRMNESS * (largest or 1.0)
        for name, (lower, upper) in buffers.items():
            stock, below, above = self.variables[name], f"{name} below", f"{name} above"
            room = stock.high - stock.low
            if not np.isfinite(room).all():
                raise InputError(f"buffers are shares of a range: give {name!r} finite bounds")
            self.variable(below, cost=penalty)
            self.variable(above, cost=penalty)
            self.constraint(f"{name} lower buffer", {name: 1, below: 1}, least=stock.low + lower * room)
            self.constraint(f"{name} upper buffer", {name: 1, above: -1}, most=stock.low + upper * room)

    def _table(self, name: str, value: Any, finite: bool = False) -> Array:
        """As (1, stages), or (M, stages) where it differs between states."""
        table = np.asarray(value, dtype=float)
        if table.ndim > 2 or table.shape[-1:] not in ((), (1,), (self.stages,)):
            raise InputError(
                f"{name} must be a number, or have shape ({self.stages},) or (M, {self.stages}); "
                f"got {table.shape}"
            )
        if not np.isfinite(table).all() if finite else np.isnan(table).any():
            raise InputError(f"{name} must not hold NaN{' or infinity' * finite}")
        return table + np.zeros((1, self.stages))


def _require_new(kind: str, name: str, taken: Mapping[str, Any]) -> None:
    if name in taken:
        raise InputError(f"the model already has a {kind} called {name!r}: choose another name")
