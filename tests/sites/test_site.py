import re

import numpy as np
import pandas as pd
import pytest

from rmcpc import FitWarning, InputError
from rmcpc.data import read_site
from rmcpc.data.sample import SITE, sample_csv

SMALLEST = """
[data]
file = "meter.csv"
[load]
column = "load"
unit = "kW"
[battery]
capacity = 20
[generator]
max_output = 15
"""


@pytest.fixture
def load(simulate, tmp_path):
    load = simulate(np.full(48, 8.0), np.ones(48), 0.5, 40)
    columns = {"Load": load, "PV (Wh)": 250.0, "Meter": np.r_[0, np.cumsum(load[:-1]) / 2]}
    pd.DataFrame(columns).to_csv(tmp_path / "meter.csv")
    return load


def test_load_less_scaled_solar_in_kilowatts(write, load):
    site = read_site(write([SMALLEST, "[solar]", 'column = "pv"', "scale = 3"], "site.toml"))
    np.testing.assert_allclose(site.net_demand, load - 1.5)
    problem = site.microgrid(p=0.02)
    assert (problem.p, problem.dt, problem.n_steps, problem.capacity) == (0.02, 0.5, 96, 20)
    assert problem.demand.mean.mean() == pytest.approx(load.mean() - 1.5)
    assert "capacity 20 kWh, max_charge 12 kW*" in site.describe()["battery"]
    assert site.describe(problem)["run"].startswith("p 0.02, ")


def test_a_sum_of_columns_and_a_counter(write, load):
    terms = '[[load]]\ncolumn = "meter"\nkind = "counter"\nunit = "kWh"\n[[load]]\ncolumn = "pv"\nscale = -2'
    site = read_site(write([SMALLEST.replace('[load]\ncolumn = "load"\nunit = "kW"', terms)], "site.toml"))
    np.testing.assert_allclose(site.net_demand[:-1], load[:-1] - 1)


def test_solar_from_a_file_with_a_longer_step(write, load, tmp_path):
    pd.Series(2.0, load.index[::2], name="kW").to_csv(tmp_path / "pv.csv")
    site = read_site(write([SMALLEST, "[solar]", 'file = "pv.csv"'], "site.toml"))
    np.testing.assert_allclose(site.net_demand, load.to_numpy().reshape(-1, 2).mean(axis=1) - 2)


def test_defaults_make_a_larger_site_the_same_problem(write, load):
    large = (
        SMALLEST.replace("= 20", "= 20e3").replace("= 15", "= 15e3").replace('"load"', '"load"\nscale = 1e3')
    )
    small, large = (read_site(write([text], "site.toml")).microgrid() for text in (SMALLEST, large))
    rng = np.random.default_rng(0)
    x, z = rng.uniform([0, 0, 0], [30, 20, 0], (50, 3)), rng.standard_normal((50, 10))
    u = np.full((50, 1), small.min_output)
    one, other = small.step(3, x, u, z), large.step(3, 1e3 * x, np.full((50, 1), large.min_output), z)
    np.testing.assert_allclose(other.excess, 1e3 * one.excess)
    np.testing.assert_allclose(other.cost, 1e3**0.9 * one.cost)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity", "capacty", "did you mean 'capacity'"),
        ("[battery]", "[batery]", "did you mean 'battery'"),
        ("[data]", "horizn = 24\n[data]", "did you mean 'horizon'"),
        ("max_output = 15", "max_output = 15\np = 0.01", "belongs at the top"),
        ("max_output = 15", "", "max_output is missing"),
        ("= 20", "= -20", "capacity .*-20"),
        ("= 20", '= "20 kWh"', "capacity must be a finite number"),
        ("= 20", "= 20,5", "line 8"),
        ("[data]", "p = 5\n[data]", "p must"),
        ("[data]", "horizon = 1.2\n[data]", "whole number of steps"),
        ("[data]", "solar = 3\n[data]", "must be a section"),
        ('"load"', '"lod"', "choose from 1 'Load'"),
        ("meter.csv", "absent.csv", "absent.csv: cannot be read"),
        ("meter.csv", r"C:\Users\meter.csv", "single quotes"),
        ("[battery]", "[calibration]\nmonths = 1.5\n[battery]", "months"),
    ],
)
def test_mistakes_are_named(write, load, old, new, message):
    with pytest.raises(InputError, match=message):
        read_site(write([SMALLEST.replace(old, new)], "site.toml")).microgrid()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(write, load, encoding):
    assert read_site(write(SMALLEST.splitlines(), "site.toml", encoding, "\r\n")).settings["capacity"] == 20


def test_gaussian_innovations_that_understate_the_risk_warn(write, simulate, tmp_path):
    simulate(np.zeros(24), np.ones(24), 0.5, 400, draw="exponential").rename("load").to_csv(
        tmp_path / "meter.csv"
    )
    with pytest.warns(FitWarning, match='understate.*"empirical"'):
        read_site(write(["p = 0.01", SMALLEST], "site.toml")).microgrid()


def test_the_template_shows_the_true_defaults(write):
    write([sample_csv()])
    template = SITE.format(file="meter.csv")
    settings = read_site(write([template], "site.toml")).settings
    shown = dict(re.findall(r"^# (\w+) = ([\d.]+)", template, re.M))
    assert len(shown.keys() & settings.keys()) == 12
    for key in shown.keys() & settings.keys():
        assert float(shown[key]) == pytest.approx(settings[key], rel=2e-3)
