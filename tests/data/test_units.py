import numpy as np
import pandas as pd
import pytest

from rmcpc import InputError
from rmcpc.data import DataWarning, read_series
from rmcpc.data.series import read_power

pytestmark = pytest.mark.filterwarnings("error")

INDEX = pd.date_range("2024-01-01", periods=200, freq="15min")
GAINS = np.random.default_rng(2).uniform(0, 2, 200).round(2)
READINGS = (500 + np.r_[0, np.cumsum(GAINS[:-1])]).round(2)


def column(name, values, index=INDEX):
    return [f"t,{name}", *(f"{time},{value}" for time, value in zip(index, values, strict=True))]


@pytest.mark.parametrize("minutes", [1, 15, 60, 120])
@pytest.mark.parametrize(("name", "four_kilowatts"), [("P (W)", 4000), ("p_kw", 4), ("P [MW]", 0.004)])
def test_four_kilowatts_for_an_hour_are_four_kilowatt_hours(write, minutes, name, four_kilowatts):
    index = pd.date_range("2024-01-01", periods=240 // minutes, freq=f"{minutes}min")
    path = write(column(name, [four_kilowatts] * len(index), index))
    assert read_series(path).iloc[0] == four_kilowatts
    assert read_series(path, to="kWh").sum() == pytest.approx(16)
    path = write(column("E (Wh)", [4000 * minutes / 60] * len(index), index))
    np.testing.assert_allclose(read_series(path, to="kW"), 4)


def test_energy_follows_a_change_of_step(write):
    index = pd.date_range("2024-01-01", periods=24, freq="h").append(INDEX + pd.Timedelta(days=1))
    np.testing.assert_allclose(read_series(write(column("kWh", [4] * 24 + [1] * 200, index)), to="kW"), 4)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Load (K W)", "kW"),
        ("Load (kW·h)", "kWh"),
        ("Load in megawatt-hours", "MWh"),
        ("Load (Watts)", "W"),
        ("LoadkW", "kW"),
        ("Load kW w/o solar", "kW"),
        ("Solar (kW) roof W", "kW"),
        ("Load kW hourly", "kW"),
        ("Cents per kilowatt hour", ""),
        ("GridUsageKwh", "kWh"),
        ("activePowerW", "W"),
        ("OffPeakWh", "Wh"),
        ("kWDemand", "kW"),
        ("TOTALKWH", "kWh"),
        ("importMWh", "MWh"),
        ("Last [kWh/h]", "kW"),
        ("Verbrauch in Kilowattstunden", "kWh"),
        ("Consumo en vatios", "W"),
        ("Мощность кВт", "kW"),
        ("Расход (кВт·ч)", "kWh"),
        ("用电量(千瓦时)", "kWh"),
        ("Sensor (mW)", ""),
        ("Preis pro kWh", ""),
        ("NewWing", ""),
    ],
)
def test_ways_to_write_a_unit(write, name, unit):
    assert read_series(write(column(name, GAINS))).attrs["unit"] == unit


def test_where_the_unit_is_found(write):
    rows = column("x", GAINS)[1:]
    assert read_series(write(["t,Load", ",MW", *rows])).attrs["unit"] == "MW"
    assert read_series(write(["t,Load", *(f"{row} kWh" for row in rows)])).attrs["unit"] == "kWh"
    assert read_series(write(["t,Usage,Units", *(f"{row},Wh" for row in rows)])).attrs["unit"] == "Wh"
    for name in ("Price EUR/MWh", "Irradiance W/m2", "Wind"):
        with pytest.raises(InputError, match="names no unit.*unit="):
            read_series(write([f"t,{name}", *rows]), to="kW")
    np.testing.assert_allclose(read_series(write(["t,x", *rows]), unit="wh", to="W"), 4 * GAINS)


def test_a_counter_needs_its_kind(write):
    path = write(column("Import (kWh)", READINGS))
    with pytest.raises(InputError, match="cumulative counter.*kind='counter'"):
        read_series(path)
    np.testing.assert_allclose(read_series(path, kind="counter"), [*GAINS[:-1], np.nan], atol=1e-9)
    np.testing.assert_allclose(read_series(path, kind="counter", to="kW")[:-1], 4 * GAINS[:-1], atol=1e-9)
    np.testing.assert_allclose(read_series(path, kind="energy"), READINGS)
    with pytest.raises(InputError, match="no counter"):
        read_series(write(column("x", GAINS)), kind="counter")


def test_a_gain_belongs_to_the_interval_it_happened_in_whatever_the_stamps_mark(write):
    series = read_series(write(column("kWh", READINGS)), kind="counter", stamps="end")
    np.testing.assert_allclose(series[INDEX[:-1]], GAINS[:-1], atol=1e-9)


def test_gaps_resets_and_glitches_make_no_energy(write):
    readings = READINGS.copy()
    readings[20:23], readings[60:62] = np.nan, 0
    readings[120:] -= readings[120]
    lines = column("kWh", readings.round(2))
    del lines[91:95]
    with pytest.raises(InputError, match="counter"):
        read_series(write(lines))
    with pytest.warns(DataWarning, match="reset or falls 2 time"):
        series = read_series(write(lines), kind="counter").reindex(INDEX)
    expected = GAINS.copy()
    expected[[*range(19, 23), *range(59, 62), *range(89, 94), 119, 199]] = np.nan
    np.testing.assert_allclose(series, expected, atol=1e-9)


def test_a_counter_that_restarts_each_day_is_pointed_out(write):
    with pytest.warns(DataWarning, match="counter"):
        read_series(write(column("Yield today", GAINS.reshape(-1, 20).cumsum(axis=1).ravel().round(2) ** 2)))


ROWS = column("Wert", GAINS)
PAIRS = [f"{row},7" for row in ROWS[1:]]
NOTES = {
    "key and value": (["Einheit,Wh", *ROWS], "Wh"),
    "key over value": (["Punto,Unità,Passo", "42,W,15", *ROWS], "W"),
    "sentence": (["# Alle Werte in kW", *ROWS], "kW"),
    "title": (["Consumo (kWh)", *ROWS], "kWh"),
    "footer": ([*ROWS, "", "Les valeurs sont en MW."], "MW"),
    "legend": (["t,Wert,T", *PAIRS, "T: loss (kW)", "Wert: output (W)"], "W"),
    "legend of another column": (["t,Wert,T", *PAIRS, "T: loss (kW)"], ""),
    "row above the names": (["Unit,MWh,kW", "t,Wert,T", *PAIRS], "MWh"),
    "unit beside a size": (["System size: 5 kW", "Unit: Wh", *ROWS], "Wh"),
    "sizes and totals": (["Capacity (kW),5", "Contract,6,kW", "Array 4.2kW", *ROWS, "Total: 99 kWh"], ""),
    "price": (["Tariff in EUR/kWh", *ROWS], ""),
    "notes that disagree": (["Peak (kW)", "Usage (kWh)", *ROWS], ""),
}


@pytest.mark.parametrize(("lines", "unit"), NOTES.values(), ids=NOTES)
def test_a_unit_in_the_notes(write, lines, unit):
    assert read_series(write(lines), "Wert").attrs["unit"] == unit


def test_a_unit_that_a_note_only_mentions_comes_with_a_warning(write):
    with pytest.warns(DataWarning, match="read in kWh, from the note 'Export of kWh meter'.*unit="):
        assert read_series(write(["Export of kWh meter", *ROWS])).attrs["unit"] == "kWh"


@pytest.mark.parametrize(
    ("name", "text"),
    [("Eenheid", "kWh"), ("Unité", "kWh"), ("Jednostka", "KWH"), ("x", "kWh"), ("Art", "Bezug [kWh]")],
)
def test_a_unit_beside_each_value(write, name, text):
    lines = [f"{name},t,Wert,Cost", *(f"{text},{row}" for row in PAIRS)]
    np.testing.assert_allclose(read_series(write(lines), "Wert", to="kW"), 4 * GAINS)
    assert read_series(write(lines), "Cost").attrs["unit"] == ""


def test_each_series_takes_the_unit_beside_it(write):
    path = write(["t,a,Unit a,b,Unit b", *(f"{row},W,5,MWh" for row in ROWS[1:])])
    assert [read_series(path, name).attrs["unit"] for name in "ab"] == ["W", "MWh"]


def test_a_unit_that_changes_from_row_to_row(write):
    rows = [f"{t},{v},kWh" if v > 1 else f"{t},{1000 * v:.0f},Wh" for t, v in zip(INDEX, GAINS, strict=True)]
    np.testing.assert_allclose(read_series(write(["t,x,Unit", *rows]), to="kW"), 4 * GAINS)


@pytest.mark.parametrize(("names", "cells"), [("Unit", "kWh"), ("Size (kW),Total (kWh)", "5,{}")])
def test_the_unit_of_a_row_a_day(write, names, cells):
    days = zip(INDEX[::96], GAINS[:192].reshape(2, 96), strict=False)
    rows = [f"{day.date()},{cells.format(row.sum().round(2))},{','.join(map(str, row))}" for day, row in days]
    path = write([f"Day,{names},{','.join(INDEX[:96].strftime('%H:%M'))}", *rows])
    np.testing.assert_allclose(read_series(path, to="kW"), 4 * GAINS[:192])


def test_a_daily_counter_with_an_outage(write):
    index = pd.date_range("2024-01-01", periods=6 * 96, freq="15min")
    gains = pd.Series(np.resize(GAINS, len(index)) + 0.1, index)
    today = (gains.groupby(index.date).cumsum() - gains).round(2).drop(index[190:240])
    path = write(column("Today (kWh)", today, today.index))
    with pytest.warns(DataWarning, match="once a day.*kind='counter'"):
        read_series(path)
    with pytest.raises(InputError, match="--kind counter"):
        read_power(path, None, None, None, {}, None)
    power = read_power(path, None, "counter", None, {}, None).dropna()
    hidden = power.index.strftime("%H:%M") == "23:45"
    np.testing.assert_allclose(power[~hidden], 4 * gains[power.index[~hidden]])
    assert hidden.sum() == 4
    with pytest.warns(DataWarning, match="adds up to 9.% of what the counter gained"):
        read_power(path, None, "counter", None, {"blanks": "zero"}, None)


@pytest.mark.parametrize(
    ("name", "one_kilowatt"),
    [
        ("Load (x1000 kW)", 1e-3),
        ("Sales (thousand kWh)", 2.5e-4),
        ("Sales ('000 kWh)", 2.5e-4),
        ("Bezug in Tsd. kWh", 2.5e-4),
        ("Energy [10³ Wh]", 0.25),
        ("Power (0.1kW)", 10),
        ("Power [0,01 kW]", 100),
    ],
)
def test_a_multiple_of_a_unit_is_applied_and_said(write, name, one_kilowatt):
    path = write(column(f'"{name}"', [f"{one_kilowatt:.6f}"] * len(INDEX)))
    with pytest.warns(DataWarning, match="is multiplied by"):
        np.testing.assert_allclose(read_series(path, to="kW"), 1)
    assert read_series(path, unit="kW").iloc[0] == one_kilowatt


@pytest.mark.parametrize(
    ("above", "name"), [([], "PV (10 kW)"), ([], "Load (kW) x 10"), (["Multiplier,40", ""], "Load (kW)")]
)
def test_a_factor_that_may_be_meant_is_pointed_out(write, above, name):
    path = write([*above, *column(name, GAINS)])
    with pytest.warns(DataWarning, match="may be a factor"):
        np.testing.assert_allclose(read_series(path), GAINS)
    np.testing.assert_allclose(read_series(path, unit="kW"), GAINS)


@pytest.mark.parametrize(
    ("above", "name"),
    [
        ([], "Box 10 kW"),
        ([], "PV 2 x 10 kW"),
        ([], "Meter 1000 kWh"),
        ([], "Use (kWh/10 min)"),
        (["Multiplier: 1.0", ""], "kWh"),
    ],
)
def test_other_numbers_by_a_unit_are_no_factor(write, above, name):
    np.testing.assert_allclose(read_series(write([*above, *column(name, GAINS)])), GAINS)


@pytest.mark.parametrize("step", ["15min", "D"])
def test_energy_a_day_is_a_rate(write, step):
    path = write(column("Load (kWh/day)", [48] * 40, pd.date_range("2024-01-01", periods=40, freq=step)))
    np.testing.assert_allclose(read_series(path, to="kW"), 2)


def test_cells_may_switch_between_watts_and_kilowatts(write):
    cells = [f"{1000 * gain:.0f} W" if gain < 1 else f"{gain} kW" for gain in GAINS]
    np.testing.assert_allclose(read_series(write(column("Power", cells)), to="kW"), GAINS)


@pytest.mark.parametrize("header", ["t,Load (W),PV (kW),Grid (kW)", "t,PV (kW),Load (kW),Grid (kW)"])
def test_a_later_header_that_renames_the_column_is_refused(write, header):
    lines = column("Load (kW),PV (kW),Grid (kW)", [f"1,2,{gain}" for gain in GAINS])
    path = write([*lines[:100], header, *lines[100:]])
    with pytest.raises(InputError, match="a second header on line 101"):
        read_series(path, "Load")
    np.testing.assert_allclose(read_series(path, "Grid"), GAINS)


def test_a_later_row_of_other_units_is_refused(write):
    names, *rows = column("Load", GAINS)
    with pytest.raises(InputError, match="a second header"):
        read_series(write([names, ",kW", *rows[:100], names, ",W", *rows[100:]]))


def test_a_days_total_beside_its_date_is_left_out(write):
    rows = [f"{time:%Y-%m-%d,%H:%M},{gain}" for time, gain in zip(INDEX, GAINS, strict=True)]
    path = write(["Date,Time,kWh", *rows[:96], "2024-01-01,Total,99", *rows[96:]])
    np.testing.assert_allclose(read_series(path), GAINS)


@pytest.mark.parametrize("name", ["Yield [Wh] of SB 5 kW", "10kW array (Wh)"])
def test_a_size_in_the_heading_is_not_its_unit(write, name):
    assert read_series(write(column(name, GAINS))).attrs["unit"] == "Wh"


@pytest.mark.parametrize("name", ["Inverter 5kW", "Energy kWh (max kW)", "Battery 10kWh W"])
def test_a_heading_with_a_doubtful_unit_says_which_was_taken(write, name):
    with pytest.warns(DataWarning, match="is read in .*; confirm or change"):
        read_series(path := write(column(name, GAINS)))
    assert read_series(path, unit="W").attrs["unit"] == "W"


def test_a_counter_may_count_down_from_zero(write):
    path = write(column("Export (kWh)", -READINGS))
    with pytest.raises(InputError, match="cumulative counter"):
        read_series(path)
    np.testing.assert_allclose(read_series(path, kind="counter")[:-1], -GAINS[:-1], atol=1e-9)


def test_a_counter_that_restarts_each_hour_is_pointed_out(write):
    with pytest.warns(DataWarning, match="only falls once an hour"):
        read_series(write(column("kWh", (1 + GAINS).reshape(-1, 4).cumsum(axis=1).ravel().round(2))))


def test_a_change_of_unit_that_the_file_hides_is_pointed_out(write):
    with pytest.warns(DataWarning, match="times larger from 2024-01-02 01:00"):
        read_series(write(column("kW", (1 + GAINS) * np.where(np.arange(200) < 100, 1, 1000))))
