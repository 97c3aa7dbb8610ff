"""Every policy of both families, and every kind of Storage, decides identically after save and load."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rmcpc
from rmcpc.cfa import (
    Affine,
    Buffers,
    Constant,
    Cost,
    Entry,
    Exponential,
    Lookahead,
    Lookup,
    Quantile,
    Reserve,
    Static,
)
from rmcpc.emulation.backward import regression
from rmcpc.problems import (
    BackwardErrors,
    BurnWarning,
    CorrelatedErrors,
    CycleCharging,
    ErrorDistribution,
    LinkedPrice,
    LoadFollowing,
    Microgrid,
    Storage,
    reserve_lookahead,
)

# The battery is low and wind falls short, so that each parameter changes some decision.
TIGHT = {"n_steps": 5, "horizon": 4, "demand": 150, "initial_level": 30, "grid_price": [60, 20, 50, 25, 40]}
HOURS = pd.date_range("2024-06-01", periods=5, freq="h", tz="UTC")
FITTED = ErrorDistribution([60], [[-9, 0, 20], [-30, 2, 9]], 200)


@pytest.fixture
def round_trip(tmp_path):
    def check(policy):
        with warnings.catch_warnings(action="error"):
            rmcpc.save(policy, tmp_path / "policy.rmcpc")
            loaded = rmcpc.load(tmp_path / "policy.rmcpc")
        with warnings.catch_warnings(action="ignore", category=BurnWarning):
            warnings.simplefilter("ignore", rmcpc.ConstraintWarning)
            before, after = (
                rmcpc.evaluate(each.problem, each, 6, 0, record=True) for each in (policy, loaded)
            )
        assert type(loaded) is type(policy) and before.paths.controls.any()
        for part in ("controls", "states", "costs", "excess", "infeasible"):
            np.testing.assert_array_equal(getattr(after.paths, part), getattr(before.paths, part))
        return loaded

    return check


@pytest.mark.parametrize("kind", [Lookahead, Static])
@pytest.mark.parametrize(
    "form",
    [
        None,
        Constant(0.7),
        Constant(1.2, on="demand"),
        Lookup([0.5, 0.7, 1.1, -1]),
        Exponential(0.6, 0.06),
        Affine(-10, 0.9),
        Quantile(0.2),
        Reserve(4, on="demand"),
        Buffers(0.1, 0.9),
        Buffers(Lookup([0.1, 0.05, 0.2, 0]), Exponential(0.9, -0.3)),
        Cost("level", offset=-30, reach=50),
        Entry("balance", "level", 1.1),
        Constant(0.8) + Buffers(Constant(0.05)) + Cost("storage_to_grid", 0.5, 1),
    ],
    ids=lambda form: type(form).__name__,
)
def test_each_parameterisation(round_trip, kind, form):
    policy = kind(Storage(**TIGHT), form)
    loaded = round_trip(policy)
    assert (loaded.theta.tolist(), loaded.bounds) == (policy.theta.tolist(), policy.bounds)


@pytest.mark.parametrize(
    "changes",
    [
        {"demand": pd.Series([90, 150, 160, 80, 70], HOURS), "wind": np.arange(50, 100, 10)},
        {"grid_limit": (70, 0, 30, 70, 5), "market_price": 55, "forecast_error": 0.5, "p": 0.1},
        {"grid_limit": np.inf, "capacity": 50, "charge_efficiency": 0.8, "penalty": 500},
        {"grid_price": [30, -135, -135, 20, 40]},
        {"grid_price": [30, -135, -135, 20, 40], "simultaneous": False},
        {"wind_errors": CorrelatedErrors(6, decay=0.5)},
        {"wind_errors": CorrelatedErrors(FITTED, lead=4)},
        {"demand_errors": BackwardErrors(3, 0.4, 2)},
        {"demand_errors": BackwardErrors(), "price_link": LinkedPrice(0.4, 2, 3), "grid_price": None},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_each_kind_of_storage(round_trip, changes):
    round_trip(Lookahead(Storage(**TIGHT | changes), Quantile(0.3), horizon=3))


@pytest.mark.parametrize("changes", [{"p": 0.05, "wind_errors": CorrelatedErrors(FITTED)}, {}])
def test_regression_monte_carlo_on_storage_and_its_guard(round_trip, changes, monkeypatch):
    monkeypatch.setattr(regression, "SEARCHED_IN_ALL", 1)
    problem = Storage(**TIGHT | changes | {"n_steps": 2})
    estimator = rmcpc.admissible.Adaptive(120_000) if problem.p else None
    solved = rmcpc.solve(problem, estimator, seed=3)
    assert round_trip(solved).seed == 3
    if problem.p:
        round_trip(rmcpc.guard(problem, Lookahead(problem, Constant(1.5)), solved.policy.admissible))


def test_the_microgrids_policies_bare_and_guarded(round_trip):
    problem = Microgrid(n_steps=3, initial_state=[3, 0.8, 0])
    admissible = rmcpc.admissible.learn(problem, rmcpc.admissible.Adaptive(20_000), seed=0)
    for policy in (
        LoadFollowing(problem, 0.5),
        CycleCharging(problem, 1, 0.4),
        reserve_lookahead(problem, horizon=2).with_theta([0.3, 0.1, 0.5, 0.9]),
        Lookahead(problem, Quantile(0.7), solver="highs"),
        Static(problem, Reserve(1)),
    ):
        round_trip(policy)
        round_trip(rmcpc.guard(problem, policy, admissible))
