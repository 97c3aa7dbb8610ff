"""The default method against closed forms. Unless a test says otherwise, 2% is over four standard errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from rmcpc import search
from studies.references.search_problems import (
    CRITICAL,
    STATIC,
    Known,
    distance,
    error,
    half_plane,
    newsvendor,
    solve_queue,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", ["newsvendor", "constrained", "threshold", "Rosenbrock"])
@pytest.mark.parametrize(("variables", "costs"), [(1000, 1), (1, 1000)])
def test_known_answers_in_any_units(name, variables, costs):
    """A single seed of the hardest misses once in fifty, so the middle of three is judged."""
    problem = STATIC[name].rescaled(variables, costs)
    results = [problem.solve(seed) for seed in range(3)]
    assert np.median([error(result.x, problem.answer) for result in results]) < 0.02
    assert all(result.success and result.simulations <= 200_000 for result in results)


def late(x, rng):
    return (rng.normal(5, 1, len(x)) > x[:, 0]) - 0.05


OTHERS = {
    "no bounds, from zero": replace(STATIC["newsvendor"].rescaled(1000), x0=[0], bounds=None),
    "far start": replace(STATIC["constrained"], x0=[1000, -500], bounds=None),
    "inactive": Known(distance, [0, 0], None, 2, (lambda x, rng: half_plane(x, rng) - 4,)),
    "chance": Known(lambda x, rng: x[:, 0], [5], [(0, 20)], norm.ppf(0.95, 5), (late,)),
    "chance, never met at the start": Known(
        lambda x, rng: x[:, 0], [-45], [(-45, 55)], norm.ppf(0.95, 5), (late,)
    ),
    "round": Known(lambda x, rng: -x.sum(1), [0, 0], None, 1, (lambda x, rng: (x**2).sum(1) - 2,)),
    "mixed units": Known(distance, [0, 0, 0], None, 2).rescaled(np.array([1e-3, 1, 1e3])),
    "on the bounds": Known(distance, [0, 0, 1], [(0, 1), (0, 2.1), (1, 1)], [1, 2, 1]),
    "ill-conditioned": replace(STATIC["ill-conditioned, 10-d"], answer=2),
    "large offset": Known(lambda x, rng: newsvendor(x, rng) + 1e9, [50], None, 100 + 20 * CRITICAL),
    "on a crest": Known(lambda x, rng: (x[:, 0] ** 2 - 1) ** 2 + rng.normal(size=len(x)), [0], [(0, 3)], 1),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_shapes(name):
    result = OTHERS[name].solve(0)
    assert error(result.x, OTHERS[name].answer) < (0.03 if name in ("far start", "ill-conditioned") else 0.02)
    assert result.success


def assembly(x, rng):
    """A kit takes one of each part. The parts cost 4 together and a kit sells at 8, so stock the median."""
    return x.sum(axis=1) - 8 * np.minimum(x.min(axis=1), rng.normal(100, 20, len(x)))


def penalised(x, rng):
    return distance(x, rng) + 10 * np.maximum(x.sum(axis=1) - 2, 0)


RIDGES = {
    "from a corner": Known(assembly, [0] * 4, [(0, 400)] * 4, 100),
    "up to a constraint": Known(assembly, [10] * 4, [(0, 400)] * 4, 80, (lambda x, rng: x.sum(1) - 320,)),
    "exact penalty": Known(penalised, [3, -4], None, 1).rescaled(1000, 1 / 1000),
}


@pytest.mark.parametrize("name", RIDGES)
def test_a_ridge_on_which_every_axis_leads_uphill(name):
    result = RIDGES[name].solve(0)
    assert error(result.x, RIDGES[name].answer) < 0.02
    assert result.success and result.simulations <= 200_000


def test_noise_that_common_numbers_do_not_cancel():
    other = np.random.default_rng(0)
    result = search.minimize(lambda x, rng: newsvendor(x, other), [50], [(0, 200)], seed=0, batch=True)
    assert error(result.x, 100 + 20 * CRITICAL) < 0.02


def test_cost_and_constraint_are_estimated_honestly():
    result = STATIC["constrained"].solve(1)
    x = result.x
    assert abs(result.cost - (((x - 2) ** 2).sum() + 2)) < 4 * result.cost_se
    assert abs(result.constraints[0] - (x.sum() - 1)) < 4 * result.constraints_se[0]
    # Each (x − w)² has variance 2 + 4 · 1.5², and 3% of the budget is fresh.
    assert result.cost_se == pytest.approx(np.sqrt(22 / 6000), rel=0.1)


@pytest.mark.parametrize("method", [None, search.SQG()])
def test_linear_constraints(method):
    linear = ([[1, 2]], [3])
    result = search.minimize(
        distance, [0, 0], [(-3, 3)] * 2, None, method, 30_000, 0, linear=linear, batch=True
    )
    assert result.x == pytest.approx([1.4, 0.8], abs=0.06)
    assert (result.history.x @ [1, 2] <= 3 + 1e-8).all()


def test_queue_in_one_run():
    result = solve_queue(0)
    assert result.x[0] == pytest.approx(0.5, rel=0.02)
    assert abs(result.cost - 3) < 5 * result.cost_se
    assert result.success and 900_000 < result.simulations <= 1_000_000


def test_finite_horizon_differs_from_the_steady_state():
    """y′ = y/2 + x + noise, from 0, costs (y − 2)². Over two steps the means are x and 1.5 x."""

    def step(x, y, rng):
        y = y / 2 + x[0] + 0.1 * rng.normal()
        return (y - 2) ** 2, y

    short = search.minimize(search.FiniteHorizon(step, 0.0, 2), [0], budget=5_000, seed=0)
    long = search.minimize(search.SteadyState(step, 0.0, segment=10), [0], budget=40_000, seed=0)
    assert short.x[0] == pytest.approx(2 * 2.5 / 3.25, rel=0.01)
    assert long.x[0] == pytest.approx(1, rel=0.01)


def test_steady_state_constraint():
    def level(x, y, rng):
        return y - 1, y / 2 + x[0] + 0.1 * rng.normal()

    limit = search.SteadyState(level, 0.0, segment=10)
    result = search.minimize(lambda x, rng: -x[0], [0], [(0, 3)], [limit], budget=40_000, seed=0)
    assert result.x[0] == pytest.approx(0.5, abs=0.01)


def test_several_starts_leave_a_local_minimum():
    def wells(x, rng):
        return (x[:, 0] ** 2 - 1) ** 2 + 0.3 * x[:, 0] + rng.normal(size=len(x))

    deep, _, shallow = np.sort(np.roots([4, 0, -4, 0.3]))
    settings = {"bounds": [(-2, 2)], "budget": 4_000, "seed": 0, "batch": True}
    assert search.minimize(wells, [1], **settings).x[0] == pytest.approx(shallow, abs=1e-3)
    for starts in (4, [[-1.5]]):
        result = search.minimize(wells, [1], starts=starts, **settings)
        assert result.x[0] == pytest.approx(deep, abs=1e-3)
        assert result.simulations <= 4_000
