import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmcpc
from rmcpc.cfa import Buffers, Lookahead, Quantile, Reserve, hindsight
from rmcpc.problems import CycleCharging, LoadFollowing, Microgrid, OrnsteinUhlenbeck, reserve_lookahead


def steady(load, **parameters):
    return Microgrid(demand=OrnsteinUhlenbeck(0.5, 0.0, load), **parameters)


def plan(policy, n, x):
    return policy.planner.plan(n, x, policy.setting(n, x, policy.theta[None]))


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_own_solver_matches_the_integer_program(seed):
    rng = np.random.default_rng(seed)
    problem = Microgrid.seasonal(
        capacity=rng.uniform(4, 15),
        max_charge=rng.uniform(5, 9),
        max_discharge=rng.uniform(2, 9),
        min_output=rng.uniform(0.5, 5),
        max_output=rng.uniform(14, 18),
        start_cost=rng.choice([0, 1, 5]),
        fuel_exponent=rng.uniform(0.7, 1.2),
        charge_efficiency=min(rng.uniform(0.7, 1.3), 1),
        discharge_efficiency=min(rng.uniform(0.7, 1.3), 1),
        n_steps=96,
    )
    own = reserve_lookahead(problem, horizon=7).with_theta(rng.uniform(0, [2, 0.05, 2, 1.2]))
    x = np.column_stack([rng.uniform(-3, 6, 4), rng.uniform(0, problem.capacity, 4), rng.integers(0, 2, 4)])
    n = int(rng.integers(96))
    quick, general = plan(own, n, x), plan(replace(own, solver="highs"), n, x)
    assert quick.costs == pytest.approx(general.costs, abs=1e-5)
    assert quick.controls == pytest.approx(general.controls, abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_among_equally_good_plans_the_generator_waits(solver):
    # The battery lasts for three of the eight steps, and one run at any time could supply the rest.
    policy = Lookahead(steady(4.0, n_steps=8, fuel_exponent=1.0), solver=solver)
    assert policy(0, [[4.0, 3.0, 0], [4.0, 0.5, 0]])[:, 0] == pytest.approx([0, 2], abs=1e-5)


def test_one_start_and_just_the_energy_needed_on_a_steady_load():
    problem = steady(4.0, n_steps=10, fuel_exponent=1.0)
    report = rmcpc.evaluate(problem, Lookahead(problem, Reserve(0.0)), 1)
    # 10 kWh are used and 5 are stored.
    assert report.cost == pytest.approx(5 + 5)
    assert hindsight(problem, 1).cost == pytest.approx(5 + 5)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_battery_below_its_buffer_recovers_at_the_charging_limit(solver):
    problem = steady(1.0, n_steps=5, initial_state=[1, 1.4, 0])
    policy = Lookahead(problem, Buffers(lower=0.5), solver=solver)
    charge = rmcpc.evaluate(problem, policy, 1, record=True).paths.states[0, :, 1]
    assert charge[:3] == pytest.approx([1.4, 2.9, 4.4], abs=1e-5)
    assert (charge[3:] >= 5 - 1e-5).all()


def test_demand_beyond_the_plant_gets_full_output():
    problem = Microgrid(min_soc=0.15)
    assert reserve_lookahead(problem)(0, [[30.0, 1.4, 0]]).tolist() == [[10.0]]


def test_forecast_matches_the_simulator():
    problem, paths = Microgrid.seasonal(start_hour=11), 20_000
    rng, x = np.random.default_rng(0), np.tile([3.0, 5, 0], (paths, 1))
    expected = problem.forecast(0, x[:1], 6)["demand"][0]
    upper = problem.forecast_quantile(0, x[:1], 6, np.array([[0.9]]))["demand"][0]
    for n in range(6):
        z = rng.standard_normal((paths, 10))
        actual = problem.actuals(n, x, z)["demand"][:, 0]
        assert actual.mean() == pytest.approx(expected[n], abs=4 * actual.std() / paths**0.5)
        x = problem.step(n, x, np.zeros((paths, 1)), z).state
    assert np.mean(actual < upper[-1]) == pytest.approx(0.9, abs=4 * 0.3 / paths**0.5)


def test_load_following_gives_what_the_battery_lacks():
    rule = LoadFollowing(Microgrid(demand=OrnsteinUhlenbeck(0, 2)), reserve=1.5)  # One deviation is 1 kW.
    states = [[4, 5, 1], [4, 0.5, 0], [5, 5, 0], [20, 5, 0]]
    assert rule(0, states)[:, 0] == pytest.approx([0, 3.5, 1, 10])


def test_cycle_charging_runs_on_to_its_setpoint():
    rule = CycleCharging(Microgrid(demand=OrnsteinUhlenbeck(0, 2)), reserve=1, setpoint=0.8)
    states = [[2, 0.1, 0], [2, 5, 1], [2, 5, 0], [2, 8.5, 1]]
    assert rule(0, states)[:, 0] == pytest.approx([8, 8, 0, 0])


@pytest.mark.parametrize("make", [LoadFollowing, CycleCharging, reserve_lookahead])
def test_reserves_buy_safety_and_hindsight_is_cheaper(make):
    problem = Microgrid(n_steps=96)
    bold, careful = (rmcpc.evaluate(problem, make(problem, reserve), 200, seed=0) for reserve in (0.0, 3.0))
    assert careful.violation_rate < 0.1 * bold.violation_rate
    safe = careful.failures == 0
    assert (hindsight(problem, 200, seed=0).costs[safe] <= careful.costs[safe] + 1e-9).all()
    policy, x = make(problem), [[5.0, 1.0, 0]]
    assert pickle.loads(pickle.dumps(policy))(3, x) == policy(3, x)


def test_a_high_quantile_of_demand_plans_for_more():
    problem, x = Microgrid(), np.array([[2.0, 5, 0]])
    low, high = (plan(Lookahead(problem, Quantile(level)), 0, x).costs[0] for level in (0.5, 0.9))
    assert low == 0 and high > problem.start_cost


def test_bad_input():
    with pytest.raises(rmcpc.InputError, match="theta must hold 2"):
        CycleCharging(Microgrid()).with_theta([1.0])
    with pytest.raises(rmcpc.InputError, match="Microgrid"):
        LoadFollowing(rmcpc.problems.Storage())
