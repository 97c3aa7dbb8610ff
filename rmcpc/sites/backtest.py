"""Backtests: replay policies on measured net demand that they were not trained on.

The history is cut into runs of the problem's horizon. Each starts at the problem's hour of the day
with its initial charge, so that a run can be set beside a simulated path. A policy sees the value
at the start of its step and nothing later; demand then moves in a straight line to the next value.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rmcpc.data.clock import clock_seconds, epoch_seconds, usual_step
from rmcpc.data.options import DataWarning
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.evaluation.comparison import Comparison, compare
from rmcpc.evaluation.report import standard_error
from rmcpc.model.policy import Decision, Policy, ask
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck
from rmcpc.problems.microgrid.site_microgrid import SiteMicrogrid
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Cells, Tabular, frame_cells
from rmcpc.sites.calibration import checked_series

MEASURES = ("cost", "fuel", "generated", "starts", "blackouts", "unserved", "infeasible")


def split_history(series: pd.Series, split: float | str = 0.7) -> tuple[pd.Series, pd.Series]:
    """The part to train on and the part to test on.

    `split` is the share of the days that trains, the first date that tests, or "weeks" to take
    weeks in turn, which gives both parts every season.
    """
    series = checked_series(series)
    days = clock_seconds(series.index) // DAY
    if split == "weeks":
        trains = (days - days[0]) // 7 % 2 == 0
    elif isinstance(split, Real):
        distinct = np.unique(days)
        trains = days < distinct[int(number("split", split, above=0, below=1) * len(distinct))]
    else:
        try:
            trains = days < np.datetime64(str(split), "D").astype(int)
        except ValueError:
            raise InputError(
                f"split must be a share, a date as 2024-09-01, or weeks; got {split!r}"
            ) from None
    if trains.all() or not trains.any():
        span = f"{series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}"
        raise InputError(f"split {split} leaves one part empty, as the history runs from {span}; move it")
    return series[trains], series[~trains]


@dataclass(frozen=True, eq=False)
class Backtest(Tabular):
    """`runs` has, for each policy, a row a run and a column for each of MEASURES.

    `fuel` is the fuel's part of the cost, `generated` and `unserved` are energies, and
    `blackouts` and `infeasible` count steps. `expected` is the same policies on the model's own paths.
    """

    problem: Microgrid = field(repr=False)
    runs: dict[str, pd.DataFrame] = field(repr=False)
    expected: Comparison = field(repr=False)
    file_step: float
    coverage: float  # share of the history's values that lie in a run

    @property
    def seed(self) -> int | None:
        return self.expected.seed

    @property
    def n_runs(self) -> int:
        return len(next(iter(self.runs.values())))

    @property
    def caveat(self) -> str:
        """What the file cannot show."""
        return (
            f"The file has one value every {60 * self.file_step:g} minutes, and demand is replayed as straight "
            "lines between them. Peaks between two values, and the blackouts that they cause, cannot be "
            "seen, so the site's true risk is likely to be higher than the realised risk here."
        )

    def to_frame(self) -> pd.DataFrame:
        """A row a policy: means for each run, the cost less the first policy's, and shares of steps."""
        first, rows = next(iter(self.runs.values())), {}
        for name, runs in self.runs.items():
            risks = runs["blackouts"] / self.problem.n_steps
            uncertain = {
                "cost": runs["cost"],
                "difference": runs["cost"] - first["cost"],
                "realised_risk": risks,
            }
            rows[name] = {
                **runs.mean().to_dict(),
                **{key: values.mean() for key, values in uncertain.items()},
                **{f"{key}_se": standard_error(values.to_numpy()) for key, values in uncertain.items()},
                "p": self.problem.p,
                "expected_risk": self.expected[name].violation_rate,
                "expected_cost": self.expected[name].cost,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def _cells(self) -> Cells:
        shown = [
            "cost",
            "cost_se",
            "difference",
            "difference_se",
            "realised_risk",
            "realised_risk_se",
            "expected_risk",
        ]
        return frame_cells(self.to_frame()[shown], percent=["realised_risk", "expected_risk"])

    def _note(self) -> str:
        return f"Means over {self.n_runs:,} runs. {self.caveat}"


def backtest(
    problem: Microgrid,
    policies: Mapping[str, Policy],
    series: pd.Series,
    n_paths: int = 2_000,
    seed: int | None = None,
) -> Backtest:
    """Replay each named policy on `series`, the net demand in the problem's unit of power.

    The replay has no randomness. `n_paths` and `seed` are for what the model expects beside it.
    """
    if not isinstance(problem, Microgrid):
        raise InputError(f"a backtest needs a Microgrid; got {type(problem).__name__}")
    series = checked_series(series)
    file_step = usual_step(epoch_seconds(series.index))
    starts, demand = cut_into_runs(problem, series)
    if problem.demand.fit is not None and problem.demand.fit.residuals.index.isin(series.index).any():
        message = "the demand was calibrated on this history, which flatters the policies; use split_history"
        warnings.warn(message, DataWarning, stacklevel=2)
    expected = compare(problem, policies, n_paths, seed)
    runs = {name: pd.DataFrame(_replay(problem, policy, demand), starts) for name, policy in policies.items()}
    covered = len(starts) * problem.n_steps * problem.dt * HOUR / (len(series) * file_step)
    return Backtest(problem, runs, expected, file_step / HOUR, min(covered, 1.0))


def require_same_equipment(name: str, own: Any, wanted: Microgrid, *more: str) -> None:
    """Refuse a saved policy whose problem, `own`, differs in its step, its limits or any of `more`."""
    for key in ("dt", *more, "capacity", "controls"):
        theirs, ours = getattr(own, key, None), getattr(wanted, key)
        if theirs != ours:
            raise InputError(f"{name} was made for another problem: its {key} is {theirs}, the site's {ours}")


def cut_into_runs(problem: Microgrid, series: pd.Series) -> tuple[pd.DatetimeIndex, Array]:
    """When each run starts, and its demand (runs, steps, parts). Runs neither overlap nor cross a gap."""
    seconds, length = epoch_seconds(series.index), round(problem.n_steps * problem.dt * HOUR)
    file_step = usual_step(seconds)
    gaps_so_far = np.r_[0, np.cumsum(np.diff(seconds) > 1.5 * file_step)]
    late = (clock_seconds(series.index) - round(problem.start_hour * HOUR) + file_step // 10) % DAY
    rows: list[int] = []
    for row in np.flatnonzero(late < file_step):
        last = np.searchsorted(seconds, seconds[row] + length - file_step // 10)
        # A run across the spring's clock change reaches an hour into the next.
        free = not rows or seconds[row] >= seconds[rows[-1]] + length - HOUR
        if free and last < len(seconds) and gaps_so_far[last] == gaps_so_far[row]:
            rows.append(int(row))
    if not rows:
        raise InputError(
            f"the history to test on has no {length / HOUR:g} hours without a gap from hour "
            f"{problem.start_hour:g} of a day; give it more days, or shorten the horizon"
        )
    parts = max(problem.substeps, math.ceil(problem.dt * HOUR / file_step))
    offsets = np.linspace(0, length, problem.n_steps * parts, endpoint=False).reshape(-1, parts)
    demand = np.interp(seconds[rows, None, None] + offsets, seconds, series.to_numpy())
    return series.index[rows].rename("start"), demand


def _allowed_decision(problem: Microgrid, policy: Policy, n: int, x: Array) -> Decision:
    """The policy's decision, refused if the equipment cannot carry it out."""
    decision = ask(problem, policy, n, x)
    for values, (name, space) in zip(decision.controls.T, problem.controls.items(), strict=True):
        if not (allowed := space.contains(values)).all():
            raise InputError(f"a policy chose {name} = {values[~allowed][0]:g} at step {n}, outside {space}")
    return decision


def _replay(problem: Microgrid, policy: Policy, demand: Array) -> dict[str, Array]:
    x = np.tile(np.asarray(problem.initial_state, dtype=float), (len(demand), 1))
    totals = {name: np.zeros(len(demand)) for name in MEASURES}
    for n in range(problem.n_steps):
        x[:, 0] = demand[:, n, 0]
        u, infeasible = _allowed_decision(problem, policy, n, x)
        output = u[:, 0] * (problem.max_output > 0)
        x[:, 1], cost, unserved = _measured_step(problem, n, x, u, demand[:, n])
        totals["cost"] += cost
        totals["fuel"] += problem.fuel_price * problem.dt * problem.fuel_rate(output)
        totals["starts"] += (output > 0) & (x[:, 2] == 0)
        totals["generated"] += output * problem.dt
        totals["infeasible"] += infeasible
        totals["blackouts"] += unserved > 0
        totals["unserved"] += unserved
        x[:, 2] = output > 0
    return totals


def _measured_step(
    problem: Microgrid, n: int, x: Array, u: Array, demand: Array
) -> tuple[Array, Array, Array]:
    """The next charge, the cost and the unserved energy, under a demand (runs, parts)."""
    if isinstance(problem, SiteMicrogrid):
        flows, cost = problem.operate(n, x, u, demand)
        return flows.charge, cost, flows.unserved
    cost = problem.step(n, x, u, np.zeros((len(x), problem.noise_dim))).cost
    one_part, x, unserved = _one_part(problem, demand.shape[1]), x.copy(), np.zeros(len(x))
    for part in demand.T:
        x[:, 0] = part
        x, _, excess = one_part.step(0, x, u, np.zeros((len(x), 1)))
        unserved += np.maximum(excess, 0) * one_part.dt
    return x[:, 1], cost, unserved


def _one_part(problem: Microgrid, parts: int) -> Microgrid:
    """The same battery, for one part of a step, under a demand that stays where it is put."""
    still = OrnsteinUhlenbeck(reversion=0, volatility=0)
    return replace(problem, demand=still, dt=problem.dt / parts, substeps=1, n_steps=1)
