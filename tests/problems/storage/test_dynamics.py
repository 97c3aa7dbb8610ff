import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rmcpc
from rmcpc.cfa import Constant, Lookahead, hindsight
from rmcpc.problems import (
    BackwardErrors,
    BurnWarning,
    CorrelatedErrors,
    ErrorDistribution,
    LinkedPrice,
    Storage,
)

PATHS = 20_000


def idle(n, x):
    return np.zeros((len(x), 6))


def states(problem, paths=PATHS):
    return rmcpc.evaluate(problem, idle, paths, seed=0, record=True).paths.states


def test_one_step_by_hand():
    problem = Storage(demand=100, wind=[60, 50, 40], grid_price=30, market_price=45, horizon=1)
    flows = np.array([[50, 10, 20, 10, 30, 40.0]])
    step = problem.step(0, problem.initial_state[None], flows, np.array([[0.5]]))
    assert step.state[0] == pytest.approx([200 - 50 + 0.9 * 40, 55, 40])
    assert step.cost[0] == pytest.approx(200 * 21 - 45 * 79 - 30 * (36 - 50))
    assert problem.n_steps == 3


@given(st.integers(0, 10**6))
def test_no_flows_beat_the_bound_or_leave_the_battery(seed):
    rng = np.random.default_rng(seed)
    problem = Storage(n_steps=4, capacity=rng.uniform(0, 100), grid_limit=rng.uniform(0, 80))
    highs = [space.high for space in problem.controls.values()]
    report = rmcpc.evaluate(problem, lambda n, x: rng.uniform(0, highs, (len(x), 6)), 50, seed)
    assert report.outside_rate == 0
    assert (report.costs >= hindsight(problem, 50, seed).costs - 1e-6).all()


def test_burning_is_reported_and_can_be_forbidden():
    parameters = {
        "grid_price": [-135, -135],
        "market_price": 50,
        "initial_level": 400,
        "demand": 0,
        "wind": 0,
    }
    problem = Storage(**parameters)
    policy, x = Lookahead(problem, horizon=0), problem.initial_state[None]
    # It buys 70, and sells the 56.7 that are left of them.
    assert problem.burned(0, x, policy(0, x)) == pytest.approx([13.3])
    with pytest.warns(BurnWarning):
        assert rmcpc.evaluate(problem, policy, 1).cost == pytest.approx(-2 * 135 * 13.3)

    strict = Storage(**parameters, simultaneous=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rmcpc.evaluate(strict, Lookahead(strict, horizon=0), 1).cost == pytest.approx(0)
        # With a horizon, it makes room in one hour and is paid to fill it in the next.
        assert rmcpc.evaluate(strict, Lookahead(strict), 1).cost == pytest.approx(-135 * 13.3)
        assert not strict.burned(0, x, policy(0, x)).any()


def test_the_constraint_is_on_the_next_hours_demand():
    problem = Storage(p=0.05, demand=150, wind=60, initial_level=50, n_steps=3)
    x, z = np.tile(problem.initial_state, (PATHS, 1)), np.random.default_rng(0).standard_normal((PATHS, 23))
    serving = np.tile([60, 20 / 0.9, 70, 0, 0, 0], (PATHS, 1))
    risk = stats.norm.cdf(150 - 70 - (45 - 20), 60, 12)
    assert np.mean(problem.step(0, x, serving, z).excess > 0) == pytest.approx(risk, abs=2 / PATHS**0.5)
    assert (problem.step(0, x, serving * [1, 0, 1, 1, 1, 1], z).excess > 0).all()


def test_the_martingale_keeps_its_mean_and_its_quantile_is_near():
    problem = Storage(n_steps=6, horizon=6)
    wind = states(problem)[:, 6, 1]
    assert wind.mean() == pytest.approx(problem.initial_state[7], abs=4 * wind.std() / PATHS**0.5)
    quantile = problem.forecast_quantile(0, problem.initial_state[None], 7, np.array([[0.3]]))["wind"][0, 6]
    assert np.mean(wind < quantile) == pytest.approx(0.3, abs=0.02)


def test_correlated_revisions_follow_the_fitted_law():
    rng = np.random.default_rng(0)
    forecasts = rng.uniform(100, 300, 100_000)
    errors = np.where(forecasts < 200, rng.exponential(5, 100_000), rng.uniform(-9, 9, 100_000))
    model = CorrelatedErrors(ErrorDistribution.fit(forecasts, forecasts + errors, bins=2), decay=0.5)
    before = np.tile([120.0, 120, 250], (5000, 1))
    change = model.revise(before, rng.standard_normal((5000, 3))) - before
    assert stats.kstest(change[:, 0], stats.expon(scale=5).cdf).pvalue > 1e-4
    assert stats.kstest(change[:, 2], stats.uniform(-9, 18).cdf).pvalue > 1e-4
    ranks = 6 / np.pi * np.arcsin(np.exp([-0.5, -1]) / 2)
    assert stats.spearmanr(change).statistic[0, 1:] == pytest.approx(ranks, abs=4 / 5000**0.5)


def test_revisions_add_up_to_the_error_at_their_lead():
    wind = states(Storage(n_steps=4, horizon=4, wind=500, wind_errors=CorrelatedErrors(10, lead=4)))[:, 4, 1]
    assert wind.std() == pytest.approx(10, rel=4 / (2 * PATHS) ** 0.5)


def test_demand_forecasts_have_the_law_of_the_backward_recursion():
    errors = BackwardErrors(error=3, decay=0.4, spread=0)
    problem = Storage(
        n_steps=6, horizon=3, demand=100, demand_errors=errors, price_link=LinkedPrice(0.5, 4, 2)
    )
    path = states(problem)
    made = [problem.forecast(n, path[:, n], 4) for n in (2, 3, 4)]
    assert made[0]["demand"][:, 0] == pytest.approx(100)
    first, second = (made[i]["demand"][:, 1:] - made[i + 1]["demand"][:, :-1] for i in (0, 1))
    law = np.kron(np.eye(2), 9 * np.exp(-0.4 * np.abs(np.subtract.outer(range(3), range(3)))))
    assert np.cov(np.hstack([first, second]).T) == pytest.approx(law, abs=4.5 * 9 * (2 / PATHS) ** 0.5)
    intercept = made[0]["grid_price"] - 0.5 * made[0]["demand"]
    assert np.ptp(intercept, axis=1).max() < 1e-9
    assert stats.kstest(intercept[:, 0], stats.norm(4, 2).cdf).pvalue > 1e-4
    assert made[0]["market_price"] == pytest.approx(54)


def test_series_are_matched_by_time():
    forecasts = pd.Series(np.arange(50.0), pd.date_range("2020-01-01", periods=50, freq="h"))
    times = pd.date_range("2019-12-31 23:00", periods=140, freq="30min")
    actuals = pd.Series(np.repeat(np.arange(-1.0, 69), 2) + np.tile([1, 3], 70), times)
    actuals.iloc[10:12] = np.nan
    fitted = ErrorDistribution.fit(forecasts, actuals, bins=2)
    assert fitted.quantiles == pytest.approx(2)
    assert fitted.scaled(2 * fitted.most).quantiles == pytest.approx(4)


def test_fit_to_measured_wind(measured_data):
    read = rmcpc.data.read_series
    path = measured_data / "caiso_wind.csv"
    caiso = ErrorDistribution.fit(read(path, 1), read(path, 2))
    assert caiso.quantiles.mean() == pytest.approx(1046.7454 - 1152.7367, abs=1)
    files = ("rts_wind_day_ahead.csv", "rts_wind_real_time.csv")
    rts = ErrorDistribution.fit(*(read(measured_data / name, "309_WIND_1") for name in files))
    for fitted in (caiso, rts):
        problem = Storage(wind_errors=CorrelatedErrors(fitted.scaled(200), lead=23))
        report = rmcpc.evaluate(problem, Lookahead(problem, Constant(0.9)), 50, seed=0)
        assert (report.costs >= hindsight(problem, 50, seed=0).costs - 1e-3).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Storage(capacity=-1), "capacity"),
        (lambda: Storage(forecast_error=-0.1), "forecast_error"),
        (lambda: Storage(charge_efficiency=1.1), "charge_efficiency"),
        (lambda: Storage(initial_level=401), "initial_level"),
        (lambda: Storage(wind=[1, -2]), "clip it"),
        (lambda: Storage(demand=[1, np.nan]), "NaN"),
        (lambda: Storage(demand=np.ones(24), n_steps=72), "24 values for 72 steps"),
        (
            lambda: Storage(demand=pd.Series(1.0, pd.date_range("2020", periods=9, freq="30min"))),
            "30 minutes",
        ),
        (lambda: Storage(simultaneous="no"), "True or False"),
        (lambda: Storage(wind_errors=CorrelatedErrors(ErrorDistribution([], [[-0.1, 0.1]], 1))), "scaled"),
        (lambda: Storage(wind_errors=0.2), "CorrelatedErrors"),
        (lambda: Storage(grid_price=3, price_link=LinkedPrice()), "only one"),
        (lambda: ErrorDistribution.fit([1, 2], [1, 2]), "100 pairs"),
        (lambda: ErrorDistribution.fit([1, 2], [1]), "equally long"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(rmcpc.InputError, match=message):
        make()
