"""From a problem's description of its deterministic model to solved plans.

A problem describes the model with two methods:
- `forecast(n, x, stages)`: the model's inputs by name, each (stages,) or (M, stages), from step n on;
- `linear_model(n, x, forecast)`: the `LinearModel` on those inputs.

It may add `horizon`, `forecast_quantile(n, x, stages, levels)`, `actuals(n, x, z)`, and a solver of
its own, `fast_plan(n, x, forecast, buffers) -> Plan | None`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rmcpc.cfa.linear_model import LinearModel, Plan
from rmcpc.cfa.protocol import Setting
from rmcpc.model.problem import Problem, validate
from rmcpc.runtime.checks import Array, choice, finite_array
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.cfa.highs import Program

SOLVERS = ("auto", "highs")
# Roughly what a plan by HiGHS costs, in compiled ones. Tuning sizes its default budget by these.
LINEAR_EFFORT, INTEGER_EFFORT = 50.0, 500.0


class Planner:
    def __init__(self, problem: Problem, horizon: int, solver: str) -> None:
        self.problem: Any = problem
        self.horizon = horizon
        self.fast = choice("solver", solver, SOLVERS) == "auto" and _has_own_solver(problem)
        self.start = np.asarray(problem.initial_state, dtype=float)[None]
        self.stocks: list[str] = []
        first = self.model(0, self.start, self.setting(0, self.start))
        self.stocks = first.stocks
        has_integers = any(variable.integer for variable in first.variables.values())
        self.general_effort = INTEGER_EFFORT if has_integers else LINEAR_EFFORT

    def setting(self, n: int, x: Array) -> Setting:
        stages = min(self.horizon + 1, self.problem.n_steps - n)
        forecast = checked_inputs("forecast", self.problem.forecast(n, x, stages), len(x), stages)
        quantile = getattr(self.problem, "forecast_quantile", None)
        return Setting(forecast, self.horizon, self.stocks, quantile and partial(quantile, n, x, stages))

    def model(self, n: int, x: Array, setting: Setting) -> LinearModel:
        model, stages = self.problem.linear_model(n, x, dict(setting.forecast)), len(setting.leads)
        if not isinstance(model, LinearModel) or model.stages != stages:
            raise InputError(f"linear_model must return an rmcpc.cfa.LinearModel of {stages} stages")
        for name in self.problem.controls:
            if name not in model.variables:
                raise InputError(f"the linear model has no variable for the control {name!r}: add one")
        for edit in setting.edits:
            edit(model)
        model.add_buffers(setting.buffers)
        return model

    def program(self, n: int, x: Array, setting: Setting) -> "Program":
        from rmcpc.cfa.highs import Program

        return Program(self.model(n, x, setting), len(x))

    def own_plan(self, n: int, x: Array, setting: Setting) -> Plan:
        """By the problem's own solver. Costs are NaN where that does not apply."""
        applies = self.fast and not setting.edits
        plan = self.problem.fast_plan(n, x, setting.forecast, setting.buffers) if applies else None
        return plan or Plan(np.empty((len(x), len(self.problem.controls))), np.full(len(x), np.nan))

    def plan(self, n: int, x: Array, setting: Setting, ties: bool = True) -> Plan:
        """By the problem's own solver where that applies, and by HiGHS elsewhere."""
        plan = self.own_plan(n, x, setting)
        rows = np.flatnonzero(np.isnan(plan.costs))
        if len(rows):
            program = self.program(n, x[rows], setting if len(rows) == len(x) else _at_rows(setting, rows))
            program.reward *= ties
            values = program.solve(n)
            plan.controls[rows], plan.costs[rows] = self.controls(program, values), program.plan_costs(values)
        return plan

    def controls(self, program: "Program", values: Array, stage: int = 0) -> Array:
        """One stage's controls, moved into their spaces: a solver's tolerances leave them just outside."""
        columns = []
        for name, space in self.problem.controls.items():
            chosen, ends = values[:, program.first[name] + stage, None], np.array(space.pieces)
            nearest = np.clip(chosen, ends[:, 0], ends[:, 1])
            columns.append(nearest[np.arange(len(values)), np.abs(nearest - chosen).argmin(axis=1)])
        return np.column_stack(columns)


def require_model(problem: Problem) -> None:
    validate(problem)
    for method, arguments in (("forecast", "n, x, stages"), ("linear_model", "n, x, forecast")):
        if not callable(getattr(problem, method, None)):
            name = type(problem).__name__
            raise InputError(f"a lookahead needs {name} to have {method}(self, {arguments}): write one")


def checked_inputs(source: str, inputs: Any, states: int, stages: int) -> dict[str, Array]:
    """Each input as (1 or M, stages)."""
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError(f"{source} must return a non-empty dict of arrays by name")
    tables = {name: np.atleast_2d(finite_array(f"{source}[{name!r}]", inputs[name])) for name in inputs}
    for name, table in tables.items():
        if table.shape not in ((1, stages), (states, stages)):
            shapes = f"({stages},) or ({states}, {stages})"
            raise InputError(f"{source}[{name!r}] must have shape {shapes}; got {np.shape(inputs[name])}")
    return tables


def _has_own_solver(problem: Problem) -> bool:
    """A subclass that changes the model does not inherit the solver of the old one."""
    for owner in type(problem).__mro__:
        if "fast_plan" in vars(owner) or "linear_model" in vars(owner):
            return "fast_plan" in vars(owner)
    return False


def _at_rows(setting: Setting, rows: Array) -> Setting:
    def take(table: Array) -> Array:
        return table if len(table) == 1 else table[rows]

    forecast = {name: take(table) for name, table in setting.forecast.items()}
    buffers = {name: (take(lower), take(upper)) for name, (lower, upper) in setting.buffers.items()}
    return replace(setting, forecast=forecast, buffers=buffers)
