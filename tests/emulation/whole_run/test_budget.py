"""Prices and budgets of failures, on problems whose risks are known exactly."""

import numpy as np
import pytest
from scipy.special import ndtr

import rmcpc
from rmcpc.emulation.whole_run import failures
from rmcpc.emulation.whole_run.chances import chances_of
from studies.references.endless_problems import Guard, Reserve, Stock

pytestmark = pytest.mark.filterwarnings("error::rmcpc.FitWarning", "error::rmcpc.ConstraintWarning")
IDLE = np.zeros((1, 1))


@pytest.fixture(autouse=True)
def fewer_simulations(monkeypatch):
    monkeypatch.setattr(failures, "DECISIONS", 10_000)
    monkeypatch.setattr(failures, "REPLICATES", 200_000)


@pytest.fixture(scope="module")
def reserve():
    return rmcpc.admissible.learn(Reserve(), seed=0)


def outcome(problem, policy, steps):
    """The exact cost and failures of so many steps."""
    controls = [(n % problem.n_steps, policy(n, IDLE)) for n in range(steps)]
    cost = sum(problem.step(n, IDLE, u, IDLE).cost[0] for n, u in controls)
    return cost, sum(problem.risk(n, IDLE, u)[0] for n, u in controls)


def test_a_price_gives_each_step_its_closed_form_reserve_and_stays_out_of_the_cost(reserve, tmp_path):
    problem = reserve.problem
    policy = rmcpc.solve(problem, reserve, failure_cost=12, seed=0, verify=False)
    levels = np.array([policy(n, IDLE)[0, 0] for n in range(8)]) / problem.sizes
    assert levels == pytest.approx(problem.levels(12), abs=0.15)
    assert ndtr(-levels).max() <= 1.05 * problem.p
    assert rmcpc.evaluate(problem, policy, 50, seed=0).cost == pytest.approx(problem.sizes @ levels)
    rmcpc.save(policy, tmp_path / "priced.rmcpc")
    loaded = rmcpc.load(tmp_path / "priced.rmcpc", Reserve())
    assert loaded.failures == policy.failures and loaded(0, IDLE) == policy(0, IDLE)


def test_a_budget_far_below_p_is_kept_at_nearly_the_least_cost(reserve, monkeypatch):
    monkeypatch.undo()  # With fewer simulations, the margin for their error would leave too much unused.
    budget = 1e-4
    policy = rmcpc.solve(reserve.problem, reserve, max_failures=budget, seed=0, verify=False)
    cost, risk = outcome(reserve.problem, policy, 8)
    assert policy.failures.holds and risk <= budget
    assert abs(policy.failures.expected - risk) < 4 * policy.failures.se
    assert cost <= 1.004 * reserve.problem.best(budget)


def test_where_no_price_fits_the_budget_two_policies_alternate():
    policy = rmcpc.solve(Guard(), max_failures=0.75, seed=0, verify=False)
    assert outcome(Guard(), policy, 20) == pytest.approx((Guard().best(0.75), 0.73))


def test_an_endless_budget_is_a_share_of_steps():
    problem = type("Guarded", (Guard,), {"period": 1})()
    policy = rmcpc.solve(rmcpc.Endless(problem, 0.5), max_failures=0.02, seed=0, verify=False)
    risk = outcome(problem, policy, 200)[1] / 200
    assert 0.018 < risk <= 0.02 and "of all steps" in repr(policy)


def test_a_budget_out_of_reach_gets_the_least_that_is_not():
    with pytest.warns(rmcpc.ConstraintWarning, match=r"cannot be met.*least found is 0\.(1|09)"):
        policy = rmcpc.solve(Guard(), max_failures=0.05, seed=0, verify=False)
    assert not policy.failures.holds and outcome(Guard(), policy, 20) == pytest.approx((40, 0.1))


@pytest.mark.parametrize(("price", "cost"), [(None, 20), (100, 40)])
def test_a_loose_budget_leaves_the_price_alone(price, cost):
    policy = rmcpc.solve(Guard(), failure_cost=price, max_failures=5, seed=0, verify=False)
    assert policy.failures.price == (price or 0) and outcome(Guard(), policy, 20)[0] == cost


def test_a_stand_ins_budget_is_measured_on_the_real_problem():
    class Small(Reserve, rmcpc.StandIn):
        n_steps = 1

        def lift(self, policy):
            return policy

    class Large(Reserve):
        n_steps, sizes = 1, 1.2 * Reserve.sizes

        def stand_in(self, seed):
            return Small()

    policy = rmcpc.solve(Large(), max_failures=0.01, seed=0, verify=False)
    assert 0.008 < outcome(Large(), policy, 1)[1] <= 0.01


def test_constraints_that_fail_together_count_once():
    class Doubled(Reserve):
        n_steps, p = 1, (0.05, 0.05)

        def step(self, n, x, u, z):
            return rmcpc.Step(x, u[:, 0], np.hstack([z - u, 2 * (z - u)]))

    u = np.array([[2.0], [3.0]])
    chances = chances_of(rmcpc.admissible.learn(Doubled(), seed=0))(0, 0 * u, u, np.zeros((2, 2)))
    assert chances == pytest.approx(ndtr(-u[:, 0]), rel=0.3)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (Stock(), {"failure_cost": 1}, "no failures"),
        (Guard(), {"failure_cost": -1}, "failure_cost must be"),
        (Guard(), {"max_failures": 0}, "above 0"),
        (rmcpc.Endless(Guard()), {"max_failures": 3}, "a share of the steps"),
    ],
)
def test_bad_options_are_refused(problem, options, message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.solve(problem, **options)
