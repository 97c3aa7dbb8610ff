"""Lower bounds on problems whose optimum is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmcpc
from rmcpc import Finite, Interval, Step
from rmcpc.admissible import Adaptive
from rmcpc.emulation.duality import relaxed_set
from rmcpc.emulation.duality.penalty import Penalty
from studies.references.bound_problems import HouseSale, Liquidation, Spares
from studies.references.constrained_problems import Edge
from studies.references.control_problems import Hydro, Masses
from studies.references.known_answers import KNOWN

SMALL = 500_000


class Guessing:
    """A user's own policy, with values that are wrong."""

    def __init__(self, control, value):
        self.control, self.value = control, value

    def __call__(self, n, x):
        return np.full((len(x), 1), self.control)


class ShortEdge(Edge):
    n_steps = 2


@pytest.mark.parametrize("problem", [HouseSale(), Spares(), Liquidation(), KNOWN["trading"]])
def test_a_good_policy_is_shown_to_be_near_the_optimum(problem):
    bound = rmcpc.lower_bound(problem, rmcpc.solve(problem, seed=0), seed=1, budget=SMALL)
    slack = 4 * bound.se + 2e-4 * abs(problem.answer)  # The trading answer has four digits.
    assert problem.answer - 0.005 * abs(problem.answer) < bound.value < problem.answer + slack
    assert -4 * bound.gap_se - 1e-6 <= bound.gap < 0.005 and "of the best possible" in repr(bound)


def test_values_of_zero_give_the_cost_of_perfect_foresight():
    """A seller who knows all seven offers takes the best, whose mean is 7/8."""
    bound = rmcpc.lower_bound(HouseSale(), Guessing(0, lambda n, x: np.zeros(len(x))), seed=0, budget=SMALL)
    assert bound.value == pytest.approx(-7 / 8, abs=4 * bound.se) and 0 < bound.se < 0.01
    assert bound.cost == 0 and bound.gap == 1


@settings(max_examples=4, deadline=None)
@given(slope=st.floats(-12, 0), bend=st.floats(-0.5, 1), seed=st.integers(0, 99))
def test_wrong_values_still_give_a_bound(slope, bend, seed):
    policy = Guessing(0, lambda n, x: slope * x[:, 1] + bend * x[:, 1] ** 2)
    bound = rmcpc.lower_bound(Liquidation(), policy, seed, budget=SMALL)
    assert bound.value < Liquidation.answer + 4 * bound.se
    assert bound.cost == pytest.approx(-70 + 0.5 * 49, abs=4 * bound.cost_se + 1e-6)


def test_two_moved_states_allow_for_their_grid():
    problem = Masses(1, 1, n_steps=3)
    bound = rmcpc.lower_bound(
        problem, Guessing(0, lambda n, x: (3 - n) * (x * x).sum(axis=1)), 0, budget=SMALL
    )
    assert 0.8 * problem.exact()[0] < bound.value < problem.exact()[0] + 4 * bound.se and bound.grid_error > 0


def test_a_cautious_policys_own_set_does_not_raise_the_bound():
    problem, cautious = ShortEdge(0.05), ShortEdge(0.005)
    (best, _), (dear, policy) = problem.exact(), cautious.exact()
    bound = rmcpc.lower_bound(problem, policy, seed=0, budget=SMALL)
    assert 0.9 * best < bound.value < best and 1 < bound.relaxation < 1.5
    assert bound.cost == pytest.approx(dear, abs=4 * bound.cost_se)
    assert "breaks it" in rmcpc.lower_bound(problem, ShortEdge(0.3).exact()[1], 0, budget=SMALL).verdict


def test_a_learned_set_that_excludes_safe_controls_is_not_used(monkeypatch):
    problem = ShortEdge(0.05)
    strict = rmcpc.admissible.learn(ShortEdge(0.02), Adaptive(), seed=0)
    monkeypatch.setattr(relaxed_set, "learn", lambda *_, **__: strict)
    bound = rmcpc.lower_bound(problem, problem.exact()[1], seed=0, budget=SMALL)
    assert bound.relaxation == np.inf and "ignores the constraint" in repr(bound)
    assert bound.value < problem.exact()[0]


@pytest.mark.parametrize("dim", [1, 3])
def test_the_inner_draws_are_unbiased(dim):
    penalty = Penalty(type("Noisy", (HouseSale,), {"noise_dim": dim})(), None, 16, [np.eye(dim)])
    z, weights = penalty.draws(0, 20_000, np.random.default_rng(0))
    for values, mean in ((np.exp(z.sum(axis=2) / 2), np.exp(dim / 8)), (z[..., -1] > 2, 0.02275013)):
        estimates = (values * weights).sum(axis=1)
        assert estimates.mean() == pytest.approx(mean, abs=4 * estimates.std() / np.sqrt(20_000))


def test_the_recorded_seed_repeats_the_bound():
    first = rmcpc.lower_bound(HouseSale(), Guessing(1, lambda n, x: -x[:, 1] / 2), budget=SMALL)
    again = rmcpc.lower_bound(HouseSale(), Guessing(1, lambda n, x: -x[:, 1] / 2), first.seed, budget=SMALL)
    assert again.to_dict() == first.to_dict()


class Runaway(rmcpc.Problem):
    """It pays to leave the interval, where no grid reaches."""

    n_steps, noise_dim, initial_state = 4, 1, [0.0]
    states, controls = {"x": Interval(-1, 1)}, {"u": Finite([0, 3])}

    def step(self, n, x, u, z):
        return Step(x + u, -(x[:, 0] ** 2))


class Sly(Runaway):
    """The control moves the state only from its very start, which no random probe meets."""

    def step(self, n, x, u, z):
        return Step(0.1 * u * (x == 0) + 0.5 * x, -x[:, 0])


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Hydro(3), r"move 3 continuous states \(level0, level1, level2\)"),
        (rmcpc.Endless(HouseSale()), "endless"),
        (rmcpc.problems.Storage(n_steps=4), "stand-in"),
        (rmcpc.problems.Microgrid(n_steps=1_500), "needs .* simulations.*pass budget="),
        (Sly(), "move x only rarely"),
        (Runaway(), "leave the states' declared spaces"),
    ],
)
def test_what_cannot_be_bounded_is_refused(problem, message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.lower_bound(problem, Guessing(0, lambda n, x: np.zeros(len(x))), seed=0)
