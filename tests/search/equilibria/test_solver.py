from dataclasses import replace

import numpy as np
import pytest

from rmcpc import FitWarning, InputError
from rmcpc.search import Actor, SteadyState, equilibrium
from studies.references.search_problems import MARKETS, error, firms


def noise(xs, rng):
    return rng.normal(size=len(xs[0]))


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize(("variables", "costs"), [(1, 1), (1000, 1 / 1000)])
def test_markets(name, variables, costs):
    leaders, answer = MARKETS[name]
    result = equilibrium(firms(leaders, variables, costs), budget=40_000, seed=0, batch=True)
    q = np.hstack(result.x) / variables
    assert error(q, answer) < 0.02
    assert (np.abs(result.cost + costs * q * (12 - q.sum())) < 4 * result.cost_se).all()
    assert result.success and result.simulations <= 40_000


@pytest.mark.parametrize(
    ("leaders", "who", "cap", "answer"),
    [([False, False], 0, 2, [2, 5]), ([True, False], 0, 5, [5, 3.5]), ([True, False], 1, 1, [5.5, 1])],
)
def test_a_capacity_in_expectation(leaders, who, cap, answer):
    actors = firms(leaders)
    actors[who] = replace(
        actors[who], constraints=[lambda xs, rng: xs[who][:, 0] - cap + 0.2 * noise(xs, rng)]
    )
    result = equilibrium(actors, budget=40_000, seed=0, batch=True)
    assert error(result.x, answer) < 0.02 and result.success


def test_a_supplier_leads_a_newsvendor():
    """Demand is U(0, 100) at a price of 10, so the order is 100 − 10 w, and (w − 2)(100 − 10 w) peaks at 6."""

    def retailer(xs, rng):
        return (xs[0] * xs[1])[:, 0] - 10 * np.minimum(xs[1][:, 0], rng.uniform(0, 100, len(xs[0])))

    supplier = Actor(lambda xs, rng: (2 - xs[0]) * xs[1], [4], [(2, 10)], leader=True)
    result = equilibrium([supplier, Actor(retailer, [20], [(0, 100)])], seed=0, batch=True)
    assert error(result.x, [6, 40]) < 0.04


def test_a_leader_keeps_a_dearer_rival_out():
    """At a unit cost of 5 the follower sells (7 − q)/2. The leader's profit rises up to q = 7, and then falls."""
    leader, follower = firms([True, False])
    dearer = replace(follower, cost=lambda xs, rng: follower.cost(xs, rng) + 5 * xs[1][:, 0])
    result = equilibrium([leader, dearer], budget=40_000, seed=0, batch=True)
    assert np.hstack(result.x) == pytest.approx([7, 0], abs=0.05) and result.success


def test_a_saddle_round_which_gradient_play_would_circle():
    def stake(xs, rng):
        return (xs[0][:, 0] - 1 + 0.1 * noise(xs, rng)) * (xs[1][:, 0] - 2)

    actors = [Actor(stake, [0], [(-5, 5)]), Actor(lambda xs, rng: -stake(xs, rng), [0], [(-5, 5)])]
    assert error(equilibrium(actors, budget=20_000, seed=0, batch=True).x, [1, 2]) < 0.02


def test_vector_decisions_and_the_count_of_calls():
    calls = []

    def first(xs, rng):
        calls.append(0)
        return ((xs[0] - [1, xs[1][0]]) ** 2).sum() + rng.normal()

    def second(xs, rng):
        calls.append(1)
        return (xs[1][0] - 1 - xs[0][1] / 2) ** 2

    result = equilibrium([Actor(first, [0, 0]), Actor(second, 0)], budget=5_000, seed=0)
    assert [list(x.round(3)) for x in result.x] == [[1, 2], [2]]
    assert len(calls) == result.simulations <= 5_000


def test_steady_state_market():
    """The margin moves halfway to 12 − Σq at each step, so in the long run the market is the static one."""

    def firm(i):
        def step(xs, margin, rng):
            margin += (12 - xs[0][0] - xs[1][0] - margin) / 2 + 0.3 * rng.normal()
            return -xs[i][0] * margin, margin

        return Actor(SteadyState(step, 0.0, segment=20), [1], [(0, 12)], leader=i == 0)

    assert error(equilibrium([firm(0), firm(1)], budget=200_000, seed=0).x, [6, 3]) < 0.02


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("game", ["chase", "race"])
def test_a_game_with_no_equilibrium_never_succeeds(game, seed):
    def gap(xs, rng):
        return (xs[0] - xs[1])[:, 0] + 0.1 * noise(xs, rng)

    if game == "chase":
        costs, bounds = [lambda *a: gap(*a) ** 2, lambda *a: -(gap(*a) ** 2)], [(0, 1)]
    else:
        costs, bounds = [lambda *a: (gap(*a) - 1) ** 2, lambda *a: (gap(*a) + 1) ** 2], None
    with pytest.warns(FitWarning):
        result = equilibrium([Actor(cost, [0.5], bounds) for cost in costs], 6_000, seed, batch=True)
    assert not result.success


def test_bad_input():
    with pytest.raises(InputError, match="one or more"):
        equilibrium([])
    with pytest.raises(InputError, match="outside its bounds"):
        Actor(noise, [2], [(0, 1)])
    with pytest.raises(InputError, match="too small"):
        equilibrium(firms([True, False]), budget=100)
    with pytest.raises(InputError, match=r"actors\[1\].cost returned NaN"):
        equilibrium([Actor(lambda xs, rng: 0, [0]), Actor(lambda xs, rng: np.nan, [0])])
