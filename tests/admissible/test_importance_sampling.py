import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from rmcpc.admissible.importance_sampling import TailLaw

LAWS = {
    "wide": TailLaw.wide(3, 0.01),
    "shifted": TailLaw.defending(np.full((1, 6), 0.8), np.ones((1, 6)), np.ones(1), np.eye(6)[1:]),
    "shifted the wrong way, and a band": TailLaw.defending(
        np.array([[-2.0, 0], [0, 0.3]]), np.array([[1, 1], [1, 0.01]]), np.array([1.0, 2])
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_weighted_samples_are_unbiased(name):
    law, rng = LAWS[name], np.random.default_rng(0)
    independent = law.diluted(0.5).random(200 * 256, rng)
    weighted = (
        independent.reshape(200, 256, -1),
        law.diluted(0.5).weights(independent).reshape(200, 256) / 256,
    )
    for z, weights in (law.draw_many(200, 256, rng), weighted):
        estimates = ((z.sum(axis=2) > 2 * np.sqrt(z.shape[2])) * weights).sum(axis=1)
        assert abs(estimates.mean() - ndtr(-2)) < 4 * estimates.std() / np.sqrt(200)


@given(st.floats(-6, 6), st.floats(1e-5, 3), st.floats(0.01, 1))
def test_no_weight_exceeds_the_plain_laws_part(mean, scale, share):
    law = TailLaw.defending(np.array([[mean, 0]]), np.array([[scale, 1]]), np.ones(1)).diluted(share)
    weights = law.weights(4 * np.random.default_rng(0).standard_normal((200, 2)))
    assert weights.min() >= 0 and weights.max() <= (1 + 1e-9) / law.shares[0]
