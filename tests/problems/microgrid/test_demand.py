import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from rmcpc import InputError
from rmcpc.problems import Microgrid, OrnsteinUhlenbeck

HEAVY = stats.t(4).ppf((np.arange(20_000) + 0.5) / 20_000)
SEASONAL = {"reversion": 0.4, "volatility": [1.0, 3.0, 0.0, 2.0], "mean": [2.0, -1.0, 0.5, 4.0]}


def step_moments(process, start, length, parts):
    decay, drift, spread = process.transition(start, length, parts)
    kept = decay ** np.arange(parts - 1, -1, -1)
    return decay**parts, kept @ drift, np.sum((kept * spread) ** 2)


@given(st.floats(0, 60), st.floats(0.05, 20), st.integers(1, 12))
def test_a_transition_is_the_integral_of_the_equation(start, length, parts):
    process, end = OrnsteinUhlenbeck(**SEASONAL), start + length

    def integrand(time):
        return (SEASONAL["volatility"][int(time // 6) % 4] * np.exp(-0.4 * (end - time))) ** 2

    edges = [start, *(hour for hour in range(6, 84, 6) if start < hour < end), end]
    variance = sum(integrate.quad(integrand, *span)[0] for span in zip(edges, edges[1:], strict=False))
    means = np.interp([start % 24, end % 24], [0, 6, 12, 18, 24], [2, -1, 0.5, 4, 2])
    decay = np.exp(-0.4 * length)
    expected = decay, means[1] - decay * means[0], variance
    assert step_moments(process, start, length, parts) == pytest.approx(expected, abs=1e-6)


def test_without_reversion_it_is_brownian_motion():
    assert step_moments(OrnsteinUhlenbeck(0, 2), 3, 0.25, 10) == pytest.approx((1, 0, 1))


def next_demand(innovations, substeps, paths=200_000):
    problem = Microgrid(
        demand=OrnsteinUhlenbeck(0.5, 2, innovations=innovations), substeps=substeps, n_steps=1
    )
    z = np.random.default_rng(3).standard_normal((paths, substeps))
    state = problem.step(0, np.tile([0.0, 5, 0], (paths, 1)), np.zeros((paths, 1)), z).state
    return state[:, 0] / (2 * np.sqrt(1 - np.exp(-0.25)))


@pytest.mark.parametrize("substeps", [1, 10])
def test_a_heavy_tail_survives_over_a_whole_step(substeps):
    demand = next_demand(7 + 3 * HEAVY, substeps)
    for p in (0.5, 0.05, 0.01, 0.001):
        share = np.mean(demand > stats.t(4).isf(p) / HEAVY.std())
        assert share == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / len(demand)))
    assert np.mean(demand > stats.norm.isf(0.001)) > 0.004


def test_a_normal_sample_changes_nothing():
    normal = stats.norm.ppf((np.arange(5_000) + 0.5) / 5_000)
    np.testing.assert_allclose(next_demand(normal, 10, 1000), next_demand(None, 10, 1000), atol=2e-3)


def test_a_step_with_no_volatility_stays_still():
    process = OrnsteinUhlenbeck(**SEASONAL, innovations=HEAVY)
    assert np.isfinite(process.shocks(process.transition(13, 1, 4), np.ones((2, 4)))).all()


def test_plain_fields_rebuild_the_process():
    process = OrnsteinUhlenbeck(**SEASONAL, innovations=HEAVY)
    plain = {
        each.name: np.array(getattr(process, each.name)).tolist()
        for each in dataclasses.fields(process)
        if each.init
    }
    transition, z = process.transition(0, 1, 3), np.array([[1.0, 2, 9]])
    for copy in (OrnsteinUhlenbeck(**plain), pickle.loads(pickle.dumps(process))):
        np.testing.assert_array_equal(copy.shocks(transition, z), process.shocks(transition, z))


@pytest.mark.parametrize(
    "wrong",
    [
        {"reversion": -1},
        {"volatility": [1, -1]},
        {"mean": [1, 2, 3]},
        {"mean": np.nan},
        {"innovations": [1, 2]},
        {"innovations": np.ones(50)},
    ],
)
def test_bad_parameters_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        OrnsteinUhlenbeck(**SEASONAL | wrong)
