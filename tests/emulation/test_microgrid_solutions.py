import numpy as np
import pytest

import rmcpc
from rmcpc.problems import CycleCharging, DemandResponse, Microgrid, OrnsteinUhlenbeck
from studies.references.grid_optima import Optimum

SHORT = Microgrid(n_steps=48, capacity=6, initial_state=[1, 1, 0])


@pytest.fixture(scope="module")
def policy():
    return rmcpc.solve(SHORT, seed=0)


def extra_cost(problem, policy, other_problem, other):
    """The mean and standard error of the paired difference, as shares of the other's cost."""
    ours, theirs = rmcpc.evaluate(problem, policy, 10_000, 1), rmcpc.evaluate(other_problem, other, 10_000, 1)
    extra = (ours.costs - theirs.costs) / theirs.cost
    return extra.mean(), extra.std() / 100


def assert_keeps_its_promise(problem, policy):
    risk = rmcpc.audit(problem, policy, 500, seed=2, decisions=4_000).risk
    assert risk.above[1.05].low <= 0.001
    assert risk.above[1.2].low <= 0.0001


@pytest.mark.parametrize(("p", "optimum"), [(0.05, 25.70), (0.01, 26.45)])
def test_the_papers_case_reaches_the_known_optimum(p, optimum):
    problem = Microgrid(p=p)
    report = rmcpc.evaluate(problem, rmcpc.solve(problem, seed=0), 40_000, seed=1)
    assert abs(report.cost - optimum) < 0.005 * optimum + 3 * report.cost_se


def test_within_half_a_percent_of_a_dynamic_program(policy):
    extra, error = extra_cost(SHORT, policy, SHORT, Optimum(SHORT, (81, 61), 32, 2**14))
    assert abs(extra) < 0.005 + 3 * error
    assert_keeps_its_promise(SHORT, policy)


def test_units_do_not_matter(policy):
    watts = Microgrid(
        n_steps=48,
        capacity=6e3,
        max_charge=6e3,
        max_discharge=6e3,
        min_output=1e3,
        max_output=1e4,
        fuel_price=1e-3**0.9,
        demand=OrnsteinUhlenbeck(0.5, 2e3),
        initial_state=[1e3, 1e3, 0],
    )
    extra, error = extra_cost(watts, rmcpc.solve(watts, seed=0), SHORT, policy)
    assert abs(extra) < 0.0005 + 4 * error


def test_the_same_seed_gives_the_same_policy_on_any_number_of_workers():
    problem = Microgrid.seasonal(n_steps=3, start_hour=12)
    x = np.random.default_rng(0).uniform([-2, 0, 1], [3, 2, 1], (500, 3))
    first = rmcpc.solve(problem)
    np.testing.assert_array_equal(rmcpc.solve(problem, seed=first.seed, n_jobs=2)(0, x), first(0, x))
    assert (rmcpc.solve(problem, seed=first.seed + 1)(0, x) != first(0, x)).any()


@pytest.mark.parametrize("promised", [True, False])
def test_where_every_control_fails_it_runs_at_full_output_and_says_so(promised):
    problem = Microgrid(
        n_steps=4, max_output=5, demand=OrnsteinUhlenbeck(0.5, 2, 20), initial_state=[20, 0, 0]
    )
    problem.larger_is_safer = promised
    with pytest.warns(rmcpc.ConstraintWarning, match="could not be met"):
        report = rmcpc.evaluate(problem, rmcpc.solve(problem, seed=0), 200, seed=1, record=True)
    assert (report.paths.controls == 5).all()
    assert report.infeasible_rate == 1
    assert "could not be met" in str(report)


def test_states_outside_the_box_are_judged_as_they_are(policy):
    x = np.array([[8.6, 0.0, 1], [20.0, 6.0, 0], [-30.0, 0.0, 0]])
    controls, infeasible = policy.decide(3, x)
    assert infeasible.tolist() == [False, True, False]
    assert controls[1:, 0].tolist() == [10, 0]
    z = np.random.default_rng(0).standard_normal((40_000, 10))
    risk = (SHORT.step(3, x[[0] * len(z)], controls[[0] * len(z)], z).excess > 0).mean()
    assert risk < 0.05 + 3 * np.sqrt(0.05 / len(z))


def test_it_says_when_the_constraint_binds(policy):
    assert policy.binds(5, [[3.0, 0.0, 0], [-3.0, 5.0, 0]]).tolist() == [True, False]


@pytest.mark.parametrize(("price", "most"), [(100, 0.0), (1.5, -0.02)])
def test_a_second_control_never_costs_more(policy, price, most):
    problem = DemandResponse(n_steps=48, capacity=6, initial_state=[1, 1, 0], shed_price=price)
    both = rmcpc.solve(problem, seed=0)
    extra, error = extra_cost(problem, both, SHORT, policy)
    assert extra < most + 4 * error
    assert_keeps_its_promise(problem, both)


def test_a_guard_makes_a_reckless_rule_safe_and_leaves_a_safe_one_alone(policy):
    def never(n, x):
        return np.zeros((len(x), 1))

    assert rmcpc.evaluate(SHORT, never, 500, 1).violation_rate > 0.1
    assert_keeps_its_promise(SHORT, rmcpc.guard(SHORT, never, policy.admissible))
    x = np.array([[-3.0, 5.0, 1], [0.0, 2.0, 1]])
    rule = CycleCharging(SHORT)
    np.testing.assert_array_equal(rmcpc.guard(SHORT, rule, policy.admissible)(0, x), rule(0, x))


def test_an_emulator_is_nearly_as_cheap_and_as_safe(policy):
    emulator = rmcpc.emulate(policy, 4_000, seed=0)
    extra, error = extra_cost(SHORT, emulator, SHORT, policy)
    assert extra < 0.01 + 3 * error
    assert_keeps_its_promise(SHORT, emulator)


def test_a_set_learned_for_another_problem_is_refused(policy):
    with pytest.raises(rmcpc.InputError, match="learned for"):
        rmcpc.solve(Microgrid(n_steps=48, capacity=6, initial_state=[1, 1, 0], p=0.01), policy.admissible)
    with pytest.raises(rmcpc.InputError, match="learned for"):
        rmcpc.solve(
            Microgrid(n_steps=48, capacity=6, initial_state=[1, 1, 0], max_discharge=3), policy.admissible
        )


def test_days_share_their_simulations_as_far_as_memory_allows(monkeypatch):
    problem = Microgrid(n_steps=8, dt=6, demand=rmcpc.problems.OrnsteinUhlenbeck(0.5, 1, mean=[0, 1, 2, 1]))
    learned, start = rmcpc.admissible.learn(problem, seed=0), [problem.initial_state]
    kept, threaded = (rmcpc.solve(problem, learned, seed=0, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert kept.value(0, start) == threaded.value(0, start) and kept.simulations == threaded.simulations
    monkeypatch.setattr("rmcpc.emulation.backward.tables.CACHE_BYTES", 1)
    afresh = rmcpc.solve(problem, learned, seed=0)
    assert afresh.simulations["continuation"] > 2 * kept.simulations["continuation"]
    assert afresh.value(0, start) == pytest.approx(kept.value(0, start), rel=0.02)
