import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog
from scipy.stats import norm
from sklearn.isotonic import IsotonicRegression

import rmcpc
from rmcpc import InputError
from rmcpc.problems import BudgetNewsvendor, WindCommitment, value_of_state
from rmcpc.search import ContextualLearner, DirichletProcess, Kernel
from rmcpc.search.contextual.marginals import Marginal, minimise_sum
from rmcpc.search.feasible_region import Region
from studies.references.search_problems import learner_error


def test_newsvendor_with_a_state():
    assert learner_error(0, variables=1000, costs=0.001, n=3_000) < 0.02


def test_dirichlet_process_weights():
    assert learner_error(0, n=600, weights=DirichletProcess(components=5)) < 0.04


def test_the_published_algorithm():
    assert learner_error(0, n=1_500, refine=False) < 0.06


@pytest.mark.parametrize("weights", [Kernel(), DirichletProcess()])
def test_weights_stay_in_the_cluster(weights):
    rng = np.random.default_rng(0)
    states = rng.normal(np.repeat([0, 10], 100), 0.5)[:, None] * [1e3, 1]
    mass = weights.fit(states, rng)(states, np.array([1e4, 10]))
    assert mass[100:].sum() > 0.99 * mass.sum()


@given(st.integers(0, 10_000))
def test_slopes_are_weighted_isotonic_regression(seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.integers(1, 10, 30).astype(float), rng.random(30) + 0.01
    gradients = x - 5 + rng.normal(0, 3, 30)
    marginal = Marginal.fit(x, gradients, weights, 0, 10)
    expected = IsotonicRegression().fit_transform(x, gradients, sample_weight=weights)
    assert (marginal(x + 0.25) - marginal(x - 0.25)) / 0.5 == pytest.approx(expected)
    assert marginal(marginal.minimiser()) == pytest.approx(marginal(np.linspace(0, 10, 41)).min())


@given(st.integers(0, 10_000))
def test_the_constrained_minimum_agrees_with_an_epigraph_program(seed):
    rng = np.random.default_rng(seed)
    marginals = [Marginal(np.linspace(1, 5, 5), np.sort(rng.normal(-1, 2, 4))) for _ in range(2)]
    row = rng.random(2) + 0.1
    limit = 2 * row.sum()
    rows, room = [[*row, 0, 0]], [limit]
    for unit, marginal in zip(np.eye(2), marginals, strict=True):
        for knot, slope in zip(marginal.knots, marginal.slopes, strict=False):
            rows.append([*slope * unit, *-unit])
            room.append(slope * knot - marginal(knot))
    expected = linprog([0, 0, 1, 1], rows, room, bounds=[(1, 5)] * 2 + [(None, None)] * 2).fun
    x = minimise_sum(marginals, Region.of([(1, 5)] * 2, ([row], [limit])))
    assert row @ x <= limit + 1e-9
    assert marginals[0](x[0]) + marginals[1](x[1]) == pytest.approx(expected, abs=1e-6)


def test_decide_explores_but_best_changes_nothing():
    asked, left_alone = (ContextualLearner([(0, 10)], seed=3) for _ in range(2))
    for state in np.random.default_rng(0).random(60):
        asked.best(0.3)
        for learner in (asked, left_alone):
            x = learner.decide(state)
            learner.observe(state, x, x - 5 * state)
    restored = pickle.loads(pickle.dumps(asked))
    assert asked.best(0.5) == asked.best(0.5) == left_alone.best(0.5) == restored.best(0.5)
    assert asked.decide(0.5) != asked.decide(0.5)
    assert 0 <= asked.best(1e6)[0] <= 10


def test_before_any_observation():
    assert list(ContextualLearner([(0, 10), (2, 4)]).best([1])) == [5, 3]
    assert list(ContextualLearner([(0, 10), (2, 4)], initial_slopes=[1, -1]).best([1])) == [0, 4]


def test_bad_input_leaves_the_learner_as_it_was():
    learner = ContextualLearner([(0, 1)])
    learner.observe([1, 2], 0.5, 1)
    for arguments, message in [
        (([1], 0.5, 1), "of 2"),
        (([1, 2], 0.5, np.nan), "NaN"),
        (([1, 2], [1, 1], 1), "length 1"),
    ]:
        with pytest.raises(InputError, match=message):
            learner.observe(*arguments)
    assert learner.n_observations == 1
    with pytest.raises(InputError, match="finite bounds"):
        ContextualLearner([(0, None)])
    with pytest.raises(InputError, match="empty"):
        ContextualLearner([(0, 1)], linear=([[1]], [-1]))


def test_shared_budget_against_its_multiplier():
    value = value_of_state(BudgetNewsvendor(), n_train=500, n_test=100, seed=0)
    assert value.gain > 5 * value.gain_se
    buying, selling = np.array([6, 4]), np.array([10, 9])

    def order(price, state):
        return norm.ppf(1 - buying * price / selling, [50 + 100 * state, 120 - 60 * state], 10)

    for state in (0.3, 0.6):
        price = brentq(lambda price, state: buying @ order(price, state) - 850, 1, 1.6666, args=(state,))
        x = value.learner.best(state)
        assert buying @ x <= 850 + 1e-6
        assert x == pytest.approx(order(price, state), rel=0.1)


def test_wind_skips_gaps_and_tests_on_later_hours():
    hours = pd.date_range("2024-01-01", periods=400, freq="h")
    series = pd.Series(np.arange(400.0), hours).drop(hours[100])
    train, test = WindCommitment(series).cases(3_000, 1_000, seed=0)
    assert len(train.states) + len(test.states) == 398 - 3
    assert (train.outcomes[:, 0] == train.states[:, 0] + 1).all() and (train.states[:, 1] == 1).all()
    assert train.outcomes.max() < test.outcomes.min()
    with pytest.raises(InputError, match="at least 200 hours"):
        WindCommitment(series[:50])


def test_wind_gains_from_the_state():
    value = value_of_state(WindCommitment.generated(), n_train=400, n_test=400, seed=0)
    assert value.gain > 3 * value.gain_se


def test_measured_wind_gains_from_the_state(measured_data):
    problem = WindCommitment(rmcpc.data.read_series(measured_data / "caiso_wind.csv", 2))
    value = value_of_state(problem, n_train=400, n_test=400, seed=0)
    assert value.gain > 3 * value.gain_se
