import numpy as np
import pytest

import rmcpc
from rmcpc.admissible import Adaptive, GoldStandard, learn
from rmcpc.problems import Microgrid, Robot

PROBLEM = Microgrid(n_steps=48)
STATES = np.array([[2, 0, 1], [2.5, 0.15, 1], [3, 0.4, 1], [5, 0.8, 1], [6, 1.3, 1], [7, 4, 1]], dtype=float)


def true_risks(problem, x, u, paths=200_000):
    z = np.random.default_rng(7).standard_normal((paths, problem.noise_dim))
    steps = (
        problem.step(0, np.tile(a, (paths, 1)), np.tile(b, (paths, 1)), z) for a, b in zip(x, u, strict=True)
    )
    return np.array([(step.excess > 0).mean() for step in steps]), 4 * np.sqrt(problem.p / paths)


@pytest.mark.parametrize(
    ("estimator", "least", "most"),
    [(GoldStandard(), 0.98, 1.02), (Adaptive(), 0.88, 1.02), (Adaptive(100_000), 0.7, 1.05)],
)
def test_the_edge_has_the_right_risk(estimator, least, most):
    learned = learn(PROBLEM, estimator, seed=0)
    risks, error = true_risks(PROBLEM, STATES, learned.least_control(0, STATES)[:, None])
    assert ((risks > least * 0.05 - error) & (risks < most * 0.05 + error)).all()


@pytest.mark.parametrize("budget", [10_000, 30_000, 100_000])
@pytest.mark.parametrize("problem", [PROBLEM, Microgrid(n_steps=48, p=0.001, max_discharge=2)])
def test_a_budget_is_kept(problem, budget):
    assert budget / 2 < learn(problem, Adaptive(budget), seed=1).simulations <= budget


def test_on_a_budget_a_set_with_holes_errs_on_the_safe_side():
    robot, rng = Robot(), np.random.default_rng(0)
    learned = learn(robot, Adaptive(100_000), seed=0)
    x, u = rng.uniform(0, 10, (20_000, 2)), rng.uniform(-1, 1, (20_000, 2))
    scores = learned.score(0, x, u)
    closest = np.argsort(np.where(scores <= 0, -scores, np.inf))[:40]
    risks, error = true_risks(robot, x[closest], u[closest], 10_000)
    assert risks.max() < 0.05 + error
    assert (scores <= 0).mean() > 0.6


def test_least_control_is_off_then_rises_then_runs_out():
    least = learn(PROBLEM, seed=0).least_control(0, [[-1.5, 5, 0], [4, 0, 0], [25, 5, 0]])
    assert least[0] == 0 and 4 < least[1] < 6 and np.isnan(least[2])


def test_bad_settings():
    with pytest.raises(rmcpc.InputError, match="at least 10,000"):
        Adaptive(budget=500)
    with pytest.raises(rmcpc.InputError, match="no constraint"):
        learn(Microgrid(p=None))
    with pytest.raises(rmcpc.InputError, match="must be an estimator"):
        learn(PROBLEM, Adaptive)


def test_an_edge_that_starts_from_its_neighbours_has_the_right_risk():
    problem = Microgrid.seasonal(n_steps=12, start_hour=11)
    learned, z = (
        learn(problem, seed=0),
        np.random.default_rng(7).standard_normal((100_000, problem.noise_dim)),
    )
    states = np.array([[1.5, 0, 1], [2, 0.05, 1], [2.5, 0.15, 1]])
    for n in (6, 11):
        for x, u in zip(states, learned.least_control(n, states), strict=True):
            risk = (problem.step(n, np.tile(x, (len(z), 1)), np.full((len(z), 1), u), z).excess > 0).mean()
            assert 0.75 * problem.p < risk < 1.03 * problem.p + 4 * np.sqrt(problem.p / len(z))
