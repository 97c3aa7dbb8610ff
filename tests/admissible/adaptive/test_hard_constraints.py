"""The default set on constraints with known risks, whose features a grid or a slope would miss."""

import numpy as np
import pytest
from scipy.special import ndtr

import rmcpc
from rmcpc.admissible import Adaptive, GoldStandard, RiskTask, learn
from rmcpc.admissible.training import _is_noisy
from rmcpc.discretisation.partition import Layout, Region
from studies.references.constrained_problems import Corridor, Rotated, Seasons
from studies.references.control_problems import widened
from studies.references.risk_cases import CASES, LATER_CASES, Case, jump

QUICK = {
    name: case
    for name, case in (CASES | LATER_CASES).items()
    if np.min(case.p) >= 2e-3 and case.noise_dim < 3 and "Poisson" not in name
}


def ratios(case, learned, size=200):
    x = case.some_states(size, 1)
    return case.ratios(x, learned.best(0, x, lambda given: case.cost(given.u[:, 0])).controls[:, 0])


@pytest.mark.parametrize("name", [name for name in QUICK if "notch" not in name])
def test_the_cheapest_admissible_control_is_safe_and_not_timid(name):
    risks = ratios(QUICK[name], learn(QUICK[name], seed=0))
    assert risks.max() < 1.1 and np.median(risks) > 0.8


def test_a_narrow_band_of_safe_controls_is_found():
    case = LATER_CASES["a safe notch, 1% of the controls wide"]
    x = case.some_states(100, 1)
    controls, infeasible = rmcpc.solve(case, seed=0, verify=False).decide(0, x)
    assert not infeasible.any()
    assert case.ratios(x, controls[:, 0]).max() < 1.05


def test_a_constraint_whose_only_noise_is_a_rare_jump_is_not_taken_for_exact():
    case = Case(1e-5, lambda x, u, z: 2 + 5 * (abs(z[:, 0]) < 2e-5) - u, None)
    layout = Layout(case)
    assert _is_noisy(RiskTask(Region(layout, 0, 0, 0, layout.low, layout.high), 0, np.random.default_rng(0)))


def test_the_gold_standard_sees_a_jump():
    case = jump(5e-3, 0.01)
    assert np.abs(ratios(case, learn(case, GoldStandard(8_192), seed=0)) - 1).max() < 0.04


@pytest.mark.parametrize("flag", [False, True])
def test_both_tails_count_in_a_corridor(flag):
    problem = Corridor(0.01, flag)
    x = np.linspace(0, 2, 30)[:, None]
    choice = learn(problem, seed=0).best(0, x, lambda given: given.u[:, 0])
    risks = problem.true_risk(0, x, choice.controls) / problem.p
    assert not choice.risks.any() and risks.min() > 0.92 and risks.max() < 1.05


@pytest.mark.parametrize("reach", [7, 70])
def test_a_joint_constraint_on_two_controls_whatever_the_intervals(reach):
    problem = widened(Rotated(4, 0.01, joint=True), reach, reach)
    x = np.random.default_rng(0).normal(0, 1, (200, 4))
    choice = learn(problem, seed=0).best(0, x, lambda given: (problem.aim(given.x, given.u) ** 2).sum(axis=1))
    risks = problem.true_risk(0, x, choice.controls) / problem.p
    assert np.median(risks) > 0.92 and risks.max() < 1.05


def test_steps_that_all_differ_share_their_scenarios_until_a_new_failure_appears():
    class Stormy(Seasons):
        noise_dim = 2

        def step(self, n, x, u, z):
            state, cost, excess = super().step(n, x, u, z[:, :1])
            return rmcpc.Step(state, cost, excess + 3 * (n == 3) * (ndtr(z[:, 1]) < 0.02))

    problem, x = Stormy(6, True), np.zeros((1, 1))
    learned = learn(problem, seed=0)
    for n in range(6):
        u, chance = learned.least_control(n, x)[0], 0.02 * (n == 3)
        risk = (1 - chance) * ndtr(-u / problem.sd[n]) + chance * ndtr((3 - u) / problem.sd[n])
        assert 0.9 < risk / problem.p < 1.05
    assert len({id(stage.noisy[0].model.z) for stage in learned.stages}) == 2


@pytest.mark.parametrize(
    "name", ["a jump of chance 2%, five states", "a flag as the excess, past the interval"]
)
def test_the_default_set_gives_the_probability(name):
    case = CASES[name]
    x, u = case.some_states(40, 0), np.linspace(5, 10, 40)
    truth = case.risk(x, u)
    np.testing.assert_allclose(learn(case, seed=0).probability(0, x, u[:, None]), truth, rtol=0.1, atol=2e-3)


@pytest.mark.parametrize("budget", [10_000, 400_000])
@pytest.mark.parametrize("estimator", [Adaptive, GoldStandard])
@pytest.mark.parametrize("problem", [Rotated(4, 0.05, joint=True), jump(0.05, 0.1)])
def test_a_budget_is_kept_for_a_set_of_any_shape(problem, estimator, budget):
    assert 0 < learn(problem, estimator(budget=budget), seed=0).simulations <= budget
