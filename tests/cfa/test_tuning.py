import numpy as np
import pytest
from scipy.stats import norm

import rmcpc
from rmcpc.cfa import Constant, Lookahead, Lookup, Static
from rmcpc.problems import LoadFollowing, Microgrid, Storage
from rmcpc.search import SANG, SNG, Grid


class Newsvendor(rmcpc.Problem):
    n_steps, noise_dim, initial_state = 4, 1, [0.0]
    states = {"nothing": rmcpc.Interval(0, 1)}
    controls = {"order": rmcpc.Interval(0, 200)}

    def __init__(self, p=None):
        self.p = p

    def step(self, n, x, u, z):
        demand = 100 + 20 * z[:, 0]
        return rmcpc.Step(x, 6 * u[:, 0] - 10 * np.minimum(u[:, 0], demand), demand - u[:, 0])


class Budget(Exception):
    """A search method that only tells what it was allowed."""

    def least_calls(self, task):
        return 1

    def start(self, task):
        raise Budget(task.calls)


def order(theta):
    return lambda n, x: np.full((len(x), 1), theta[0])


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
@pytest.mark.parametrize("method", [None, SNG(batch_size=50), SANG(smoothing=2.0), Grid(41)], ids=repr)
def test_a_users_rule_reaches_the_critical_fractile(method):
    budget = 3000 if isinstance(method, SANG) else 10_000
    tuned = rmcpc.tune(Newsvendor(), order, [60.0], bounds=[(50, 150)], method=method, budget=budget, seed=0)
    assert tuned.theta[0] == pytest.approx(94.93, abs=3)
    assert tuned.search.simulations <= budget

    def cost(q):
        score = (q - 100) / 20
        return 4 * (6 * q - 10 * (q - 20 * (score * norm.cdf(score) + norm.pdf(score))))

    assert tuned.gain == pytest.approx(cost(60) - cost(tuned.theta[0]), abs=4 * tuned.gain_se)


def test_the_failure_rate_is_limited_to_p_unless_lifted():
    limited, tighter, free = (
        rmcpc.tune(Newsvendor(0.1), order, [100.0], bounds=[(50, 190)], max_failure_rate=rate, seed=1)
        for rate in (None, 0.02, 1)
    )
    assert limited.theta[0] == pytest.approx(norm.ppf(0.9, 100, 20), abs=1.5)
    assert tighter.theta[0] == pytest.approx(norm.ppf(0.98, 100, 20), abs=3)
    assert free.theta[0] == pytest.approx(94.93, abs=2)


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
def test_a_guarded_policy_is_tuned_with_its_guard_at_work():
    problem = Microgrid(n_steps=24)
    guarded = rmcpc.guard(problem, LoadFollowing(problem, 4.0), rmcpc.admissible.Logistic(), seed=0)
    tuned = rmcpc.tune(problem, guarded, budget=2000, n_paths=2000, seed=0)
    assert tuned.policy.admissible is guarded.admissible
    assert tuned.gain > 4 * tuned.gain_se
    bare = rmcpc.evaluate(problem, tuned.policy.policy, 2000, seed=0)
    assert tuned.after.violation_rate <= bare.violation_rate + 4 * bare.violation_se < problem.p


def test_static_plans_are_tried_together_as_they_would_be_alone():
    problem = Storage(n_steps=6)
    policy, x = Static(problem, Constant()), np.tile(problem.initial_state, (3, 1))
    for thetas in ([[0.9], [0.2], [0.9]], [[0.5], [0.2], [1.4]]):
        together = policy.controls_under(np.array(thetas), 4, x)
        alone = np.vstack([policy.with_theta(theta)(4, x[:1]) for theta in thetas])
        wind = [flows[:, 0] + flows[:, 3] for flows in (together, alone)]
        assert wind[0] == pytest.approx(wind[1])
        assert wind[0] == pytest.approx(np.ravel(thetas) * problem.initial_state[5])


@pytest.mark.filterwarnings("ignore::rmcpc.problems.BurnWarning")
def test_the_default_budget_allows_for_highs_late_in_a_path():
    def budget(last_price):
        problem = Storage(grid_price=[*[40] * 36, *[last_price] * 36], horizon=2)
        with pytest.raises(Budget) as seen:
            rmcpc.tune(problem, Lookahead(problem, Lookup([1, 1])), method=Budget(), seed=0)
        return seen.value.args[0]

    assert budget(-5) < budget(40) / 5


def test_an_unreachable_limit_warns():
    with pytest.warns(rmcpc.ConstraintWarning):
        rmcpc.tune(Newsvendor(0.01), order, [60.0], bounds=[(50, 100)], budget=2000, seed=0)


@pytest.mark.slow
def test_default_tuning_of_the_lookup_table_gains_97_percent_of_the_best_known():
    problem = Storage()
    tuned = rmcpc.tune(problem, Lookahead(problem, Lookup(np.ones(23))), n_paths=2, seed=0)
    # The best table gains 3,840, which is 63 more than this curve: pairing with it removes most noise.
    curve = Lookahead(problem, rmcpc.cfa.Exponential(0.6, 0.063))
    gap = rmcpc.compare(problem, {"curve": curve, "tuned": tuned.policy}, 4000, seed=0).difference("tuned")
    assert 3777 - gap.mean - 2 * gap.se > 0.97 * 3840


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
def test_a_seed_fixes_the_result_and_its_paths_are_not_those_of_evaluate():
    problem = Storage(n_steps=6)
    policy = Lookahead(problem, Constant())
    first = rmcpc.tune(problem, policy, budget=600, n_paths=50)
    again = rmcpc.tune(problem, policy, budget=600, n_paths=50, seed=first.seed)
    assert (first.theta, first.gain) == (again.theta, again.gain)
    assert first.before.cost != rmcpc.evaluate(problem, policy, 50, first.seed).cost
    assert policy.theta == [1]


def test_a_built_in_rule_meets_its_limit():
    problem = Microgrid(n_steps=48)
    tuned = rmcpc.tune(problem, LoadFollowing(problem), max_failure_rate=0.01, seed=0)
    assert tuned.after.violation_rate == pytest.approx(0.01, abs=6 * tuned.after.violation_se)
    assert tuned.gain > 4 * tuned.gain_se


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": Lookahead(Storage())}, "nothing to tune"),
        ({"policy": order}, "first theta"),
        ({"theta": [1, 1]}, "theta must hold 1"),
        ({"max_failure_rate": 0.1}, "give the problem a p"),
        ({"method": "sang"}, "method must be"),
        ({"budget": 3}, "budget"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.tune(Storage(), **{"policy": Lookahead(Storage(), Constant()), **arguments})
