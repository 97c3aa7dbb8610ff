"""Solve a `LinearModel` for many states on one HiGHS model, each from the last one's basis.

No basis outlives a call: among equally good plans it would make a decision depend on earlier calls.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from rmcpc.cfa.linear_model import LinearModel
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

# `threads` stays unset: a process has one pool, and HiGHS refuses to run with another size than that pool's.
OPTIONS: dict[str, Any] = {"output_flag": False, "parallel": "off", "small_matrix_value": 1e-12}
LP_OPTIONS: dict[str, Any] = {"presolve": "off", "solver": "simplex"}
# Heuristics and restarts cost more than they find in programs of a few dozen binaries.
MIP_OPTIONS: dict[str, Any] = {
    "time_limit": 300.0,  # for each plan, since Ctrl-C cannot stop one
    "mip_rel_gap": 0.0,  # Any gap would swallow a tie-break.
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
LEAST_REWARD = 1e-4  # A tie-break is scaled to this or more, well clear of HiGHS's tolerance of 1e-7.
ADVICE = {
    Status.kTimeLimit: "shorten the horizon, or use fewer integer variables",
    Status.kInfeasible: "give each constraint that can fail a slack variable with a cost",
    Status.kUnbounded: "bound every variable",
    Status.kUnboundedOrInfeasible: "bound every variable, and give constraints a slack",
}


class _Numbers(NamedTuple):
    objective: Array
    low: Array
    high: Array
    row_low: Array
    row_high: Array
    entries: Array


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
        return np.array([highs.getSolution().col_value for highs in self.solved(n)]) * self._units()[0]

    def plan_costs(self, plans: Array) -> Array:
        return np.asarray((self.cost * plans).sum(axis=1) + self.model.fixed_cost.sum(axis=1))

    def solved(self, n: int) -> Iterator[Any]:
        """The solver, at the optimum of each state in turn. Only what differs between states is sent."""
        scaled = self._scaled()
        highs, entries = self._loaded(scaled), _varying(scaled.entries)
        updates = []
        for change, *sides in (
            (highs.changeRowsBounds, scaled.row_low, scaled.row_high),
            (highs.changeColsBounds, scaled.low, scaled.high),
            (highs.changeColsCost, scaled.objective),
        ):
            if len(where := _varying(*sides)):
                shape = self.states, len(where)
                updates.append((change, where, [np.broadcast_to(side[:, where], shape) for side in sides]))
        for state in range(self.states):
            for change, where, sides in updates:
                _require_accepted(change(len(where), where, *(side[state] for side in sides)))
            for entry in entries:
                place = self.rows[entry], self.columns[entry]
                _require_accepted(highs.changeCoeff(*place, scaled.entries[state, entry]))
            _run(highs, n)
            yield highs

    def _units(self) -> tuple[Array, Array]:
        """The unit of each column and row. Integers, and rows of integers only, keep theirs."""
        continuous = np.zeros(self.row_low.shape[1], dtype=bool)
        continuous[self.rows[~self.integer[self.columns]]] = True
        ends = [side[0, continuous] for side in (self.row_low, self.row_high)]
        ends += [side[0, ~self.integer] for side in (self.low, self.high)]
        unit = _unit(np.concatenate(ends))
        return np.where(self.integer, 1.0, unit), np.where(continuous, unit, 1.0)

    def _scaled(self) -> _Numbers:
        """HiGHS's tolerances are absolute, so it gets the numbers in units that suit them."""
        of_column, of_row = self._units()
        cost, reward = self.cost * of_column, self.reward * of_column
        of_cost = _unit(cost[0], most=np.abs(reward[reward != 0]).min(initial=np.inf) / LEAST_REWARD)
        return _Numbers(
            (cost - reward) / of_cost,
            self.low / of_column,
            self.high / of_column,
            self.row_low / of_row,
            self.row_high / of_row,
            self.entries * (of_column[self.columns] / of_row[self.rows]),
        )

    def _loaded(self, scaled: _Numbers) -> Any:
        highs, lp = highspy.Highs(), highspy.HighsLp()
        for name, value in (OPTIONS | (MIP_OPTIONS if self.integer.any() else LP_OPTIONS)).items():
            highs.setOptionValue(name, value)
        lp.num_col_, lp.num_row_ = self.cost.shape[1], self.row_low.shape[1]
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = scaled.objective[0], scaled.low[0], scaled.high[0]
        lp.row_lower_, lp.row_upper_ = scaled.row_low[0], scaled.row_high[0]
        lp.a_matrix_.start_ = np.searchsorted(self.columns, np.arange(lp.num_col_ + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = self.rows, scaled.entries[0]
        if self.integer.any():
            lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in self.integer]
        _require_accepted(highs.passModel(lp))
        return highs


def _unit(values: Array, most: float = np.inf) -> float:
    """A power of two, which rounds nothing. It is 1 unless all the values are tiny, or all are huge."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    unit = min(max(sizes.min() / 1e3, 1), sizes.max() / 10) if len(sizes) else 1
    return float(2 ** np.floor(np.log2(min(unit, most))))


def _varying(*tables: Array) -> Array:
    differs = np.any([(table != table[0]).any(axis=0) for table in tables], axis=0)
    return np.flatnonzero(differs).astype(np.int32)


def _require_accepted(status: Any) -> None:
    """HiGHS raises nothing: it keeps the numbers that it had, and would solve the last state again."""
    if status == highspy.HighsStatus.kError:
        raise InputError(
            "HiGHS refused the linear model: keep coefficients under 1e15, and required amounts under 1e20"
        )


def _run(highs: Any, n: int) -> None:
    highs.run()
    if highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit):
        highs.clearSolver()  # A stale basis can stall the simplex method.
        highs.run()
    status = highs.getModelStatus()
    if status != Status.kOptimal:
        raise InputError(
            f"the linear model at step {n} has no optimum (HiGHS: {highs.modelStatusToString(status)}): "
            + ADVICE.get(status, "choose units that bring its numbers nearer to 1")
        )
