import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from rmcpc.admissible.importance_sampling import TailLaw
from rmcpc.admissible.tails.failure_search import extremes, improved_law

P = 2e-3
FAILURES = {
    "both tails": lambda z: np.abs(z[:, 0]) > -ndtri(P / 2),
    "a middle band": lambda z: (z[:, 1] > ndtri(0.3)) & (z[:, 1] < ndtri(0.3 + P)),
    "any of four noises": lambda z: z.max(axis=1) > ndtri((1 - P) ** 0.25),
    "two at once": lambda z: (z[:, 0] < ndtri(P**0.5)) & (z[:, 3] < ndtri(P**0.5)),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_law_that_points_the_wrong_way_learns_where_failures_are(name):
    fails, rng = FAILURES[name], np.random.default_rng(0)
    law = TailLaw.defending(np.array([[3.0, 0, 0, 0]]), np.ones((1, 4)), np.ones(1))
    law = improved_law(lambda cases, z: fails(z)[:, None] / P, np.arange(1), law, P, 200_000, rng).law
    z, weights = law.draw_many(20, 2_048, rng)
    risks = (fails(z.reshape(-1, 4)).reshape(20, -1) * weights).sum(axis=1) / P
    assert risks.std() < 0.1  # Plain sampling has 0.5.
    assert abs(risks.mean() - 1) < 4 * risks.std() / np.sqrt(20) + 0.005


def test_screening_finds_the_one_case_in_thousands_that_differs():
    gaps = np.full(3_000, -ndtri(P))
    gaps[[1_234, 77]] += [-0.15, 0.15]
    assert ndtr(-gaps[1_234]) < 1.7 * P
    law = TailLaw.defending(np.array([[3.0]]), np.ones((1, 1)), np.ones(1))

    def harm_at(cases, z):
        return (z > gaps[cases, None]) / P

    rng = np.random.default_rng(0)
    assert 1_234 in extremes(harm_at, np.arange(3_000), law, 4, rng)
    assert 77 in extremes(harm_at, np.arange(3_000), law, 4, rng, safest=True)
