import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmcpc
from rmcpc.problems import CycleCharging, LoadFollowing, Microgrid, OrnsteinUhlenbeck, SiteMicrogrid

STEADY = OrnsteinUhlenbeck(0, 0, 2.0)
HOME = {"max_output": 0, "import_limit": 3, "dt": 1, "substeps": 1, "demand": STEADY}


@given(st.integers(0, 1000), st.integers(1, 5))
def test_it_moves_as_the_published_microgrid_and_adds_wear(seed, parts):
    rng = np.random.default_rng(seed)
    demand = OrnsteinUhlenbeck(0.4, [1, 2, 3], [0, 4, -1], rng.exponential(size=50))
    shared = {"demand": demand, "substeps": parts, "min_soc": 0.2, "discharge_efficiency": 0.9, "dt": 1}
    x, u = (
        rng.uniform([-8, 0, 0], [8, 10, 2], (300, 3)) // [1e-3, 1e-3, 1] * [1e-3, 1e-3, 1],
        rng.choice([0.0, 3], (300, 1)),
    )
    z = rng.standard_normal((300, parts))
    published, worn = (
        each.step(7, x, u, z) for each in (Microgrid(**shared), SiteMicrogrid(**shared, wear_cost=2))
    )
    np.testing.assert_allclose(worn.state, published.state, atol=1e-9)
    np.testing.assert_allclose(worn.excess, published.excess, atol=1e-9)
    net = 2 * 0.9 * np.maximum(x[:, 1] - worn.state[:, 1], 0)
    assert (worn.cost - published.cost >= net - 1e-9).all()
    assert parts > 1 or worn.cost - published.cost == pytest.approx(net, abs=1e-9)


@pytest.mark.parametrize(
    ("demand", "charge", "set_point", "after", "cost", "fails"),
    [
        (2, 5, 3, 6, 0.9, False),  # The battery takes what is bought beyond the demand.
        (2, 0.5, 0, 0, 0.45, False),  # The grid gives what the battery lacks,
        (5, 1, 0, 0, 0.9, True),  # up to its limit.
        (-4, 9, 3, 10, -0.1, False),  # A surplus is exported, up to the limit.
        (0, 5, -2, 3, -0.1, False),
    ],
)
def test_a_grid_by_hand(demand, charge, set_point, after, cost, fails):
    home = SiteMicrogrid(**HOME, export_limit=2, price=[0.1, 0.3], export_price=0.05)
    step = home.step(13, np.array([[demand, charge, 0.0]]), np.array([[set_point]]), np.zeros((1, 1)))
    assert (step.state[0, 1], step.cost[0], step.excess[0] > 0) == pytest.approx((after, cost, fails))


def test_a_step_that_spans_two_prices_pays_their_mean():
    home = SiteMicrogrid(**HOME | {"dt": 3}, price=[1, 2, 4], start_hour=1)
    assert home.prices(np.array([0, 2, 7]))[0] == pytest.approx([1, 5 / 3, 3])


def test_rules_and_plans_follow_the_tariff():
    """2 kW for a day, from empty. The least cost stores 10 kWh at 0.1, and pays 0.02 in wear for each."""
    home = SiteMicrogrid(**HOME, price=[0.1, 0.3], wear_cost=0.02, initial_soc=0, n_steps=24)
    least = 0.1 * 34 + 0.3 * 14 + 0.02 * 10
    policies = LoadFollowing(home, 0), CycleCharging(home, 0, 1), rmcpc.cfa.Lookahead(home)
    costs = [rmcpc.evaluate(home, policy, 2, seed=0).cost for policy in policies]
    assert costs == pytest.approx([0.1 * 24 + 0.3 * 24, least, least])
    assert rmcpc.cfa.hindsight(home, 1).cost == pytest.approx(least)


def test_a_plan_follows_a_fuel_curve_that_dips():
    """With no battery, 2 kW must be generated, at 0.5 litres an hour where the chord gives 1.2."""
    curve = [[1, 0.4], [2, 0.5], [10, 7.6]]
    site = SiteMicrogrid(demand=STEADY, capacity=0, n_steps=4, fuel_curve=curve, fuel_price=3, start_cost=1)
    assert rmcpc.cfa.hindsight(site, 1).cost == pytest.approx(1 + 3 * 0.5)
    assert rmcpc.evaluate(site, LoadFollowing(site, 0), 2, seed=0).cost == pytest.approx(1 + 3 * 0.5)
