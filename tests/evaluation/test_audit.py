"""Audits of problems whose every decision has a risk in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import rmcpc
from studies.references.audit_cases import CASES


class Cover(rmcpc.Problem):
    """A need of x + z must be covered by u, so the risk is 1 − Φ(u − x). Each x is fresh and uniform."""

    n_steps, noise_dim, p = 20, 2, 0.05
    states = {"need": rmcpc.Interval(-5, 5)}
    controls = {"cover": rmcpc.Finite([0]) | rmcpc.Interval(1, 10)}
    initial_state = [-5.0]

    def step(self, n, x, u, z):
        need = 5 * np.tanh(z[:, 1:])
        return rmcpc.Step(need, u[:, 0], x[:, 0] + z[:, 0] - u[:, 0])


class Exact:
    def admits(self, n, x, u):
        return u[:, 0] - x[:, 0] >= norm.isf(0.05)


def share_above(need):
    """Of all steps; the first starts at −5."""
    return norm.sf(np.arctanh(need / 5)) * 19 / 20


def aiming(risk):
    """Runs at `risk(x)` where the need is above 3, and far on the safe side elsewhere."""
    return lambda n, x: np.where(x > 3, x + norm.isf(risk(x)), 10.0)


def test_a_policy_just_under_p_shows_no_breach():
    risk = rmcpc.audit(Cover(), aiming(lambda x: 0.0475), n_paths=400, seed=0).risk
    assert risk.above[1.05].estimate == risk.above[1.2].estimate == 0
    assert risk.above[1.2].high == pytest.approx(
        1 - 0.025 ** (1 / 400), rel=0.03
    )  # Paths are what is independent.
    assert risk.above[1.05].high < 0.012
    assert risk.simulations < 8_000 * 190_000 / 20  # A standard error of 1% of p takes 190,000 paths.
    assert risk.worst[0].risk == pytest.approx(0.0475, abs=0.003)


def test_small_breaches_are_found_among_decisions_just_under_p():
    policy = aiming(lambda x: np.select([x > 4.8, x > 4.5], [0.07, 0.056], 0.0475))
    result = rmcpc.audit(Cover(), policy, n_paths=300, seed=1)
    needs = result.report.paths.states[:, :-1, 0]
    for level, need in ((1.05, 4.5), (1.2, 4.8)):
        share = result.risk.above[level]
        assert share.estimate == pytest.approx((needs > need).mean(), rel=0.1)
        assert share.low < (needs > need).mean() < share.high < 2 * share.low
    worst = result.risk.worst[0]
    assert worst.state["need"] > 4.8 and worst.risk == pytest.approx(0.07, abs=worst.high - worst.low)


def test_measures_against_the_exact_set():
    edge = norm.isf(0.05)
    policy = lambda n, x: np.where(x > 3, x + edge - 0.5, 10.0)  # noqa: E731
    result = rmcpc.audit(Cover(), policy, n_paths=4_000, seed=2, reference=Exact(), decisions=0)
    row, steps = result.to_dict(), 80_000
    assert result.risk is None
    assert result.w_freq == pytest.approx(share_above(3), abs=4 * row["w_freq_se"])
    assert result.w_bind == pytest.approx(share_above(-edge), abs=4 * row["w_bind_se"])
    assert result.w_avm == pytest.approx(0.5, abs=1e-3)
    assert result.w_rlzd == pytest.approx(share_above(3) * norm.sf(edge - 0.5), abs=4 * row["w_rlzd_se"])
    spread = np.sqrt(0.05 * 0.95)
    assert result.test.t == pytest.approx((result.w_rlzd - 0.05) * np.sqrt(steps) / spread)
    binding = steps * result.w_bind  # Every failure is at a binding step.
    assert result.test.t_binding == pytest.approx(
        (steps * result.w_rlzd - 0.05 * binding) / spread / binding**0.5
    )
    assert row["cost"] == rmcpc.evaluate(Cover(), policy, 4_000, seed=2).cost


def test_the_margin_crosses_a_gap_in_the_controls():
    policy = lambda n, x: np.where(x < -0.7, 0.0, 10.0)  # noqa: E731
    result = rmcpc.audit(Cover(), policy, n_paths=200, seed=0, reference=Exact(), decisions=0)
    assert result.w_freq > 0 and result.w_avm == 1


def test_the_clustered_test_keeps_its_level_where_the_plain_one_does_not():
    class Fated(Cover):
        """The first step draws whether all the later ones fail, and those fail at a rate of p."""

        def step(self, n, x, u, z):
            fate = z[:, :1] if n == 0 else x
            return rmcpc.Step(fate, 0.0, fate[:, 0] - norm.isf(0.05))

    tests = [rmcpc.audit(Fated(), lambda n, x: 0 * x, 1_000, seed, decisions=0).test for seed in range(60)]
    assert np.std([test.t for test in tests]) == pytest.approx(20**0.5, rel=0.35)
    assert np.std([test.t_clustered for test in tests]) == pytest.approx(1, rel=0.35)


class TwoCovers(rmcpc.Problem):
    """The first control must be high enough, and the second low enough."""

    n_steps, noise_dim, p = 3, 2, {"short": 0.05, "spill": 0.2}
    states = {"idle": rmcpc.Interval(0, 1)}
    controls = {"raise": rmcpc.Interval(0, 4), "lower": rmcpc.Interval(-4, 0)}
    initial_state = [0.0]

    def step(self, n, x, u, z):
        return rmcpc.Step(x, 0.0, z + u * [-1, 1])

    def admits(self, n, x, u):
        return (u[:, 0] >= norm.isf(0.05)) & (u[:, 1] <= norm.ppf(0.2))


def test_several_constraints_and_controls():
    def policy(n, x):
        return np.tile([4.0, -0.5 if n == 1 else -3.0], (len(x), 1))

    result = rmcpc.audit(TwoCovers(), policy, n_paths=500, seed=0, reference=TwoCovers())
    assert result.w_freq == result.risk.above[1.2].estimate == pytest.approx(1 / 3)
    assert result.w_avm == pytest.approx(norm.isf(0.2) - 0.5, abs=1e-3)
    worst = result.risk.worst[0]
    assert (worst.step, worst.constraint, worst.control) == (1, "spill", {"raise": 4, "lower": -0.5})
    assert worst.risk == pytest.approx(norm.sf(0.5), abs=worst.high - worst.low)
    assert result.test.t == max(result.tests["short"].t, result.tests["spill"].t)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_severity_is_audited_in_its_own_units(scale):
    def shortfall(cover):
        return scale * (norm.pdf(cover) - cover * norm.sf(cover))

    class Severe(Cover):
        p = shortfall(1.5)
        severity = staticmethod(lambda excess: scale * np.maximum(excess, 0))

    policy = lambda n, x: np.select([x > 4.5, x > 4], [x + 1.3, x + 1.53], 10.0)  # noqa: E731
    result = rmcpc.audit(Severe(), policy, n_paths=100, seed=0)
    breaches = (result.report.paths.states[:, :-1] > 4.5).mean()
    assert result.risk.above[1.05].estimate == pytest.approx(breaches, rel=0.1)
    worst = result.risk.worst[0]
    assert worst.risk == pytest.approx(shortfall(1.3), abs=worst.high - worst.low)


def test_a_short_budget_settles_a_smaller_sample():
    risk = rmcpc.audit(Cover(), aiming(lambda x: 0.0475), n_paths=400, seed=0, budget=15_000_000).risk
    assert risk.decisions < 8_000 and risk.simulations <= 15_000_000
    assert risk.above[1.05].estimate == 0 and risk.above[1.05].high < 0.05


def test_too_short_a_budget_widens_the_interval_and_invents_no_breach():
    with pytest.warns(rmcpc.RiskWarning, match="could not be settled"):
        risk = rmcpc.audit(Cover(), aiming(lambda x: 0.05), n_paths=100, seed=0, budget=300_000).risk
    assert risk.above[1.05].estimate == 0 and risk.above[1.05].high > risk.unfinished > 0.05
    assert "raise the budget" in repr(risk)


def test_workers_and_the_recorded_seed_give_the_same_audit():
    policy = aiming(lambda x: 0.2)
    first = rmcpc.audit(Cover(), policy, n_paths=20)
    assert rmcpc.audit(Cover(), policy, n_paths=20, seed=first.seed, n_jobs=2).to_dict() == first.to_dict()


@settings(max_examples=15)
@given(cover=st.floats(1, 10), seed=st.integers(0, 1_000))
def test_shares_are_ordered(cover, seed):
    result = rmcpc.audit(Cover(), lambda n, x: 0 * x + cover, 10, seed, reference=Exact())
    near, far = result.risk.above[1.05], result.risk.above[1.2]
    assert 0 <= far.low <= far.estimate <= near.estimate <= near.high <= 1
    assert far.estimate <= result.w_freq <= result.w_bind


class Free(Cover):
    p = None


class Rare(Cover):
    p = 1e-6


class OtherSet(Exact):
    problem = Rare()


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (Free(), {}, "no constraint"),
        (Rare(), {}, "takes 1,242,9.*raise budget"),
        (Cover(), {"reference": "gold"}, "must be an admissible set"),
        (Cover(), {"reference": OtherSet()}, "learn it for this problem"),
        (Cover(), {"levels": []}, "levels is empty"),
        (Cover(), {"levels": [-1]}, "level must be"),
        (Cover(), {"decisions": -1}, "decisions must be"),
        (Cover(), {"n_paths": 10**8}, "in memory.*at most"),
    ],
)
def test_bad_input(problem, options, message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.audit(problem, aiming(lambda x: 0.05), **options)


def test_the_reference_measures_say_what_they_need():
    with pytest.raises(rmcpc.InputError, match="pass reference="):
        _ = rmcpc.audit(Cover(), aiming(lambda x: 0.05), n_paths=5, decisions=0).w_freq


def test_the_interval_covers_when_one_path_in_a_thousand_is_always_unsafe():
    case = CASES["one path in 1,000"]
    shares = [
        rmcpc.audit(case, case.policy, 500, seed, decisions=1_500).risk.above[1.2] for seed in range(12)
    ]
    assert any(share.estimate == 0 for share in shares)
    assert sum(share.low <= case.unsafe_share <= share.high for share in shares) >= 11


@pytest.mark.parametrize("name", ["a jump in a band, as a flag", "a severity that a 0.05% event rules"])
def test_rare_events_are_seen(name):
    case = CASES[name]
    result = rmcpc.audit(case, case.policy, 20, seed=0, decisions=20, levels=[1.05], budget=15_000_000)
    assert result.risk.above[1.05].estimate == pytest.approx(case.unsafe_share, abs=0.35 * case.flag)
    worst = result.risk.worst[0]
    assert worst.risk == pytest.approx(0.002 if case.flag else 0.05, abs=worst.high - worst.low)


def test_a_rare_severity_that_the_budget_cannot_settle_is_not_cleared():
    case = CASES["the same event in a band"]
    with pytest.warns(rmcpc.RiskWarning, match="could not be settled"):
        share = rmcpc.audit(case, case.policy, 50, seed=0, budget=2_000_000).risk.above[1.05]
    assert share.low <= case.unsafe_share <= share.high
