import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from rmcpc.numerics.confidence import lower_bound, upper_bound


@given(st.integers(1, 10**6), st.floats(0, 1), st.booleans())
def test_flags_get_clopper_and_pearsons_interval(size, share, with_squares):
    hits = round(share * size)
    squares = hits if with_squares else None
    ours = lower_bound(hits, size, 0.025, squares), upper_bound(hits, size, 0.025, squares)
    assert ours == pytest.approx(tuple(binomtest(hits, size).proportion_ci()), rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("size", [5, 50, 500])
@pytest.mark.parametrize(("usual", "chance"), [(0.0, 0.004), (0.02, 0.01), (0.3, 0.06)])
def test_the_bounds_cover_a_mean_that_rare_ones_rule(size, usual, chance):
    rng = np.random.default_rng(0)
    draws = np.where(rng.random((1_000, size)) < chance, 1, rng.uniform(0, 2 * usual, (1_000, size)))
    sums, mean = (draws.sum(axis=1), size, 0.05, (draws**2).sum(axis=1)), chance + (1 - chance) * usual
    for missed in (upper_bound(*sums) < mean, lower_bound(*sums) > mean):
        assert missed.mean() <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 1_000)
