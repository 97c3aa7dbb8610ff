import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import rmcpc
from rmcpc.admissible.importance_sampling import TailLaw
from rmcpc.evaluation.decision_risks import MISTAKE, Decisions, Plan
from studies.references.risk_cases import LATER_CASES, Case, gaussian, jump

PLAIN = gaussian(0.05, lambda x, u: 5 + x[:, 0])


def aiming(ratio, case=PLAIN):
    """The policy whose risk at x is ratio(x) times p."""
    return lambda n, x: 5 + x - ndtri(case.p * ratio(x))


@pytest.mark.parametrize("shift", [2.0, -2.0])
def test_whatever_the_law_an_unsafe_decision_is_cleared_no_more_often_than_stated(shift):
    x, size = np.zeros((400, 1)), 400
    law = TailLaw.defending(np.array([[shift]]), np.ones((1, 1)), np.ones(1)).diluted(0.3)
    shares = []
    for ratio in (1.201, 1.0):
        decisions = Decisions(PLAIN, np.zeros(size, int), x, aiming(lambda x, r=ratio: r)(0, x))
        plan = Plan(law, 1 / PLAIN.p / law.shares[0], 20)
        shares.append(decisions.clear(np.arange(size), 1.2, plan, 2e6, np.random.default_rng(0))[0].mean())
    assert shares[0] < MISTAKE + 3 * np.sqrt(0.25 / size) and shares[1] > 0.9


def test_a_policy_at_exactly_p_holds():
    certificate = rmcpc.certify(PLAIN, aiming(lambda x: 1.0), seed=0)
    assert certificate.holds and certificate.share < 0.011 and 0.9 < certificate.worst < 1.12
    assert str(certificate).startswith("holds; at most 0.9")


@pytest.mark.parametrize(("share", "ratio"), [(0.004, 4), (0.03, 1.4), (0.4, 1.3)])
def test_a_breach_away_from_the_paths_is_found_and_its_share_bounded(share, ratio):
    certificate = rmcpc.certify(PLAIN, aiming(lambda x: np.where(x < 2 * share, ratio, 0.98)), seed=0)
    assert certificate.breached and not certificate.holds and certificate.share >= share
    assert certificate.worst == pytest.approx(ratio, rel=0.1) and "across the intervals" in certificate.where


def test_a_breach_at_the_one_state_that_paths_visit_is_found():
    certificate = rmcpc.certify(PLAIN, aiming(lambda x: np.where(x == 1, 2, 0.9)), seed=0)
    assert certificate.breached and certificate.share == 1 and "on a path" in certificate.where


def test_a_policy_that_overlooks_a_jump_is_caught():
    case = jump(5e-3, 5e-3)
    certificate = rmcpc.certify(case, lambda n, x: x - ndtri(case.p), seed=0)
    assert certificate.breached and certificate.worst == pytest.approx(2, rel=0.1)


def test_a_severity_that_a_rare_event_rules():
    case = LATER_CASES["an expected shortfall that a 0.1% event rules"]
    assert rmcpc.certify(case, lambda n, x: x + 7.2, seed=0).holds
    assert rmcpc.certify(case, lambda n, x: x + 3, seed=0).worst == pytest.approx(1.88, rel=0.1)


def test_each_of_several_constraints_is_checked():
    case = Case([0.05, 0.01], lambda x, u, z: z + 5 - u[:, None], None, noise=2)
    assert rmcpc.certify(case, lambda n, x: 5 - ndtri(0.01) + 0 * x, seed=0).holds
    assert rmcpc.certify(case, lambda n, x: 5 - ndtri(0.02) + 0 * x, seed=0).breached


@pytest.mark.parametrize(("wall", "holds"), [(30, True), (3, False)])
def test_a_flag_of_infeasibility_excuses_a_decision_only_if_it_is_true(wall, holds):
    class Flagging:
        def __call__(self, n, x):
            return self.decide(n, x).controls

        def decide(self, n, x):
            return rmcpc.Decision(np.full((len(x), 1), 2.0), x[:, 0] > 1.5)

    case = gaussian(0.05, lambda x, u: wall * (x[:, 0] > 1.5))
    assert rmcpc.certify(case, Flagging(), seed=0).holds == holds


def test_a_p_too_small_for_the_budget_is_left_unsettled(monkeypatch):
    monkeypatch.setattr("rmcpc.admissible.tails.failure_search.MOST_PLAIN", 2**16)
    case = gaussian(1e-8, lambda x, u: 5 + x[:, 0])
    certificate = rmcpc.certify(case, aiming(lambda x: 0.9, case), seed=0)
    assert not certificate.holds and not certificate.breached and certificate.share == 1
    assert certificate.worst == pytest.approx(0.9, rel=0.15) and "not settled" in str(certificate)


def test_a_constraint_with_no_noise():
    case = Case(0.05, lambda x, u, z: x[:, 0] - u, lambda x, u: ndtr(x), noise=0)
    assert rmcpc.certify(case, lambda n, x: x, seed=0).holds
    assert rmcpc.certify(case, lambda n, x: 0.9 * x, seed=0).worst == pytest.approx(20, rel=0.1)


def test_bad_input():
    with pytest.raises(rmcpc.InputError, match="no constraint"):
        rmcpc.certify(rmcpc.problems.Dam(p=None), lambda n, x: x[:, :1])
    with pytest.raises(rmcpc.InputError, match="level"):
        rmcpc.certify(PLAIN, lambda n, x: x, level=0.06)
