import warnings

import numpy as np
import pandas as pd
import pytest

import rmcpc
from rmcpc import InputError
from rmcpc.data import DataWarning, backtest, read_site
from rmcpc.data.sample import TEMPLATES, sample_csv

HEAD = 'data.file = "meter.csv"\nload.column = "load"\n'
BATTERY, DIESEL = "battery.capacity = 20\n", "generator.max_output = 15\n"
GRID, CURVE = "grid.import_limit = 9\ngrid.price = 0.2\n", "power_curve = [[3, 0], [13, 10], [25, 10]]"


@pytest.fixture
def site_of(write, simulate, tmp_path):
    load = simulate(np.full(24, 8.0), np.ones(24), 0.5, 20)
    speed = np.resize([0.0, 8, 13, 20], len(load))
    columns = {
        "load (kW)": load,
        "v (m/s)": speed,
        "gust (km/h)": 3.6 * speed,
        "turbine (W)": 500.0,
        "breeze": speed,
    }
    pd.DataFrame(columns).to_csv(tmp_path / "meter.csv")
    return lambda *lines: read_site(write([HEAD + "".join(lines)], "site.toml"))


@pytest.mark.parametrize(
    "fuel", ["fuel_intercept = 1.2\nfuel_slope = 0.25", "fuel_curve = [[15, 4.95], [6, 2.7]]"]
)
def test_fuel_is_priced_by_the_litre(site_of, fuel):
    site = site_of(
        BATTERY, "battery.initial_soc = 0.1\n", f"[generator]\nmax_output = 15\nfuel_price = 2\n{fuel}"
    )
    problem = site.microgrid()
    x, u = np.array([[8, 2, 0.0], [8, 2, 1], [8, 2, 1]]), np.array([[4.0], [10], [0]])
    assert problem.step(0, x, u, np.zeros((3, 10))).cost == pytest.approx([4.95 + 4.4, 7.4, 0])
    assert problem.initial_state[1] == 2 and site.microgrid(capacity=50).initial_state[1] == 5
    assert site.microgrid(fuel_intercept=0, fuel_slope=1).fuel_rate(10.0) == 10


def test_a_released_file_is_still_the_published_microgrid(site_of):
    assert type(site_of(BATTERY, DIESEL).microgrid()) is rmcpc.problems.Microgrid


def test_a_backtest_pays_the_grid(site_of):
    problem = site_of("horizon = 24\nbattery.capacity = 0\n", GRID).microgrid()
    series = pd.Series(10.0, pd.date_range("2030-01-01", periods=49, freq="h"))
    table = backtest(problem, {"rule": rmcpc.problems.LoadFollowing(problem)}, series, 10, seed=0).to_frame()
    assert list(table.loc["rule", ["cost", "fuel", "starts", "unserved"]]) == pytest.approx(
        [24 * 1.8, 0, 0, 24]
    )


@pytest.mark.parametrize(
    ("wind", "powers"),
    [
        (f'column = "v (m/s)"\n{CURVE}\nscale = 2', [0, 10, 20, 20]),
        (f'column = "gust"\n{CURVE}', [0, 5, 10, 10]),
        ('column = "turbine"', [0.5] * 4),
    ],
)
def test_wind_of_speed_or_of_power(site_of, wind, powers):
    site = site_of(BATTERY, DIESEL, f"[wind]\n{wind}")
    assert list((site.load - site.net_demand)[:4]) == pytest.approx(powers)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"max_output is missing.*\[grid\]"),
        (DIESEL + "generator.fuel_intercept = 1", "needs fuel_slope"),
        (DIESEL + "generator.fuel_slope = 0.2\ngenerator.fuel_exponent = 1", "keep one"),
        (DIESEL + "generator.fuel_slope = 250", "litres a kWh"),
        (DIESEL + "generator.fuel_curve = [[0.25, 1], [1, 4]]", "below max_output"),
        (DIESEL + "generator.fuel_curve = [[5, 0.4], [15, 0.3]]", "litres an hour"),
        (DIESEL + "generator.fuel_curve = [[5, 1], [15]]", "points"),
        (DIESEL + "battery.initial_soc = 50", "initial_soc"),
        (DIESEL + "battery.wear_cost = -1", "wear_cost"),
        (DIESEL + 'wind.column = "v (m/s)"', "power_curve"),
        (DIESEL + f'[wind]\ncolumn = "turbine"\n{CURVE}', "not a speed"),
        ("grid.import_limit = 3", "price is missing"),
        ("grid = { import_limit = 3, price = [] }", "price"),
        ('grid = { import_limit = 3, price = [0.1, "0.2"] }', "price"),
        ("grid = { import_limit = -3, price = 1 }", "import_limit"),
    ],
)
def test_mistakes_are_named(site_of, text, message):
    with pytest.raises(InputError, match=message):
        site_of(BATTERY, text).microgrid()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BATTERY + DIESEL + 'solar = { column = "turbine", scale = 3000 }', "solar .* proportion"),
        (BATTERY + DIESEL + 'wind = { column = "turbine", scale = 0.001 }', "wind .* proportion"),
        (BATTERY + DIESEL + 'wind.column = "breeze"', "looks like a wind speed"),
        (DIESEL + "battery.capacity = 20000", "battery.* proportion"),
        (BATTERY + "generator.max_output = 15000", "generator.* proportion"),
        (BATTERY + "generator.max_output = 0.015", "generator.* proportion"),
        (BATTERY + GRID + "grid.export_price = 0.1", "no effect"),
    ],
)
def test_likely_slips_warn(site_of, text, message):
    with pytest.warns(DataWarning) as caught:
        site_of(text)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


@pytest.mark.parametrize("name", TEMPLATES)
def test_templates_read_without_a_warning_even_when_pasted(write, name):
    write([sample_csv()])
    text = TEMPLATES[name].format(file="meter.csv")
    pasted = "\n```toml\n" + text.replace(" = ", "\u00a0=\u202f").replace("\n[", "\n\u200b[") + "```\n"
    with warnings.catch_warnings(action="error"):
        plain, copy = (read_site(write([each], "site.toml")) for each in (text, pasted))
    assert plain.settings == copy.settings and plain.net_demand.equals(copy.net_demand)
