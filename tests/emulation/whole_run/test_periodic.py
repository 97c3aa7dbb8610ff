"""Endless solves, against closed forms and exact policy iteration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmcpc
from rmcpc.emulation.whole_run import periodic
from rmcpc.emulation.whole_run.endings import MOST_LEVERAGE, mixing_weights
from studies.references.control_problems import Growth, Linear
from studies.references.endless_problems import Cracking, Guard, Machine, Stock, Upgrade, riccati

pytestmark = pytest.mark.filterwarnings("error::rmcpc.FitWarning")


class Shifts(rmcpc.Problem):
    """One unit is used in each third step, and is cheapest to make just after that: it must be kept over the end."""

    n_steps, noise_dim, initial_state = 3, 0, [0.0]
    states, controls = {"held": rmcpc.Finite([0, 1])}, {"make": rmcpc.Finite([0, 1])}

    def step(self, n, x, u, z):
        held = np.maximum(x, u)
        return rmcpc.Step(held * (n != 1), [5, 6, 1][n] * u[:, 0] + 20 * (n == 1) * (1 - held[:, 0]))

    def terminal_cost(self, x):
        return 1000 * x[:, 0]


@pytest.fixture(scope="module")
def growth():
    return rmcpc.solve(rmcpc.Endless(Growth(1), 0.96), seed=0)


def test_the_growth_model_saves_its_closed_form_share_at_any_step(growth):
    outputs = np.array([[0.4], [0.55], [1.0]])
    assert growth(0, outputs) == pytest.approx(0.384, abs=2e-3)
    assert (growth(10**12, outputs) == growth(0, outputs)).all()
    assert growth.value(7, [[1.0]]) == pytest.approx(27.0287, rel=1e-4)
    assert growth.settling.settled and len(growth.continuations) == 1
    with pytest.raises(rmcpc.InputError, match="at least 0"):
        growth(-1, outputs)


def test_a_saved_policy_needs_its_own_problem_and_discount(growth, tmp_path):
    rmcpc.save(growth, path := tmp_path / "growth.rmcpc")
    for problem in (Growth(1), rmcpc.Endless(Growth(1), 0.96)):
        loaded = rmcpc.load(path, problem)
        assert loaded.value(500, [[0.7]]) == growth.value(0, [[0.7]]) and loaded.problem.discount == 0.96
    with pytest.raises(rmcpc.InputError, match="discount=0.96"):
        rmcpc.load(path, rmcpc.Endless(Growth(1), 0.9))


@pytest.mark.parametrize(
    ("problem", "discount"), [(Cracking(), 1), (Machine(1, levels=30), 0.999), (Upgrade(), 0.9995)]
)
def test_cycles_and_late_payoffs_reach_the_exact_optimum(problem, discount):
    endless, optimum = rmcpc.Endless(problem, discount), problem.best(discount)[0]
    policy = rmcpc.solve(endless, seed=0)
    assert rmcpc.evaluate(endless, policy, 2, seed=0).cost == pytest.approx(optimum, rel=2e-4)
    assert policy.settling.cost == pytest.approx(optimum, rel=2e-3)


def test_a_problems_own_discount_is_not_read():
    optimum, best = Stock().best(1)
    policy, stocks = rmcpc.solve(rmcpc.Endless(Stock()), seed=0), np.array([[-1.0], [2.0]])
    assert policy(3, stocks) == pytest.approx(best(3, stocks), abs=0.05)
    assert policy.settling.cost == pytest.approx(optimum, rel=2e-3)


def test_stock_is_kept_over_the_end_of_the_period():
    endless = rmcpc.Endless(Shifts())
    policies = {"finite": rmcpc.solve(Shifts(), seed=0), "endless": rmcpc.solve(endless, seed=0)}
    table = rmcpc.compare(endless, policies, 2, seed=0)
    assert (table["finite"].cost, table["endless"].cost) == pytest.approx((5 / 3, 1 / 3))
    # Holding a unit at the start saves making it at 5; the values of a later step follow by the recursion.
    assert policies["endless"].value(3, [[0.0], [1.0]]) == pytest.approx([0, -5], abs=1e-5)
    assert policies["endless"].value(2, [[0.0]]) == pytest.approx(1 - 1 / 3 - 5, abs=1e-5)


def test_regression_reaches_the_riccati_gain():
    problem = Linear()
    problem.declare(np.diag([0.5, 0.4, 0.3]) + 0.1, np.ones((3, 1)), 0.2, 1.0, [1.0, 0.0, -1.0], 1, 20, 10)
    (optimum, best), states = riccati(problem, 0.9), np.array([[1.0, 0.0, -1.0], [0.2, 0.2, 0.3]])
    policy = rmcpc.solve(rmcpc.Endless(problem, 0.9), seed=0, effort=0.25)
    assert policy(40, states) == pytest.approx(best(40, states), abs=0.01)
    assert policy.settling.cost == pytest.approx(optimum, rel=5e-3)


def test_values_that_never_settle_give_a_warning(monkeypatch):
    class Fork(Upgrade):
        """The first step's luck fixes the cost of every later one."""

        noise_dim, states = 1, {"branch": rmcpc.Finite([0, 1, 2])}

        def step(self, n, x, u, z):
            return rmcpc.Step(np.where(x == 0, 1 + (z > 0), x), x[:, 0])

    monkeypatch.setattr(periodic, "REACHES", (16, 16))
    with pytest.warns(rmcpc.FitWarning, match="not settled"):
        assert not rmcpc.solve(rmcpc.Endless(Fork()), seed=0).settling.settled


def test_a_finite_problems_set_serves_the_endless_one():
    class Tight(Guard):
        n_steps, p = 2, 0.01

    endless, learned = rmcpc.Endless(Tight(), 0.5), rmcpc.admissible.learn(Tight(), seed=0)
    policy = rmcpc.solve(endless, learned, seed=0)
    assert policy.certificate.holds and policy.binds(99, [[0.0]]) and policy(99, [[0.0]]) == 1
    assert rmcpc.guard(endless, lambda n, x: 0 * x, learned)(99, [[0.0]]) == 1
    assert rmcpc.audit(endless, lambda n, x: 0 * x, 2, seed=0, reference=learned, decisions=0).w_freq == 1


@given(st.floats(0.5, 0.99), st.integers(0, 100))
def test_mixing_cancels_a_creeping_mode(rate, seed):
    iterates = np.outer(rate ** np.arange(33, 0, -1), np.random.default_rng(seed).standard_normal(20))
    weights = mixing_weights(iterates[:-1] - iterates[1:])
    assert weights.sum() == pytest.approx(1) and np.abs(weights).sum() <= MOST_LEVERAGE
    assert np.abs(weights @ iterates[:-1]).max() < 1e-4


@pytest.mark.parametrize("discount", [0, -0.5, 1.01, np.nan, "0.9", True])
def test_a_bad_discount_is_refused(discount):
    with pytest.raises(rmcpc.InputError, match="discount must be"):
        rmcpc.Endless(Stock(), discount)


def test_an_edit_of_the_wrapped_problem_is_seen():
    endless = rmcpc.Endless(problem := Guard())
    problem.p = 0.001
    assert endless.p == 0.001


def test_only_a_problem_that_ends_can_be_made_endless():
    with pytest.raises(rmcpc.InputError, match="already endless"):
        rmcpc.Endless(rmcpc.Endless(Stock()))
    with pytest.raises(rmcpc.InputError, match="instance"):
        rmcpc.Endless(Stock)
