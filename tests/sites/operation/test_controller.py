import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmcpc
from rmcpc import InputError
from rmcpc.data import DataWarning
from studies.references.year_benchmarks import Bench

ISLAND = Bench(25, 3, 10, (0.25,), idle_cost=0.8, start_cost=0.3, efficiencies=(0.95, 0.9), initial_soc=0)
BOTH = """
substeps = 1
battery = { capacity = 12, max_charge = 5, max_discharge = 4, discharge_efficiency = 0.9, min_soc = 0.25 }
generator = { min_output = 2, max_output = 6, fuel_curve = [[1, 0.6], [4, 1.1], [6, 1.9]], start_cost = 0.2 }
grid = { import_limit = 3, export_limit = 2, price = [0.1, 0.6, -0.05], export_price = [0.15, -0.1] }
"""
TWO_PRICES = "grid = { import_limit = 9, price = [0.1, 0.2] }"
NOON = pd.Timestamp("2024-05-01 12:00")


@pytest.fixture(scope="module")
def island(make_site, sunny):
    return make_site(sunny, ISLAND.toml(as_grid=False))


@pytest.fixture(scope="module")
def controller(island):
    return island.controller(seed=0)


@pytest.fixture(scope="module")
def with_grid(make_site, sunny):
    return make_site(sunny, BOTH).controller(seed=0)


def steady(value):
    return pd.Series(float(value), pd.date_range("2024-01-01", periods=24 * 15, freq="h"))


def test_it_makes_most_of_the_possible_saving(controller, sunny):
    cost, unserved = ISLAND.score(lambda *state: controller.decide(*state).generator, sunny)
    rule, best = ISLAND.score(ISLAND.load_following, sunny)[0], ISLAND.hindsight(sunny, 101, 15)
    assert unserved == 0 and best < cost < best + 0.25 * (rule - best)


def test_a_steady_home_buys_its_day_in_the_night(make_site):
    """1 kW all day, with 8 kWh stored at 0.1 and the other 10 kWh of the dear hours bought at 0.2."""
    home = Bench(8, 0, 3, (0.1, 0.2, 0.2, 0.2), initial_soc=0)
    controller = make_site(steady(1), home.toml(as_grid=True)).controller()
    cost, unserved = home.score(lambda *state: controller.decide(*state).grid, steady(1))
    assert (cost / 15, unserved) == pytest.approx((0.1 * (6 + 8) + 0.2 * 10, 0), abs=1e-3)


@pytest.mark.parametrize(("wear", "is_used"), [(0.05, True), (0.15, False)])
def test_wear_above_the_gap_in_price_stops_the_trade(make_site, wear, is_used):
    text = f"substeps = 1\nbattery = {{ capacity = 8, wear_cost = {wear} }}\n{TWO_PRICES}"
    action = make_site(steady(1), text).controller().decide("2024-01-01 11:00", 1, 0)
    assert action.grid == pytest.approx(1 + 0.6 * 8 * is_used)


def test_it_keeps_charge_for_a_peak_that_the_generator_cannot_meet(make_site):
    load, small = steady(2), replace(ISLAND, high=4, low=1)
    load[load.index.hour == 19] = 14
    controller = make_site(load, small.toml(as_grid=False)).controller()
    assert small.score(small.load_following, load)[1] > 100
    assert small.score(lambda *state: controller.decide(*state).generator, load)[1] == 0


@given(st.integers(0, 23), st.floats(-50, 50), st.floats(0, 12), st.booleans())
def test_actions_keep_the_limits_and_serve_what_can_be_served(with_grid, hour, demand, charge, running):
    action = with_grid.decide(NOON.replace(hour=hour), demand, charge, running)
    battery = min(4, 0.9 * max(charge - 3, 0))
    assert action.generator == 0 or 2 <= action.generator <= 6
    assert -2 <= action.grid <= 3 and -5 <= action.battery <= battery + 1e-12
    assert action.unserved == pytest.approx(max(demand - battery - 9, 0), abs=1e-9)
    assert sum(action) >= demand - 1e-9


@pytest.mark.slow
def test_the_values_agree_with_the_general_solver(make_site, simulate):
    load = simulate(np.array([3.0, 1, -1, 4]), np.full(4, 0.3), 0.1, 60)
    text = "step = 6\nsubsteps = 1\nbattery.capacity = 30\ngrid = { import_limit = 12, price = [0.1, 0.3] }"
    ours = make_site(load, text).controller().policies[0]
    endless = rmcpc.Endless(ours.problem)
    solved = rmcpc.solve(endless, seed=0, effort=0.25, verify=False)
    costs = [rmcpc.evaluate(endless, policy, 50, seed=0, n_steps=80).cost for policy in (ours, solved)]
    assert costs[0] == pytest.approx(costs[1], rel=0.02)


@pytest.mark.filterwarnings("ignore:the value of stored energy")
def test_the_risk_within_a_step_is_at_most_p_and_not_far_below(island):
    """A battery that cannot charge leaves no use for more output than is safe."""
    changes = {"substeps": 6, "p": 0.05, "capacity": 4, "max_charge": 0, "min_output": 0.1, "start_cost": 0}
    policy = island.controller(seed=0, **changes).policies[0]
    rng, paths, risks = np.random.default_rng(0), 5_000, []
    for hour, demand, charge in [(2, 4, 0), (2, 4, 2), (9, 1, 1), (12, -1, 0), (16, 3, 4), (20, 5, 3)]:
        x = np.array([[demand, charge, 0.0]])
        tried = (each.repeat(paths, axis=0) for each in (x, policy(hour, x)))
        risks.append((policy.problem.step(hour, *tried, rng.standard_normal((paths, 6))).excess > 0).mean())
    assert 0.005 < max(risks) < 0.05 + 3 * (0.05 / paths) ** 0.5


def test_a_saved_controller_decides_alike(with_grid, tmp_path):
    rmcpc.save(with_grid, tmp_path / "saved.rmcpc")
    loaded = rmcpc.load(tmp_path / "saved.rmcpc")
    for hour in range(24):
        state = NOON.replace(hour=hour), hour / 2 - 4, hour / 2, hour % 2
        assert loaded.decide(*state) == with_grid.decide(*state)
    assert loaded.scores == with_grid.scores


@pytest.mark.parametrize("zone", ["Australia/Sydney", dt.timezone(dt.timedelta(hours=5.5))])
def test_times_are_read_on_the_clock_of_the_site(make_site, zone):
    text = f"substeps = 1\nbattery.capacity = 2\n{TWO_PRICES}"
    controller = make_site(steady(1).tz_localize(zone), text).controller(steady(1))
    last_cheap = pd.Timestamp("2024-02-01 11:59", tz=zone)
    for time in (
        last_cheap,
        last_cheap.tz_convert("UTC"),
        "2024-02-01 11:00",
        np.datetime64("2024-02-01T11:30"),
    ):
        assert controller.decide(time, 1, 0).grid == pytest.approx(2.2)
    assert controller.decide(last_cheap.tz_convert("UTC") + pd.Timedelta(minutes=1), 1, 0).grid == 1


def test_a_time_zone_that_cannot_be_converted_warns(controller):
    with pytest.warns(DataWarning, match="no time zone"):
        assert controller.decide(NOON.tz_localize("UTC"), 3, 1) == controller.decide(NOON, 3, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time", 18),
        ("time", "01/02/2024"),
        ("time", pd.NaT),
        ("demand", np.nan),
        ("demand", "3"),
        ("charge", 80),
        ("charge", -1),
        ("running", 0.5),
        ("running", "no"),
    ],
)
def test_odd_input_is_named(controller, name, value):
    with pytest.raises(InputError, match=name):
        controller.decide(**{"time": NOON, "demand": 3, "charge": 1, "running": False, name: value})


@pytest.mark.parametrize(
    ("days", "changes", "message"),
    [
        (3, {}, "more days"),
        (28, {"dt": 5}, "divide a day"),
        (28, {"substeps": 4, "p": 1e-6}, "p of at least"),
    ],
)
def test_training_that_cannot_work_is_refused(island, days, changes, message):
    with pytest.raises(InputError, match=message):
        island.controller(island.history[: 24 * days], **changes)
