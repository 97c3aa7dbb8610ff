"""The cost of an endless run, against sums that are known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import rmcpc
from rmcpc.evaluation.horizon import Horizon
from studies.references.endless_problems import Guard, Stock

pytestmark = pytest.mark.filterwarnings("error::rmcpc.FitWarning")


class Drifter(rmcpc.Problem):
    """An autoregression from zero, at a cost of its square."""

    n_steps, noise_dim, initial_state = 1, 1, [0.0]
    states, controls = {"x": rmcpc.Interval(-200, 200)}, {"u": rmcpc.Finite([0])}

    def __init__(self, kept):
        self.kept = kept

    def step(self, n, x, u, z):
        return rmcpc.Step(self.kept * x + z, x[:, 0] ** 2)


def idle(n, x):
    return np.zeros((len(x), 1))


@given(
    st.lists(st.floats(-10, 10), min_size=1, max_size=30),
    st.one_of(st.just(1.0), st.floats(0.05, 0.999999)),
    st.one_of(st.none(), st.integers(30, 200)),
)
def test_a_periodic_cost_is_summed_exactly_however_the_run_is_cut(costs, discount, steps):
    problem, powers = Drifter(0), discount ** np.arange(len(costs))
    problem.n_steps = len(costs)
    horizon = Horizon.of(rmcpc.Endless(problem, discount), steps)
    total = np.mean(costs) if discount == 1 else powers @ costs / (1 - discount ** len(costs))
    found = horizon.weights @ np.resize(costs, horizon.steps)
    assert found == pytest.approx(total, abs=1e-7 * horizon.weights.sum())


@pytest.mark.parametrize("discount", [0.9, 0.99999, 1])
def test_the_stock_costs_its_closed_form(discount):
    optimum, best = Stock().best(discount)
    report = rmcpc.evaluate(rmcpc.Endless(Stock(), discount), best, 300, seed=0)
    assert abs(report.cost - optimum) < 4 * report.cost_se < 0.01 * optimum


def test_the_run_grows_until_a_slow_state_has_forgotten_its_start():
    endless = rmcpc.Endless(Drifter(0.999))
    report = rmcpc.evaluate(endless, idle, 1_000, seed=0)
    assert report.n_steps > 500 and abs(report.cost - 1 / (1 - 0.999**2)) < 4 * report.cost_se
    with pytest.warns(rmcpc.FitWarning, match="'idle'.*still drifting after 200 steps"):
        assert not rmcpc.compare(endless, {"idle": idle}, 1_000, seed=0, n_steps=200)["idle"].settled


def test_replayed_noise_may_have_any_length():
    noise = np.full((2, 60, 1), ndtri(0.99))
    noise[:, 40:] = 0
    report = rmcpc.evaluate(rmcpc.Endless(Guard()), idle, noise=noise, record=True)
    assert report.paths.failures.sum() == 2 * 40
    assert (report.warm_up, report.violation_rate, report.cost) == (40, 0, pytest.approx(1))


def test_only_an_endless_problem_takes_a_length_and_that_of_a_period_or_more():
    with pytest.raises(rmcpc.InputError, match="wrap it in rmcpc.Endless"):
        rmcpc.evaluate(Guard(), idle, n_steps=50)
    with pytest.raises(rmcpc.InputError, match="at least 20"):
        rmcpc.evaluate(rmcpc.Endless(Guard()), idle, n_steps=19)


def test_the_share_of_runs_with_any_failure():
    report = rmcpc.evaluate(Guard(), idle, 5_000, seed=0)
    assert abs(report.any_failure_rate - (1 - 0.96**20)) < 4 * report.any_failure_se < 0.03
    assert f"{100 * report.any_failure_rate:.3g}% of runs" in repr(report)


def test_tuning_minimises_the_long_run_cost_and_not_the_first_periods():
    class Pulled(Drifter):
        controls = {"u": rmcpc.Interval(-500, 500)}

        def step(self, n, x, u, z):
            return rmcpc.Step(x + u + z, x[:, 0] ** 2 + u[:, 0] ** 2)

    endless = rmcpc.Endless(Pulled(1), 0.5)
    tuned = rmcpc.tune(
        endless, lambda gain: lambda n, x: -gain * x, [1.0], bounds=[(0, 1.5)], budget=300, seed=0
    )
    assert tuned.theta == pytest.approx(np.sqrt(2) - 1, abs=0.08)  # The discounted Riccati gain.
