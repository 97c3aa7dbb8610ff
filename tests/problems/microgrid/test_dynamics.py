import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmcpc
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck
from studies.references import plain_microgrid


def test_a_step_is_the_plain_numpy_one():
    rng = np.random.default_rng(0)
    x = np.column_stack(
        [rng.uniform(-8, 8, 999), rng.uniform(0, 10, 999) ** 2 / 10, rng.integers(2, size=999)]
    )
    u = rng.uniform(1, 10, 999) * rng.integers(2, size=999)
    demand, charge, failed = plain_microgrid.simulate(x[:, 0], x[:, 1], u, np.random.default_rng(1))
    step = Microgrid().step(0, x, u[:, None], np.random.default_rng(1).standard_normal((10, 999)).T)
    np.testing.assert_allclose(step.state, np.column_stack([demand, charge, u > 0]), atol=1e-12)
    np.testing.assert_array_equal(step.excess > 0, failed)
    np.testing.assert_allclose(step.cost, 0.25 * u**0.9 + 5 * (u > 0) * (1 - x[:, 2]))


@pytest.mark.parametrize(("demand", "charge", "excess"), [(2, 5 - 0.5 / 0.8, -4), (-2, 5 + 0.5 * 0.9, -8)])
def test_losses_fall_on_the_way_in_and_out(demand, charge, excess):
    problem = Microgrid(
        demand=OrnsteinUhlenbeck(0.5, 0, demand), charge_efficiency=0.9, discharge_efficiency=0.8
    )
    step = problem.step(0, np.array([[demand, 5, 0]]), np.zeros((1, 1)), np.zeros((1, 10)))
    assert (step.state[0, 1], step.excess[0]) == pytest.approx((charge, excess))


@given(st.integers(0, 2**32), st.floats(0, 0.9), st.floats(0.5, 1))
def test_the_charge_keeps_between_its_floor_and_the_capacity(seed, floor, efficiency):
    rng = np.random.default_rng(seed)
    problem = Microgrid(
        n_steps=1, min_soc=floor, charge_efficiency=efficiency, discharge_efficiency=efficiency
    )
    x = np.column_stack([rng.uniform(-9, 9, 50), rng.uniform(10 * floor, 10, 50), np.ones(50)])
    charge = problem.step(0, x, rng.uniform(1, 10, (50, 1)), rng.standard_normal((50, 10))).state[:, 1]
    assert ((charge > 10 * floor - 1e-9) & (charge <= 10)).all()


def test_a_run_split_in_two_pays_one_start():
    def on(n, x):
        return np.full((len(x), 1), 3.0)

    z = np.random.default_rng(0).standard_normal((1, 8, 10))
    first = rmcpc.evaluate(Microgrid.seasonal(n_steps=4, start_hour=12), on, noise=z[:, :4], record=True)
    rest = Microgrid.seasonal(n_steps=4, start_hour=13, initial_state=first.paths.states[0, -1])
    second = rmcpc.evaluate(rest, on, noise=z[:, 4:], record=True)
    whole = rmcpc.evaluate(Microgrid.seasonal(n_steps=8, start_hour=12), on, noise=z, record=True)
    assert first.cost + second.cost == pytest.approx(5 + 2 * 3**0.9)
    np.testing.assert_allclose(second.paths.states[0, -1], whole.paths.states[0, -1])


@pytest.mark.parametrize(
    "setting",
    [{"p": 1.2}, {"capacity": -1}, {"min_output": 11}, {"dt": 0}, {"charge_efficiency": 1.5}, {"min_soc": 1}],
)
def test_bad_parameters_are_named(setting):
    ((name, value),) = setting.items()
    with pytest.raises(rmcpc.InputError, match=f"{name} .*{value}"):
        Microgrid(**setting)
