"""Each value counts for as long as it lasts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rmcpc.data import DataWarning, calibrate, read_series
from rmcpc.data.alignment import averaged

pytestmark = pytest.mark.filterwarnings("error")

START = pd.Timestamp("2024-05-01")


def at(seconds):
    return START + pd.to_timedelta(seconds, unit="s")


def lines(header, *columns):
    return [header, *(";".join(map(str, row)) for row in zip(*columns, strict=True))]


GAPS = {
    "hours, then seconds": np.r_[[3600] * 50, np.random.default_rng(0).integers(10, 14, 600)],
    "a short spell of hours": np.r_[[900] * 100, [3600] * 7, [900] * 100],
    "a short spell of quarters": np.r_[[3600] * 50, [900] * 4, [3600] * 50],
    "at random": np.random.default_rng(0).integers(20, 3000, 300),
}


@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_steady_power_is_found_at_any_steps(write, gaps, stamps):
    edges = np.r_[0, np.cumsum(gaps)]
    path = write(lines("t;Wh", at(edges), 1000 + edges / 2))
    power = read_series(path, kind="counter", to="W", stamps=stamps).dropna()
    np.testing.assert_allclose((power.index - START).total_seconds(), edges[:-1], atol=1)
    np.testing.assert_allclose(power, 1800)
    path = write(lines("t;Wh", at(edges[1:] if stamps == "end" else edges[:-1]), gaps / 2))
    np.testing.assert_allclose(read_series(path, to="W", stamps=stamps)[1:-1], 1800, rtol=0.1)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("From;To", lambda start, end: f"{start};{end}"),
        (
            "Dag;Fra;Til",
            lambda start, end: f"{start.date()};{start:%H:%M};{end - pd.Timedelta('1min'):%H:%M}",
        ),
        ("t", lambda start, end: f"{start:%d.%m.%Y %H:%M} - {end:%H:%M}"),
    ],
)
def test_an_interval_that_the_file_states(write, header, stamp):
    edges = np.cumsum(np.r_[0, [900] * 20, 3600, 1800, [900] * 20, 7200])
    rows = np.delete(np.arange(len(edges) - 1), 8)
    path = write(
        lines(f"{header};kWh", map(stamp, at(edges[rows]), at(edges[rows + 1])), np.diff(edges)[rows] / 1800)
    )
    np.testing.assert_allclose(read_series(path, to="kW"), 2)


def test_the_values_tell_long_rows_from_absent_ones(write):
    gaps = np.random.default_rng(1).choice([900, 1800, 3600], 300, p=[0.6, 0.2, 0.2])
    times, power = at(np.cumsum(gaps) - gaps), 2 + np.sin(np.arange(300) / 9)
    with pytest.warns(DataWarning, match="last until the next"):
        series = read_series(write(lines("t;kWh", times, power * gaps / 3600)), to="kW")
    np.testing.assert_allclose(series[:-1], power[:-1])
    with pytest.warns(DataWarning, match="followed by a gap"):
        np.testing.assert_allclose(read_series(write(lines("t;kWh", times, power / 4)), to="kW"), power)


def test_months_have_their_own_lengths(write):
    months = pd.date_range("2023-01-01", periods=14, freq="MS")
    np.testing.assert_allclose(
        read_series(write(lines("t;kWh", months, 24 * months.days_in_month)), to="kW"), 1
    )


@pytest.mark.parametrize(("every", "place"), [(2, 0), (4, 0), (4, 3), (96, 95)])
@pytest.mark.parametrize("blank", ["", "-"])
def test_a_coarse_column_among_fine_ones(write, every, place, blank):
    index, power = at(900 * np.arange(10 * every)), np.random.default_rng(2).integers(1, 9, 10)
    cells = np.full(len(index), blank, object)
    cells[place::every] = power * every / 4
    series = read_series(
        write(lines("t;Fine;Coarse (kWh)", index, [1] * len(index), cells)), "coarse", to="kW"
    )
    assert series.to_dict() == dict(zip(index[::every], power, strict=True))


@pytest.mark.parametrize("poll", [1, 10, 60, 300])
def test_power_logged_on_change_is_averaged_over_time(write, poll):
    random = np.random.default_rng(poll)
    # A kettle's changes come quickly, so it has most of the rows and little of the time.
    busy = np.arange(1500) % 10 < 7
    gaps = poll * np.where(busy, random.integers(1, 4, 1500), random.integers(900, 3000, 1500) // poll)
    watts = np.where(busy, 2000, 200) + random.integers(0, 50, 1500)
    series = read_series(write(lines("t;W", at(np.cumsum(gaps) - gaps), watts)))
    with warnings.catch_warnings(action="ignore"):  # The fit is rough.
        mean = calibrate(series, 1).mean.mean()
    assert mean == pytest.approx(np.average(watts, weights=gaps), rel=0.02)


def test_of_two_changes_within_a_second_the_last_holds(write):
    seconds = np.cumsum(np.random.default_rng(3).integers(20, 900, 100)).astype(float)
    seconds[9] = seconds[8] + 0.2
    with pytest.warns(DataWarning, match="last value of each second"):
        series = read_series(write(lines("t;W", at(seconds), np.arange(100) % 3)))
    assert list(series) == list(np.delete(np.arange(100) % 3, 8))


def test_a_value_does_not_hold_through_an_outage(write):
    seconds = np.cumsum(np.random.default_rng(3).integers(20, 900, 400))
    seconds[200:] += 3 * 86400
    cells = ["unavailable" if 50 <= row < 80 else 5 for row in range(400)]
    hourly = averaged(read_series(write(lines("t;kW", at(seconds), cells))), 3600)
    assert hourly[at(seconds[51]) : at(seconds[70])].isna().all()
    assert hourly[at(seconds[199] + 3600) : at(seconds[200] - 3600)].isna().all()
    np.testing.assert_allclose(hourly.dropna(), 5)


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(-9, 9)), min_size=3, max_size=6), st.randoms())
def test_averaging_keeps_the_energy(spells, random):
    steps = [random.choice([300, 900, 3600]) for _ in spells]
    gaps = np.concatenate(
        [[step] * (6 + count) * (3600 // step) for step, (count, _) in zip(steps, spells, strict=True)]
    )
    power = np.resize([float(level) for _, level in spells], len(gaps))
    hourly = averaged(pd.Series(power, at(np.cumsum(gaps) - gaps)), 3600)
    assert hourly.notna().all() and hourly.sum() == pytest.approx(power @ gaps / 3600, abs=1e-6)


@pytest.mark.parametrize("night", ["NaN", "", None])
def test_blank_nights_are_pointed_out_and_may_be_zeros(write, night):
    index = at(1800 * np.arange(5 * 48))
    day = (index.hour >= 6) & (index.hour < 18)
    rows = lines("t;kW", index, np.where(day, "3", str(night)))
    path = write([row for row in rows if "None" not in row])
    with pytest.warns(DataWarning, match="blank in 12 hours.*--blanks zero"):
        read_series(path)
    assert read_series(path, blanks="zero").to_dict() == dict(zip(index, 3 * day, strict=True))


def test_blanks_may_hold_the_last_value(write):
    path = write(lines("t;kW", at(900 * np.array([0, 1, 2, 3, 6, 7])), [1, "", 2, 3, 4, 5]))
    assert list(read_series(path, blanks="hold")) == [1, 1, 2, 3, 3, 3, 4, 5]


@pytest.mark.parametrize(("count", "minutes"), [(8760, 60), (17568, 30)])
@pytest.mark.parametrize("header", [[], ["Last (W)"]])
def test_a_year_of_bare_values(write, count, minutes, header):
    watts = np.random.default_rng(4).integers(20_000, 60_000, count)  # which look like a spreadsheet's days
    cells = [f"{value},5" if header else str(value) for value in watts]
    cells[9] = ""
    series = read_series(write([*header, *cells]), year=2024)
    assert series.index[-1] == pd.Timestamp("2024-01-01") + (count - 1) * pd.Timedelta(minutes=minutes)
    np.testing.assert_allclose(series, np.delete(watts, 9) + 0.5 * len(header))


def test_a_step_that_contradicts_the_stamps_warns(write):
    path = write(lines("t;kWh", at(3600 * np.arange(48)), [1] * 48))
    with pytest.warns(DataWarning, match="1 h apart"):
        np.testing.assert_allclose(read_series(path, step=0.25, to="kW"), 4)
