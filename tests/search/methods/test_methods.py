"""The published methods and their parts, against their formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize as scipy_minimize

from rmcpc import InputError, search
from rmcpc.search.feasible_region import Region
from studies.references.search_problems import STATIC, error


def newsvendor_gradient(x, rng):
    return 6 - 10 * (x < rng.normal(100, 20))


METHODS = [
    search.SG(newsvendor_gradient, batch_size=10),
    search.SNG(),
    search.SNG(search.AdaGrad()),
    search.SGF(),
    search.SANG(),
    search.SQG(),
    search.Grid(41),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_each_method_finds_the_newsvendor(method):
    result = STATIC["newsvendor"].solve(0, method=method, budget=20_000)
    assert error(result.x, STATIC["newsvendor"].answer) < 0.04
    assert result.success and result.simulations <= 20_000


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
@pytest.mark.parametrize("method", [search.SNG(), search.SGF(), search.SANG(), search.SQG()])
def test_default_steps_need_no_units(method):
    plain = STATIC["constrained"].solve(0, method=method, budget=2_000)
    scaled = STATIC["constrained"].rescaled(1024, 1 / 1024).solve(0, method=method, budget=2_000)
    assert scaled.x / 1024 == pytest.approx(plain.x, rel=1e-6)


def test_step_rules_follow_their_formulas():
    first, second, scale = np.array([3.0, 4.0]), np.array([4.0, 0.0]), np.ones(2)
    for rule, expected in [
        (search.AdaGrad(2), [2 / 5, 2 / 4]),
        (search.RMSProp(2, weight=0.25), 2 / np.sqrt(0.75 * 25 + 0.25 * 16)),
        (search.Diminishing(2, power=0.5), 2 / np.sqrt(2)),
    ]:
        sizes = rule.start(scale, 10)
        sizes(first)
        assert sizes(second) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
def test_sang_follows_the_published_recursion():
    """The test rebuilds each gradient from the points at which the cost was called."""
    calls = []

    def cost(x, rng):
        calls.append(x)
        return float(x @ x)

    method = search.SANG(search.RMSProp(1.0, 0.1), smoothing=0.1, batch_size=1, output=search.RandomIterate())
    result = search.minimize(cost, [1.0, 2.0], method=method, budget=110, seed=0)
    alpha = 2 / np.sqrt((2 + 4) * 50)
    x, average, square, visited = np.array([1.0, 2.0]), np.zeros(2), None, []
    for k, (here, there) in enumerate(zip(calls[:100:2], calls[1:100:2], strict=True)):
        assert here == pytest.approx(x)
        gradient = (there @ there - here @ here) * (there - here) / 0.1**2
        average = (1 - alpha) * average + alpha * gradient
        square = gradient @ gradient if square is None else 0.9 * square + 0.1 * gradient @ gradient
        x = x - alpha * average / np.sqrt(square)
        visited.append(x)
        assert result.history.gradient_norm[k] == pytest.approx(np.linalg.norm(average))
    assert np.abs(np.array(visited) - result.x).sum(axis=1).min() < 1e-9


def test_theorems_set_the_parameters():
    sang = search.SANG.from_theorem(lipschitz=2, dimension=9, delta=3)
    assert (sang.smoothing, sang.step.rate, sang.step.power) == pytest.approx((3 / 6, 3 / 36, 0))
    assert sang.parts(9, 200).gradient_weight == pytest.approx(1 / np.sqrt(3 * 13 * 100))
    sgf = search.SGF.from_theorem(lipschitz=2, dimension=9)
    assert (sgf.smoothing, sgf.step, sgf.output) == (26, search.Diminishing(1.0, 0.5), search.RandomIterate())


def test_random_iterate_is_drawn_by_step_size():
    rng = np.random.default_rng(0)
    draws = [search.RandomIterate()(np.array([[0.0], [1.0]]), np.array([1.0, 3.0]), rng) for _ in range(2000)]
    assert abs(np.mean(draws) - 0.75) < 4 * np.sqrt(0.75 * 0.25 / 2000)


@pytest.mark.filterwarnings("ignore::rmcpc.ConstraintWarning")
@pytest.mark.parametrize(
    ("penalty", "answer", "status"),
    [
        (search.QuadraticPenalty(2), 1.0, "infeasible"),  # 2 (x − 2) + 2 (2 x − 1) = 0
        (search.LinearPenalty(1), 1.5, "infeasible"),  # below the multiplier, 3
        (search.LinearPenalty(6), 0.5, "converged"),
        (search.AugmentedLagrangian(), 0.5, "converged"),
    ],
)
def test_penalties_end_where_theory_says(penalty, answer, status):
    result = STATIC["constrained"].solve(0, method=search.SQG(penalty=penalty), budget=30_000)
    assert result.x == pytest.approx([answer] * 2, abs=0.06)
    assert result.status == status


def test_stopping_rule_saves_the_budget():
    result = STATIC["newsvendor"].solve(0, method=search.SQG(tolerance=0.01), budget=200_000)
    assert result.simulations < 40_000
    assert error(result.x, STATIC["newsvendor"].answer) < 0.06


def test_grid_takes_the_best_feasible_point():
    grid = search.Grid([[0.4, 0.8, 2.0], [0.1, 0.45, 2.0]])
    assert list(STATIC["constrained"].solve(0, method=grid, budget=20_000).x) == [0.4, 0.45]


@given(st.integers(0, 10_000))
def test_projection_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    matrix, limits, point = rng.normal(size=(3, 4)), rng.random(3), rng.normal(0, 3, 4)
    constraint = {"type": "ineq", "fun": lambda x: limits - matrix @ x, "jac": lambda x: -matrix}
    expected = scipy_minimize(
        lambda x: ((x - point) ** 2).sum() / 2,
        np.zeros(4),
        jac=lambda x: x - point,
        bounds=[(-1, 1)] * 4,
        constraints=constraint,
        tol=1e-12,
    )
    assert Region.of([(-1, 1)] * 4, (matrix, limits)).project(point) == pytest.approx(expected.x, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e18])
def test_emptiness_does_not_depend_on_the_units_of_a_row(unit):
    assert len(Region.of([(0, 1)] * 2, ([[unit, unit]], [unit])).limits) == 1
    with pytest.raises(InputError, match="empty"):
        Region.of([(0, 1)] * 2, ([[unit, unit]], [-unit]))


def test_projection_on_an_equality():
    simplex = Region.of([(0, 1)] * 3, ([[1, 1, 1], [-1, -1, -1]], [1, -1]))
    assert simplex.project(np.array([1.0, 0.6, -2.0])) == pytest.approx([0.7, 0.3, 0])


@pytest.mark.parametrize(
    "build",
    [
        lambda: search.SANG(smoothing=0),
        lambda: search.SGF(batch_size=0),
        lambda: search.RMSProp(weight=2),
        lambda: search.SG(gradient=3),
        lambda: search.SQG(tolerance=-1),
    ],
)
def test_bad_settings_are_refused_at_once(build):
    with pytest.raises(InputError):
        build()
