import numpy as np
import pytest

from rmcpc.emulation.backward.value_fits import fit_values


@pytest.mark.parametrize(
    "value",
    [lambda x: x[:, 0] ** -2 * x[:, 1] ** -0.5, lambda x: -np.log(x).sum(axis=1), lambda x: np.exp(-x[:, 0])],
    ids=["a power law", "a logarithm", "an exponential"],
)
def test_a_steep_value_is_followed_where_it_is_worst(value):
    sites, worst = np.random.default_rng(0).uniform(0.01, 10, (600, 2)), np.array([[0.1, 0.1], [0.3, 5.0]])
    assert fit_values(sites, value(sites), 12)(worst) == pytest.approx(value(worst), rel=0.01)


def test_a_fit_on_logarithms_is_finite_and_high_at_zero_and_below():
    sites = np.random.default_rng(0).uniform(0.1, 10, (300, 1))
    beyond = fit_values(sites, sites[:, 0] ** -2, 12)(np.array([[0.0], [-1.0]]))
    assert ((beyond > 100) & (beyond < 1e6)).all()
