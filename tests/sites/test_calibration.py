import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rmcpc
from rmcpc import FitWarning, InputError
from rmcpc.data import DataWarning, calibrate

pytestmark = pytest.mark.filterwarnings("error")


def profiles(slots):
    angle = 2 * np.pi * np.arange(slots) / slots
    return 10 + 4 * np.sin(angle), 1.5 + np.cos(angle) / 2


def relative_error(estimate, truth):
    return np.mean(np.abs(estimate / truth - 1))


@pytest.mark.parametrize("slots", [24, 96])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_known_process_is_recovered_from_400_days(simulate, slots, gaps):
    mean, volatility = profiles(slots)
    series = simulate(mean, volatility, 0.5, 400)
    if gaps:
        series.iloc[::19] = np.nan
        series = series.drop(series["2023-03-10 07:00":"2023-03-20 19:00"].index)
    process = calibrate(series)
    assert process.reversion == pytest.approx(0.5, abs=4 * process.fit.reversion_se)
    assert process.fit.reversion_se < 0.02
    assert relative_error(process.mean, mean) < 0.05
    assert relative_error(process.volatility, volatility) < 0.05


def test_the_volatility_belongs_to_the_step_that_starts_at_its_slot(simulate):
    volatility = np.where(np.arange(24) == 7, 5.0, 1.0)
    assert calibrate(simulate(np.zeros(24), volatility, 0.5, 100)).volatility.argmax() == 7


def test_standard_errors_match_the_scatter_between_histories(simulate):
    mean, volatility = profiles(6)
    fits = [calibrate(simulate(mean, volatility, 0.2, 200, seed)) for seed in range(60)]
    for name, truth in (("reversion", 0.2), ("mean", mean), ("volatility", volatility)):
        scores = np.array([(getattr(each, name) - truth) / getattr(each.fit, f"{name}_se") for each in fits])
        # The root mean square of 60 scores has a standard error of about 0.1.
        assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.45, name


@pytest.mark.parametrize("step", [1, 0.25, 0.75])
def test_the_decision_step_may_differ_from_the_files(simulate, step):
    mean = profiles(48)[0]
    process = calibrate(simulate(mean, np.full(48, 2.0), 0.5, 400), step)
    slots = round(24 / step)
    assert process.reversion == pytest.approx(0.5, abs=4 * process.fit.reversion_se)
    assert relative_error(process.mean, profiles(slots)[0]) < 0.02
    assert relative_error(process.volatility, np.full(slots, 2.0)) < 0.05


def test_chosen_months_and_weekdays(simulate):
    series = simulate(np.zeros(24), np.ones(24), 0.5, 730)
    series += 100 * series.index.month.isin([6, 7]) + 30 * (series.index.day_of_week >= 5)
    assert calibrate(series, months=["jun", 7], weekdays=["Sat", "sunday"]).mean.mean() == pytest.approx(
        130, abs=1
    )
    assert calibrate(series, months=1, weekdays=range(5)).mean.mean() == pytest.approx(0, abs=1)


def test_slots_that_never_vary(simulate):
    series = simulate(np.full(24, 5.0), np.ones(24), 0.5, 300)
    night = (series.index.hour < 6) | (series.index.hour > 19)
    process = calibrate(series.mask(night, 0), innovations="empirical")
    assert (
        not process.mean[:6].any() and not process.volatility[19:].any() and not process.volatility[:5].any()
    )
    assert process.reversion == pytest.approx(0.5, abs=4 * process.fit.reversion_se)
    assert relative_error(process.volatility[6:19], 1) < 0.06
    assert np.isfinite([*process.fit.volatility_se, *process.innovations]).all()


def test_a_constant_series():
    process = calibrate(pd.Series(0.1, pd.date_range("2024", periods=720, freq="h")), innovations="empirical")
    assert process.mean == pytest.approx(0.1) and not process.volatility.any() and process.innovations is None


def test_slots_follow_the_local_clock():
    index = pd.date_range("2024-02-01", "2024-12-01", freq="h", tz="Europe/Paris")
    process = calibrate(pd.Series(10.0 * (index.hour == 18), index))
    assert list(process.mean) == [10 * (hour == 18) for hour in range(24)]


def test_stamps_that_waver_or_sit_within_their_slot(simulate):
    series = simulate(*profiles(24), 0.5, 60)
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, len(series)), unit="s")
    for shift in (jitter, pd.Timedelta(minutes=30)):
        moved = calibrate(series.set_axis(series.index + shift))
        np.testing.assert_allclose(moved.volatility, calibrate(series).volatility)


def test_heavy_tails_are_reported_and_simulated(simulate):
    assert not calibrate(simulate(*profiles(24), 0.5, 400)).fit.tail(0.001).understated
    series = simulate(np.zeros(24), np.ones(24), 0.5, 800, draw="standard_t", df=4)
    process = calibrate(series, innovations="empirical")
    tail = process.fit.tail(0.001)
    assert tail.understated and process.fit.kurtosis > 5
    assert tail.share == pytest.approx(stats.t(4).sf(stats.norm.isf(0.001) * 2**0.5), abs=4 * tail.share_se)
    problem = rmcpc.problems.Microgrid(demand=process, dt=1, n_steps=24)
    paths = rmcpc.evaluate(problem, lambda n, x: np.zeros(len(x)), 800, seed=0, record=True).paths
    again = calibrate(
        pd.Series(paths.states[:, :24, 0].ravel(), series.index).mask(series.index.hour == 0, 0)
    )
    assert again.fit.tail(0.001).share == pytest.approx(tail.share, abs=6 * tail.share_se)


def test_doubtful_fits_warn(simulate):
    series = simulate(*profiles(48), 0.5, 30)
    with pytest.warns(FitWarning, match="only 4 day"):
        calibrate(series[: 5 * 48])
    with pytest.warns(FitWarning, match="no memory"):
        calibrate(series.diff().diff())
    series.attrs["unit"] = "kWh"
    with pytest.warns(DataWarning, match="to='kW'"):
        calibrate(series)


def test_bad_input(simulate):
    series = simulate(*profiles(24), 0.5, 30)
    cases = [
        (series.to_numpy(), {}, "pandas Series"),
        (series[:30], {}, "too few"),
        (series * np.nan, {}, "too few"),
        (series.mask(series.index.hour == 3), {}, "02:00"),
        (series.replace(series.iloc[0], np.inf), {}, "finite"),
        (pd.concat([series, series]), {}, "duplicate"),
        (series, {"step": 0.7}, "divide a day"),
        (series, {"months": [13]}, "months"),
        (series, {"months": ["ju"]}, "months"),
        (series, {"months": [8]}, "no values"),
        (series, {"innovations": "t"}, "empirical"),
    ]
    for data, settings, message in cases:
        with pytest.raises(InputError, match=message):
            calibrate(data, **settings)
