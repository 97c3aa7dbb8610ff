import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmcpc
from rmcpc.regressors import Bends, Interpolation, Spline


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_a_quadratic_is_recovered(seed, dim):
    rng = np.random.default_rng(seed)
    sites, form = rng.random((1_100, dim)), rng.standard_normal((dim, dim))
    values = 1e6 + np.einsum("si,ij,sj->s", sites, form, sites)
    np.testing.assert_allclose(
        Spline().fit(sites[100:], values[100:]).predict(sites[:100]), values[:100], rtol=0, atol=1e-4
    )


def test_kinks_are_followed_and_noise_is_not():
    rng = np.random.default_rng(0)
    sites, fresh = rng.random((2, 3_000, 4))
    kinked = Spline().fit(sites, abs(sites - 0.4).sum(axis=1)).predict(fresh)
    assert (kinked - abs(fresh - 0.4).sum(axis=1)).std() < 0.02
    # Fitting pure noise with the 15 quadratic terms alone gives √(15 / 3000); all 154 would give three times that.
    assert Spline().fit(sites, rng.standard_normal(3_000)).predict(fresh).std() < 2 * np.sqrt(15 / 3_000)


def test_interpolation_refuses_scattered_sites():
    with pytest.raises(rmcpc.InputError, match="full grid"):
        Interpolation().fit(np.random.default_rng(0).random((50, 2)), np.zeros(50))


def test_bends_follow_an_oblique_kink_that_a_spline_cannot():
    sites = np.random.default_rng(4).random((4_000, 6))
    values = 1e6 + 1e3 * (abs(sites.sum(axis=1) - 3) + np.maximum(sites[:, 0] - sites[:, 4], 0))
    bends, spline = (
        np.std(each.fit(sites[1_000:], values[1_000:]).predict(sites[:1_000]) - values[:1_000])
        for each in (Bends(), Spline())
    )
    assert bends < 0.05 * values.std() and bends < spline / 4


def test_bends_reproduce_a_quadratic_exactly_and_an_exponential_closely():
    sites, fresh = np.split(np.random.default_rng(5).uniform(0, 1, (1_200, 3)), 2)
    for function, error in [
        (lambda x: (x @ [1, -2, 3]) ** 2 + 1, 1e-7),
        (lambda x: np.exp(x @ [1, -2, 1]), 5e-3),
    ]:
        misses = Bends().fit(sites, function(sites)).predict(fresh) / function(fresh) - 1
        assert np.sqrt(np.mean(misses**2)) < error
