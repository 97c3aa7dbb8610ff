"""Columns of several files and steps, added up by a site file."""

import numpy as np
import pandas as pd
import pytest

from rmcpc import InputError
from rmcpc.data import DataWarning, read_site

pytestmark = pytest.mark.filterwarnings("error")

INDEX = pd.date_range("2024-03-01", periods=96, freq="h")
LOAD = pd.Series(np.random.default_rng(0).uniform(3, 6, 96).round(2), INDEX, name="load_kw")
SOLAR = pd.Series(np.random.default_rng(1).uniform(0, 2, 96).round(2), INDEX, name="solar_kw")
BOTH = '[load]\nfile = "load.csv"\n[solar]\nfile = "solar.csv"'


@pytest.fixture
def net_demand(tmp_path, write):
    def net_demand(text, **tables):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index_label="time")
        equipment = "[battery]\ncapacity = 10\n[generator]\nmax_output = 8"
        return read_site(write([text, equipment], "site.toml")).net_demand

    return net_demand


@pytest.mark.parametrize("late", ["10min", "30min", "-2s"])
def test_stamps_off_the_hour_keep_their_values(net_demand, late):
    found = net_demand(BOTH, load=LOAD, solar=SOLAR.shift(freq=pd.Timedelta(late)))
    assert found.to_dict() == pytest.approx((LOAD - SOLAR).to_dict())


def test_a_finer_column_is_averaged(net_demand):
    quarters = pd.Series(
        np.outer(LOAD, [0.5, 1.5, 1.2, 0.8]).ravel(), pd.date_range(INDEX[0], periods=384, freq="15min")
    )
    np.testing.assert_allclose(net_demand(BOTH, load=quarters.rename("kW"), solar=SOLAR), LOAD - SOLAR)


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "+05:30"])
def test_a_clock_half_an_hour_from_utc(net_demand, zone):
    solar = SOLAR.tz_localize("UTC").shift(freq="-5h")
    found = net_demand(f'[data]\ntimezone = "{zone}"\n{BOTH}', load=LOAD, solar=solar)
    assert found.tz_localize(None).to_dict() == pytest.approx((LOAD - SOLAR).to_dict())


def test_tariffs_that_are_blank_in_turn(net_demand):
    tariff = np.digitize(INDEX.hour, [7, 19])
    table = pd.DataFrame({f"T{n} kWh": LOAD.where(tariff == n) for n in range(3)} | {"Pump kW": SOLAR})
    table.iloc[5, :3] = table.iloc[9, 3] = np.nan
    loads = "".join(f'[[load]]\ncolumn = "{name}"\n' for name in table)
    expected = (LOAD + SOLAR).drop(INDEX[[5, 9]]).reindex(INDEX)
    np.testing.assert_allclose(net_demand(f'[data]\nfile = "load.csv"\n{loads}', load=table), expected)


def test_files_of_other_days_are_named(net_demand):
    with pytest.raises(InputError, match="load, solar have no time in common"):
        net_demand(BOTH, load=LOAD, solar=SOLAR.shift(freq="30D"))


def test_a_column_with_no_unit_warns(net_demand):
    with pytest.warns(DataWarning, match="'Last' names no unit.*taken as kW.*unit = "):
        net_demand('[load]\nfile = "load.csv"', load=LOAD.rename("Last"))
