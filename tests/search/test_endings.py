"""Budgets, bounds, seeds, bad input, and runs that must not report success."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rmcpc import ConstraintWarning, FitWarning, InputError, search


def bowl(x, rng):
    return ((x - rng.normal(2, 1, len(x))) ** 2).sum()


METHODS = [None, search.SNG(), search.SGF(), search.SANG(), search.SQG(), search.Grid(3)]


@settings(max_examples=30)
@given(
    st.sampled_from(METHODS), st.integers(1, 3), st.integers(600, 1500), st.floats(0, 1), st.integers(0, 99)
)
def test_calls_stay_within_the_budget_and_the_bounds(method, d, budget, start, seed):
    calls = []

    def cost(x, rng):
        calls.append(x.copy())
        value = bowl(x, rng)
        x[:] = np.nan  # Writing to x must do no harm.
        return value

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        result = search.minimize(cost, [start] * d, [(0, 1)] * d, method=method, budget=budget, seed=seed)
    assert len(calls) == result.simulations <= budget
    assert np.min(calls) >= 0 and np.max(calls) <= 1


@pytest.mark.parametrize("budget", [1_600, 2_777])
def test_a_walk_along_a_ridge_stays_within_them_too(budget):
    calls = []

    def cost(x, rng):
        calls.append(x)
        return x.sum() - rng.normal(5) * x.min()

    result = search.minimize(cost, [0, 0], [(0, 1)] * 2, budget=budget, seed=0)
    assert result.x == pytest.approx([1, 1], abs=0.02)
    assert len(calls) == result.simulations <= budget
    assert np.min(calls) >= 0 and np.max(calls) <= 1


@pytest.mark.parametrize(("end", "limit"), [(0.1, 9), (1.0, 1.0)], ids=["dearer", "infeasible"])
def test_a_walk_that_ends_clearly_worse_than_it_began_is_dropped(monkeypatch, end, limit):
    monkeypatch.setattr("rmcpc.search.methods.newton.on_a_ridge", lambda *_: True)
    monkeypatch.setattr("rmcpc.search.methods.ridges.RidgeWalk.answer", lambda _: np.full(2, end))
    result = search.minimize(
        lambda x, rng: ((x - 0.8) ** 2).sum() + rng.normal(),
        [0.3, 0.3],
        [(0, 1)] * 2,
        [lambda x, rng: x.sum() - limit + 0.01 * rng.normal()],
        budget=4_000,
        seed=0,
    )
    assert result.x == pytest.approx([min(0.8, limit / 2)] * 2, abs=0.02)


def test_the_recorded_seed_repeats_the_run_on_any_number_of_workers():
    first = search.minimize(bowl, [2], method=search.Grid([[1, 2, 3]]), budget=300)
    again = search.minimize(bowl, [2], method=search.Grid([[1, 2, 3]]), budget=300, seed=first.seed, n_jobs=2)
    assert (again.cost, again.simulations) == (first.cost, first.simulations)
    assert np.array_equal(again.history.costs, first.history.costs)


def test_the_answer_is_evaluated_on_samples_that_the_search_never_saw():
    draws = []

    def cost(x, rng):
        draws.append(rng.normal())
        return (x[0] - draws[-1]) ** 2

    result = search.minimize(cost, [0], budget=1_000, seed=0)
    assert not set(draws[-30:]) & set(draws[:-30])
    assert result.cost == pytest.approx(np.mean((result.x[0] - draws[-30:]) ** 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": lambda x, rng: np.nan}, "f returned NaN at x = "),
        ({"constraints": [lambda x, rng: np.inf]}, r"constraints\[0\] returned inf"),
        ({"f": lambda x, rng: None}, "one number"),
        ({"f": lambda x, rng: [1, 2]}, "one number"),
        ({"f": lambda x, rng: 1.0, "batch": True}, "one number for each point"),
        ({"f": 3}, "must be a function"),
        ({"x0": [9]}, "outside its bounds"),
        ({"x0": [np.nan]}, "finite"),
        ({"x0": [1, 1]}, "one pair each"),
        ({"bounds": [(3, 0)]}, "feasible set is empty"),
        ({"bounds": (0, 3)}, "list of"),
        ({"linear": ([[1]], [-1])}, "feasible set is empty"),
        ({"linear": ([[1]], [0.5])}, "breaks row 0"),
        ({"budget": 20}, "budget is too small"),
        ({"budget": 1e15}, "at most"),
        ({"method": "SANG"}, "method must be an object"),
        ({"method": search.Grid(), "bounds": None}, "finite bounds"),
        ({"method": search.SG(lambda x, rng: [1, 2])}, "supplied gradient"),
        ({"f": search.SteadyState(lambda x, y, rng: 1.0, 0), "budget": 10**5}, "pair"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        search.minimize(**{"f": bowl, "x0": [1], "bounds": [(0, 3)], "budget": 1_000} | changes)


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
@pytest.mark.parametrize("starts", [1, 3])
@pytest.mark.parametrize("d", [1, 6])
def test_the_budget_that_the_error_names_is_enough(d, starts):
    with pytest.raises(InputError) as caught:
        search.minimize(bowl, [0] * d, budget=5, starts=starts)
    budget = int(re.search(r"at least ([\d,]+)", str(caught.value))[1].replace(",", ""))
    assert search.minimize(bowl, [0] * d, budget=budget, starts=starts, seed=0).simulations <= budget


def slope(x, rng):
    return -x[0] + rng.normal()


def parabola(step):
    return search.SG(lambda x, rng: 2 * x, search.Diminishing(step, power=0))


@pytest.mark.parametrize(
    ("f", "method", "budget", "status"),
    [
        (slope, None, 5_000, "diverged"),
        (slope, None, 300, "budget"),
        (slope, search.SANG(), 2_000, "budget"),
        (lambda x, rng: x[0] ** 2, parabola(1.5), 500, "diverged"),
        (lambda x, rng: x[0] ** 2, parabola(1.0), 500, "cycling"),
    ],
)
def test_a_run_that_does_not_settle_says_so(f, method, budget, status):
    with pytest.warns(FitWarning):
        result = search.minimize(f, [1], method=method, budget=budget, seed=0)
    assert (result.status, result.success) == (status, False)
    assert status in repr(result)


def test_an_impossible_constraint_says_so():
    with pytest.warns(ConstraintWarning, match="infeasible"):
        result = search.minimize(
            bowl, [0], [(0, 1)], [lambda x, rng: rng.normal(2) - x[0]], budget=3_000, seed=0
        )
    assert not result.success
    assert result.x[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("after", "again", "starts"), [(0, True, 1), (3000, False, 1), (3000, True, 1), (7000, False, 3)]
)
def test_an_interrupt_returns_the_best_point_so_far(after, again, starts):
    calls = 0

    def cost(x, rng):
        nonlocal calls
        calls += 1
        if calls == after + 1 or (again and calls > after):
            raise KeyboardInterrupt
        return bowl(x, rng)

    with pytest.warns(FitWarning, match="interrupted"):
        result = search.minimize(cost, [0], budget=20_000, seed=0, starts=starts)
    assert result.status == "interrupted" and result.simulations < after + 20
    assert result.x[0] == pytest.approx(2 if after else 0, abs=0.2)
    assert np.isnan(result.cost) == again


def test_progress_bar_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    search.minimize(bowl, [0], budget=500, seed=0, progress=True)
    assert "searching" in capsys.readouterr().err
