"""A guard with a confidence, on problems whose every decision has a risk in closed form."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import rmcpc
from rmcpc import Finite, Interval, Step
from studies.references.constrained_problems import Cliff, Corridor, Edge, Jump, Rotated, Worst


def steady(*controls):
    return lambda n, x: np.tile(controls, (len(x), 1))


@pytest.mark.parametrize(
    "problem",
    [
        Edge(0.05, flag=True),
        Corridor(0.05),
        Jump(0.01, 0.02, 0.3),
        Worst(0.02, 8),
        Rotated(2, 0.05, joint=True),
    ],
)
def test_an_unsafe_control_moves_until_it_is_just_safe(problem):
    x = np.random.default_rng(0).uniform(-1, 1, (2, len(problem.states)))
    guarded = rmcpc.guard(problem, steady(*[-2.0] * len(problem.controls)), confidence=0.999, seed=0)
    u, infeasible = guarded.decide(0, x)
    risks = problem.true_risk(0, x, u) / problem.p
    assert not infeasible.any() and (risks < 1).all() and (risks > 0.75).all()


def test_a_safe_control_stands_and_a_state_decides_alike_in_any_batch():
    guarded = rmcpc.guard(Edge(0.05), steady(1.0), confidence=0.999, seed=0)
    x = np.array([[3.0], [-2.0], [0.0], [-2.0]])
    u = guarded(0, x)
    assert u[[0, 2], 0].tolist() == [1, 1] and u[1, 0] == u[3, 0] == guarded(0, x[1:2])[0, 0] > 2.6
    assert guarded.binds(0, x).tolist() == [False, True, False, True]


def test_a_control_at_p_passes_no_more_often_than_the_confidence_allows():
    problem, x = Edge(0.2), np.linspace(-1, 1, 300)[:, None]
    at_p = lambda n, x: -0.5 * ndtri(0.2) - 0.9 * x  # noqa: E731
    u, infeasible = rmcpc.guard(problem, at_p, confidence=0.9, budget=400, seed=0).decide(0, x)
    slipped = np.count_nonzero((problem.true_risk(0, x, u) > 0.2 - 1e-9) & ~infeasible)
    assert slipped <= 30 and infeasible.mean() < 0.1


def test_where_nothing_is_safe_the_decision_is_flagged_and_least_risky():
    u, infeasible = rmcpc.guard(Cliff(), steady(1.0), confidence=0.999, seed=0).decide(0, [[3.9], [1.0]])
    assert infeasible.tolist() == [True, False] and u[:, 0] == pytest.approx([-1, 1], abs=0.01)


class Plant(rmcpc.Problem):
    """The output is off or from 2 up, within a hard limit. It may neither fall short nor spill."""

    n_steps, noise_dim, p, initial_state = 1, 1, {"short": 0.02, "spill": 0.2}, [0.0]
    states, controls = {"need": Interval(-5, 9)}, {"output": Finite([0]) | Interval(2, 20)}

    def control_limits(self, n, x):
        return 0, 9

    def step(self, n, x, u, z):
        return Step(x, u[:, 0], np.hstack([x + z - u, u - x - z - 6]))


def test_gaps_hard_limits_and_several_constraints():
    x, wanted = np.array([[-3.0], [-1.0], [3.0], [0.0], [5.0]]), np.array([[0.0], [0], [0], [8], [15]])
    u, infeasible = rmcpc.guard(Plant(), lambda n, x: wanted, confidence=0.999, seed=0).decide(0, x)
    assert not infeasible.any() and u[[0, 1, 4], 0].tolist() == [0, 2, 9]
    assert 0.016 < ndtr(3 - u[2, 0]) < 0.02 and 0.16 < ndtr(u[3, 0] - 6) < 0.2


def test_a_narrow_safe_band_behind_a_flag_is_found():
    class Needle(Plant):
        p = 0.05

        def step(self, n, x, u, z):
            return Step(x, u[:, 0], np.abs(u + 0.01 * z - 7.13)[:, 0] > 0.05)

    u, infeasible = rmcpc.guard(Needle(), steady(0.0), confidence=0.999, seed=0).decide(0, [[0.0]])
    assert not infeasible[0] and u[0, 0] == pytest.approx(7.08 + 0.0165, abs=0.002)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"confidence": 99.9}, "confidence must be"),
        ({}, {"confidence": 0.99, "admissible": rmcpc.admissible.Adaptive()}, "not both"),
        ({}, {"budget": 1_000}, "pass confidence"),
        ({"p": 1e-7}, {"confidence": 0.999}, "budget, for this p .* at least 552,6"),
        ({"p": None}, {"confidence": 0.999}, "no constraint"),
        ({"severity": np.exp}, {"confidence": 0.999}, "severity"),
    ],
)
def test_bad_input(changes, options, message):
    problem = Edge(0.05)
    vars(problem).update(changes)
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.guard(problem, steady(0.0), **options)
