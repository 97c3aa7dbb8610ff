import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rmcpc.emulation.expected_values import Extended
from rmcpc.regressors import Bends


def extended(function, rng):
    sites = rng.uniform(-1, 1, (200, 2))
    return Extended(Bends().fit(sites, function(sites)), sites.min(axis=0), sites.max(axis=0))


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_a_bowl_goes_on_exactly_and_a_dome_never_falls(seed):
    def bowl(x):
        return (x**2) @ [1.0, 3.0]

    rng = np.random.default_rng(seed)
    far, dome = 30 * rng.standard_normal((50, 2)), extended(lambda x: -bowl(x), rng)
    np.testing.assert_allclose(extended(bowl, rng)(far), bowl(far), rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(dome(far), -bowl(np.clip(far, dome.low, dome.high)), atol=1e-8)
