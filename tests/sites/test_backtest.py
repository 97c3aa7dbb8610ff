import numpy as np
import pandas as pd
import pytest

import rmcpc
from rmcpc import InputError
from rmcpc.data import DataWarning, backtest, calibrate, split_history
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck
from studies.applications import backtest as study
from studies.harness import Study, Unavailable

DAYS = pd.date_range("2024-01-01", periods=24 * 10 + 1, freq="h")
PROBLEM = Microgrid(dt=1, n_steps=24, fuel_exponent=1, fuel_price=2)


def always(output):
    return lambda n, x: np.full(len(x), float(output))


def run(policies, series, problem=PROBLEM):
    return backtest(problem, policies, series, n_paths=10, seed=0)


def test_a_steady_demand_by_hand():
    """3 kW for 24 h, from 5 kWh in the battery: 2 kW drains it in 5 h, and leaves 1 kW short for 19."""
    result = run({"enough": always(3), "short": always(2), "off": always(0)}, pd.Series(3.0, DAYS))
    table = result.to_frame()
    assert result.n_runs == 10
    assert list(table["fuel"]) == [144, 96, 0] and list(table["starts"]) == [1, 1, 0]
    assert list(table["cost"]) == [149, 101, 0] and list(table["difference"]) == [0, -48, -149]
    assert list(table["generated"]) == [72, 48, 0]
    assert list(table["unserved"]) == pytest.approx([0, 19, 67])
    assert list(table["realised_risk"]) == pytest.approx([0, 19 / 24, 23 / 24])
    assert "60 minutes" in result.caveat


def test_the_replay_agrees_with_the_simulator_on_a_known_path():
    mean = 3 + 4 * np.sin(np.arange(24) / 3)
    problem = Microgrid(
        dt=1,
        n_steps=24,
        start_hour=5,
        min_soc=0.1,
        charge_efficiency=0.9,
        demand=OrnsteinUhlenbeck(0.5, 0, mean),
    )

    def rule(n, x):
        return np.where(x[:, 1] < 3, 4.5, 0)

    table = run({"rule": rule}, pd.Series(mean[DAYS.hour], DAYS), problem).to_frame().loc["rule"]
    report = rmcpc.evaluate(problem, rule, 2, seed=0)
    assert table["cost"] == pytest.approx(report.cost)
    assert table["realised_risk"] == pytest.approx(report.violation_rate) and report.violation_rate > 0


def test_a_policy_sees_only_the_present_value():
    series, seen = pd.Series(np.arange(len(DAYS), dtype=float), DAYS), {}

    def spy(n, x):
        seen[n] = x[:, 0].copy()
        return np.zeros(len(x))

    run({"spy": spy}, series)
    np.testing.assert_array_equal(np.transpose([seen[n] for n in range(24)]).ravel(), series[:-1])


def test_a_finer_file_shows_a_peak_within_a_step():
    series = pd.Series(1.0, pd.date_range("2024-01-01", periods=1441, freq="min"))
    series.iloc[603] = 67  # 60 kW beyond generator and battery, for a minute
    table = run({"on": always(1)}, series).to_frame().loc["on"]
    assert (table["blackouts"], table["unserved"]) == pytest.approx((1, 1))


def test_runs_avoid_gaps_and_start_by_the_local_clock():
    index = pd.date_range("2024-03-28", "2024-04-05", freq="h", tz="Europe/Paris")
    series = pd.Series(1.0, index).drop(index[30])
    starts = run({"on": always(1)}, series).runs["on"].index
    assert list(starts.day) == [28, 30, 31, 1, 2, 3, 4] and not starts.hour.any()


def test_splits_share_no_value():
    series = pd.Series(1.0, pd.date_range("2024-01-01", periods=24 * 40, freq="h"))
    for split, days, first in (
        (0.75, 30, "2024-01-31"),
        ("2024-01-11", 10, "2024-01-11"),
        ("weeks", 21, "2024-01-08"),
    ):
        train, test = split_history(series, split)
        assert len(train) == 24 * days and test.index[0] == pd.Timestamp(first)
        assert list(train.index.append(test.index).sort_values()) == list(series.index)
    for split in (1, "2030-01-01", "soon", None):
        with pytest.raises(InputError, match="split"):
            split_history(series, split)


def test_testing_on_the_training_data_warns(simulate):
    series = simulate(np.ones(24), np.ones(24), 0.5, 20)
    with pytest.warns(DataWarning, match="calibrated on this history"):
        run({"on": always(1)}, series, Microgrid(dt=1, n_steps=24, demand=calibrate(series)))


def test_bad_input():
    with pytest.raises(InputError, match="no 24 hours without a gap"):
        run({"on": always(1)}, pd.Series(1.0, DAYS[:20]))
    with pytest.raises(InputError, match="output = 50"):
        run({"follow": lambda n, x: np.where(x[:, 0] > 40, x[:, 0], 0)}, pd.Series(50.0, DAYS))


def test_the_study_says_when_its_data_is_absent(tmp_path, monkeypatch):
    monkeypatch.setenv("RMCPC_DATA", str(tmp_path))
    with pytest.raises(Unavailable, match="set RMCPC_DATA"):
        study.run(Study("backtest", tmp_path))


def test_the_study_on_the_island(measured_data, tmp_path, monkeypatch):
    monkeypatch.setenv("RMCPC_DATA", str(measured_data))
    study.run(Study("backtest", tmp_path, quick=True, cache=tmp_path / "runs"))
    table = pd.read_csv(tmp_path / "backtest.csv")
    assert set(table["runs"]) == {110} and {"solved", "lookahead"} < set(table["policy"])
    np.testing.assert_allclose(table["cost"] - table["fuel"], table["starts"] * 0.5 * 1800**0.9, rtol=1e-5)
