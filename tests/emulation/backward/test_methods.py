import warnings

import numpy as np
import pytest

import rmcpc
from rmcpc import Finite, Interval, Step
from studies.references.constrained_problems import Cliff, Rotated
from studies.references.control_problems import Hydro, Masses, Pendulums, Portfolio, widened
from studies.references.fresh_problems import BasketPut, Shaky
from studies.references.known_answers import LeadTime
from studies.references.restated import Rescaled, Widened
from studies.references.separable_problems import SEPARABLE, Part, Together


def shortened(problem, n_steps):
    problem.n_steps = n_steps
    return problem


def assert_near_the_optimum(problem, most, n_paths=500, restate=lambda problem: problem, **settings):
    """It must be so near on common paths, and must not say otherwise."""
    posed = restate(problem)
    with warnings.catch_warnings(action="error", category=rmcpc.FitWarning):
        policy = rmcpc.solve(posed, seed=0, verify=False, **settings)
    optimum, best = problem.exact()
    costs = rmcpc.evaluate(posed, policy, n_paths, seed=1).costs / getattr(posed, "cost_unit", 1)
    gaps = (costs - rmcpc.evaluate(problem, best, n_paths, seed=1).costs) / abs(optimum)
    assert gaps.mean() < most + 3 * gaps.std() / np.sqrt(n_paths) < 3 * most


def test_generous_intervals_are_limits_and_not_the_scale():
    assert_near_the_optimum(widened(Masses(1, 1, n_steps=6), 1_000, 1_000), 1e-3)


def test_generous_intervals_do_not_lose_an_exponential_value():
    assert_near_the_optimum(shortened(Portfolio(4), 2), 0.01, 300, Widened, effort=0.3)


def test_units_play_no_part():
    assert_near_the_optimum(Masses(2, 2, n_steps=5), 1e-3, restate=Rescaled)


def test_a_system_that_is_unstable_without_control():
    assert_near_the_optimum(Pendulums(2, n_steps=16), 0.01, 200, effort=0.5)


@pytest.mark.parametrize(
    "problem", [shortened(Portfolio(4), 2), shortened(Shaky(), 8)], ids=["portfolio", "regulator"]
)
def test_a_control_that_scales_the_noise(problem):
    assert_near_the_optimum(problem, 0.01, 300, effort=0.3)


def test_reservoirs_that_spill_and_a_cost_with_kinks_in_their_sum():
    assert_near_the_optimum(shortened(Hydro(3), 9), 0.01, effort=0.3)


def test_two_controls_slide_along_a_constraint_across_them():
    assert_near_the_optimum(shortened(Rotated(2, 0.01), 2), 0.02)


def test_stopping_on_a_payoff_that_is_no_quadratic():
    assert_near_the_optimum(shortened(BasketPut(), 6), 0.01, 40_000, effort=0.3)


def test_effort_buys_more_work_and_no_worse_a_policy():
    problem = LeadTime(3, n_steps=6)
    less, more = (rmcpc.solve(problem, seed=0, effort=effort) for effort in (0.25, 1))
    assert 3 < more.simulations["continuation"] / less.simulations["continuation"] < 6
    extra = np.subtract(*(rmcpc.evaluate(problem, each, 2_000, seed=1).costs for each in (more, less)))
    assert extra.mean() < 1e-3 * problem.answer + 3 * extra.std() / np.sqrt(len(extra))


@pytest.mark.parametrize("effort", [0, -1, 1e6, "much", float("nan")])
def test_an_effort_that_makes_no_sense_is_refused(effort):
    with pytest.raises(rmcpc.InputError, match="effort"):
        rmcpc.solve(Cliff(), effort=effort)


def test_the_warning_states_the_true_gain_of_a_one_step_problem():
    """A plane fitted to (u − 1)² on [0, 3] picks u = 0, which costs 1 more than the best."""

    class Bowl(rmcpc.Problem):
        n_steps, noise_dim, initial_state = 1, 1, [0.0]
        states, controls = {"x": Interval(-1, 1)}, {"u": Interval(0, 3)}

        def step(self, n, x, u, z):
            return Step(x, 9 + (u[:, 0] - 1) ** 2 + 1e-3 * z[:, 0])

    with pytest.warns(rmcpc.FitWarning, match=r"would gain about (1|0\.9\d) \((10\.0|9\.\d)%\).*effort=4"):
        rmcpc.solve(Bowl(), regressor=rmcpc.regressors.Polynomial(degree=1), seed=0)


def test_a_dear_penalty_on_dead_ends_is_declared_with_its_cost_and_its_use():
    with pytest.warns(
        rmcpc.ConstraintWarning, match=r"cost from .*\(\+\d+.*dead end from.*dead_end_penalty=0"
    ):
        policy = rmcpc.solve(Cliff(), seed=0, verify=False)
    assert "steps that fail" in policy.choices["its effect"]
    with warnings.catch_warnings(action="ignore", category=rmcpc.ConstraintWarning):
        assert_near_the_optimum(Cliff(), 0.02, dead_end_penalty=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("states", [1, 3])
@pytest.mark.parametrize("penalty", [1e39, 1e300])
def test_a_huge_penalty_is_avoided_and_swamps_nothing(states, penalty):
    class Forbidden(rmcpc.Problem):
        n_steps, noise_dim, initial_state, controls = 3, 1, [0.0] * states, {"u": Finite([0, 1, 2])}

        def step(self, n, x, u, z):
            return Step(
                0.5 * x + 0.1 * z, np.choose(u[:, 0].astype(int), [penalty, 2.0, 1.0]) + 1e-3 * z[:, 0]
            )

    Forbidden.states = {f"x{i}": Interval(-1, 1) for i in range(states)}
    policy = rmcpc.solve(Forbidden(), seed=0)
    assert policy(0, [[0.0] * states]) == 2 and policy.value(0, [[0.0] * states]) == pytest.approx(
        3, rel=0.01
    )


def test_a_rare_loss_counts_in_the_expectation():
    class Insurance(rmcpc.Problem):
        """Cover at 0.3 is worth having against a loss of 1,000 with a chance of 0.05%."""

        n_steps, noise_dim, initial_state = 2, 1, [0.0]
        states, controls = {"x": Interval(-1, 1)}, {"covered": Finite([0, 1])}

        def step(self, n, x, u, z):
            return Step(x, np.where(u[:, 0] > 0, 0.3, 1_000 * (z[:, 0] > 3.29)))

    assert rmcpc.solve(Insurance(), seed=0)(0, [[0.0]]) == 1


def test_pilot_paths_that_are_all_free_by_chance_raise_no_alarm():
    with warnings.catch_warnings(action="error"):
        policy = rmcpc.solve(rmcpc.problems.Microgrid(n_steps=4), seed=0, verify=False)
    assert "the cost is 0 ± 0" in policy.choices["check"]
    assert "table" in policy.choices["method"]


def test_a_cheaper_basin_away_from_the_paths_is_found():
    assert_near_the_optimum(shortened(SEPARABLE["double-wells-3"](), 12), 0.03, effort=0.7)


def test_a_reward_far_from_values_that_are_exact_is_found():
    """No path near the start earns anything, so there a quadratic is exact."""
    part = Part(
        (-2, 8),
        (-2, 2),
        0,
        lambda n, x, u, z: (x + u + 0.1 * z, 0.05 * u**2 + 0 * x),
        lambda x: -1.0 * (np.abs(x - 5) < 0.25),
    )
    assert_near_the_optimum(Together([part] * 3, 6), 0.03)


class Deadline(rmcpc.Problem):
    """Three batteries must be charged by the last step, which alone is too short for that."""

    n_steps, noise_dim, p, initial_state = 3, 3, [0.05] * 3, [0.0] * 3
    states = {f"charge {i}": rmcpc.Interval(0, 18) for i in range(3)}
    controls = {f"power {i}": rmcpc.Interval(0, 6) for i in range(3)}

    def step(self, n, x, u, z):
        return rmcpc.Step(x + u, (u**2).sum(axis=1), 12 + 0.5 * z - x - u if n == 2 else -np.ones_like(x))


@pytest.mark.filterwarnings("ignore:solve put a penalty")
def test_a_regression_finds_its_way_out_of_a_dead_end():
    problem = Deadline()
    report = rmcpc.evaluate(problem, rmcpc.solve(problem, seed=0, effort=0.5, verify=False), 20, seed=1)
    assert report.infeasible_rate == 0
    assert report.cost == pytest.approx((12 + 0.5 * 1.645) ** 2, rel=0.03)
