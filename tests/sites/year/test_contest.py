import json

import numpy as np
import pandas as pd
import pytest

import rmcpc
from rmcpc import InputError
from rmcpc.cli import main
from rmcpc.data import continuous_backtest
from rmcpc.sites.year import contest, maps
from studies.applications import year
from studies.harness import Study
from studies.references.year_benchmarks import Bench

ISLAND = Bench(25, 3, 10, (0.25,), idle_cost=0.8, start_cost=0.3, efficiencies=(0.95, 0.9), initial_soc=0.2)
pytestmark = pytest.mark.filterwarnings("ignore:only 1")  # Two weeks make a rough model.


@pytest.fixture(scope="module")
def site(make_site, sunny):
    return make_site(sunny, ISLAND.toml(as_grid=False))


@pytest.fixture(scope="module")
def found(site):
    return continuous_backtest(site, seed=0)


def test_totals_agree_with_an_independent_scorer(found, sunny):
    def decide(time, *state):
        is_odd_week = (time - sunny.index[0]).days // 7 % 2
        return found.controllers[1 - is_odd_week].decide(time, *state).generator

    table = found.to_frame()
    assert table["cost"]["controller"] == pytest.approx(ISLAND.score(decide, sunny)[0])
    assert table["cost"]["load-following"] == pytest.approx(ISLAND.score(ISLAND.load_following, sunny)[0])
    assert table["cost"]["hindsight"] == pytest.approx(ISLAND.hindsight(sunny, 201, 15), rel=2e-3)
    assert list(table["cost"]) == pytest.approx(list(table["litres"] + 0.3 * table["starts"]))
    assert list(table["litres"]) == pytest.approx(
        list(0.8 * table["generator_hours"] + 0.25 * table["generated"])
    )
    assert (np.diff(table["cost"][["hindsight", "controller", "cycle-charging", "load-following"]]) > 0).all()
    assert "hindsight" in found.to_latex()


def test_every_step_balances_and_the_charge_carries_over(found):
    for steps in found.dispatch.values():
        given = steps["generator"] + steps["discharged"] + steps["unserved"]
        np.testing.assert_allclose(given, steps["demand"] + steps["charged"] + steps["spilled"], atol=1e-9)
        stored = 5 + np.cumsum(0.95 * steps["charged"] - steps["discharged"] / 0.9)
        np.testing.assert_allclose(steps["charge"], stored, atol=1e-8)


def test_the_initial_charge_is_not_renewable(make_site, sunny):
    site = make_site(sunny.clip(lower=3.5), ISLAND.toml(as_grid=False))
    table = continuous_backtest(site, seed=0, rivals=()).to_frame()
    assert table["generated"]["load-following"] < sunny.clip(lower=3.5).sum()
    assert list(table["renewable_share"]) == pytest.approx([0] * len(table), abs=1e-12)


def test_the_weeks_shown(found):
    weekly = np.sort(found.dispatch["controller"]["cost"].to_numpy().reshape(4, -1).sum(axis=1))
    assert [found.week(which)["cost"].sum() for which in ("typical", "worst")] == pytest.approx(
        weekly[[1, 3]]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"split": 0.05}, "more days"), ({"split": "2030-01-01"}, "split"), ({"rivals": ["best"]}, "rival")],
)
def test_input_is_checked_before_training(site, monkeypatch, arguments, message):
    monkeypatch.setattr(contest, "train", None)
    with pytest.raises(InputError, match=message):
        continuous_backtest(site, **arguments)


def test_the_commands(site, tmp_path, capsys, monkeypatch):
    def run(*words, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        assert stop.value.code == code
        return capsys.readouterr()[code > 0]

    monkeypatch.setattr(maps, "PATHS", 10)
    saved, state = tmp_path / "saved.rmcpc", ("--state", "demand=6,charge=1,running=0")
    assert "held-out" in run("solve", site.path, "--continuous", "--save", saved)
    answer = json.loads(run("decide", saved, "--time", "2031-05-01 20:00", *state, "--json"))
    assert answer["generator"] == rmcpc.load(saved).decide("2031-05-01 20:00", 6, 1).generator > 5
    assert "--time" in run("decide", saved, *state, code=2) and "--time" in run("evaluate", saved, code=2)
    assert "--continuous" in run("backtest", site.path, "--policy", saved, code=2)
    options = "--continuous", "--split", "0.75", "--policy", saved, "--json", "--out", tmp_path
    totals = json.loads(run("backtest", site.path, *options))["policies"]
    assert list(totals) == ["controller", "load-following", str(saved), "hindsight"]
    steps = pd.read_csv(tmp_path / "dispatch.csv")
    assert len(steps) == 168 and steps["litres"].sum() == pytest.approx(totals["controller"]["litres"])
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 4


def test_the_study_on_a_month_of_the_home(measured_data, tmp_path, monkeypatch):
    monkeypatch.setenv("RMCPC_DATA", str(measured_data))
    year.run(Study("year", tmp_path, quick=True, cache=tmp_path / "runs"))
    month = pd.read_csv(tmp_path / "year.csv").iloc[0]
    assert month["hindsight"] < month["cost"] < 0.9 * month["load following"] and month["unserved kWh"] < 0.01
