"""Solve a `LinearModel` for many states on one HiGHS model, each from the last one's basis."""

from collections.abc import Iterator, Sequence
from typing import Any

import highspy
import numpy as np

from rmcpc.cfa.model import LinearModel
from rmcpc.core.checks import Array
from rmcpc.core.errors import InputError

# Heuristics and restarts cost more than they find in programs of a few dozen binaries.
MIP_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": 1e-9,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Program:
    """A model as arrays. Columns run by variable and then by stage; rows likewise by constraint.

    Each array's first axis has length 1 where all states share it, and M otherwise.
    """

    def __init__(self, model: LinearModel, states: int) -> None:
        self.model, self.states = model, states
        stages, variables = model.stages, model.variables.values()
        self.first = {name: index * stages for index, name in enumerate(model.variables)}
        self.low = self.joined([variable.low for variable in variables])
        self.high = self.joined([variable.high for variable in variables])
        self.cost = self.joined([variable.cost for variable in variables])
        self.integer = np.repeat([variable.integer for variable in variables], stages)
        self.reward = np.zeros(self.cost.shape[1])
        self.reward[::stages] = [variable.tie_break for variable in variables]
        self._assemble_rows()

    def _assemble_rows(self) -> None:
        stage, nothing = np.arange(self.model.stages), np.empty(0, dtype=int)
        rows, columns, entries, lows, highs = [nothing], [nothing], [], [], []
        for index, constraint in enumerate(self.model.constraints.values()):
            row, low, high = index * len(stage) + stage, constraint.low, constraint.high
            for name, coefficient in constraint.terms.items():
                rows.append(row)
                columns.append(self.first[name] + stage)
                entries.append(coefficient)
            for name, coefficient in constraint.previous.items():
                rows.append(row[1:])
                columns.append(self.first[name] + stage[:-1])
                entries.append(coefficient[:, 1:])
                known = (coefficient[:, 0] * self.model.variables[name].start)[:, None] * (stage == 0)
                low, high = low - known, high - known
            lows.append(low)
            highs.append(high)
        order = np.argsort(np.concatenate(columns), kind="stable")
        self.rows, self.columns = (np.concatenate(part)[order].astype(np.int32) for part in (rows, columns))
        self.entries = self.joined(entries)[:, order]
        self.row_low, self.row_high = self.joined(lows), self.joined(highs)

    def joined(self, tables: Sequence[Array]) -> Array:
        height = max(map(len, tables), default=1)
        if any(len(table) not in (1, self.states) for table in tables):
            raise InputError(f"the linear model has an array of {height} rows for {self.states} states")
        return np.hstack([np.empty((height, 0)), *(np.broadcast_to(t, (height, t.shape[1])) for t in tables)])

    def solve(self, n: int) -> Array:
        """Every state's plan, (M, columns)."""
        return np.array([highs.getSolution().col_value for highs in self.solved(n)])

    def plan_costs(self, plans: Array) -> Array:
        return np.asarray((self.cost * plans).sum(axis=1) + self.model.fixed_cost.sum(axis=1))

    def solved(self, n: int) -> Iterator[Any]:
        """The solver, at the optimum of each state in turn. Only what differs between states is sent."""
        highs, objective = self._loaded(), self.cost - self.reward
        rows, columns = _varying(self.row_low, self.row_high), _varying(self.low, self.high)
        priced, entries = _varying(objective), _varying(self.entries)
        updates = [
            (change, where, [np.broadcast_to(side[:, where], (self.states, len(where))) for side in sides])
            for change, where, *sides in (
                (highs.changeRowsBounds, rows, self.row_low, self.row_high),
                (highs.changeColsBounds, columns, self.low, self.high),
                (highs.changeColsCost, priced, objective),
            )
            if len(where)
        ]
        for state in range(self.states):
            for change, where, sides in updates:
                change(len(where), where, *(side[state] for side in sides))
            for entry in entries:
                highs.changeCoeff(self.rows[entry], self.columns[entry], self.entries[state, entry])
            _run(highs, n)
            yield highs

    def _loaded(self) -> Any:
        highs, lp = highspy.Highs(), highspy.HighsLp()
        options = MIP_OPTIONS if self.integer.any() else {"presolve": "off", "solver": "simplex"}
        for name, value in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, value)
        lp.num_col_, lp.num_row_ = self.cost.shape[1], self.row_low.shape[1]
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = self.cost[0] - self.reward, self.low[0], self.high[0]
        lp.row_lower_, lp.row_upper_ = self.row_low[0], self.row_high[0]
        lp.a_matrix_.start_ = np.searchsorted(self.columns, np.arange(lp.num_col_ + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = self.rows, self.entries[0]
        if self.integer.any():
            lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in self.integer]
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            raise InputError("HiGHS refused the linear model: look for huge coefficients or crossed bounds")
        return highs


def _varying(*tables: Array) -> Array:
    differs = np.any([(table != table[0]).any(axis=0) for table in tables], axis=0)
    return np.flatnonzero(differs).astype(np.int32)


def _run(highs: Any, n: int) -> None:
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()  # A stale basis can stall the simplex method.
        highs.run()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise InputError(
            f"the linear model at step {n} has no optimum (HiGHS: {highs.modelStatusToString(status)}): "
            "bound every variable, and give a constraint that can fail a slack variable with a cost"
        )
