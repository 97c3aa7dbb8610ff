import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmcpc
from rmcpc.cfa import (
    Affine,
    Buffers,
    Constant,
    Cost,
    Entry,
    Exponential,
    LinearModel,
    Lookahead,
    Lookup,
    Quantile,
    Static,
    basis_gradient,
    hindsight,
)
from rmcpc.problems import BackwardErrors, LinkedPrice, Microgrid, Storage
from studies.references.plain_storage import PlainStorage

PERFECT = -356_714.0553


class Stock(rmcpc.Problem):
    """Buy ahead of a known demand of 5; the price alternates between 1 and 3."""

    n_steps, noise_dim, initial_state = 6, 0, [0.0]
    states = {"stock": rmcpc.Interval(0, 20)}
    controls = {"order": rmcpc.Interval(0, 20)}

    def step(self, n, x, u, z):
        left = x[:, 0] + u[:, 0] - 5
        stock = np.maximum(left, 0)
        return rmcpc.Step(stock[:, None], (1 + 2 * (n % 2)) * u[:, 0] + 0.1 * stock + 10 * (stock - left))

    def forecast(self, n, x, stages):
        return {"demand": np.full(stages, 5.0), "price": 1 + 2 * (np.arange(n, n + stages) % 2)}

    def linear_model(self, n, x, forecast):
        model = LinearModel(forecast["demand"].shape[1])
        model.variable("order", 0, 20, cost=forecast["price"])
        model.variable("stock", 0, 20, cost=0.1, start=x[:, 0])
        model.constraint(
            "balance", {"order": 1, "stock": -1}, previous={"stock": 1}, equal=forecast["demand"]
        )
        return model


def noise(paths, problem, seed=0):
    return np.random.default_rng(seed).standard_normal((paths, problem.n_steps, problem.noise_dim))


@pytest.mark.parametrize(
    ("parameters", "theta"),
    [
        ({}, 0.8),
        ({"capacity": 150, "grid_limit": 30, "forecast_error": 0.5}, np.linspace(-0.3, 1.6, 23)),
        (
            {"max_charge": 35, "max_discharge": 220, "charge_efficiency": 1, "penalty": 5, "grid_limit": 0},
            1.3,
        ),
    ],
)
def test_path_costs_equal_the_plain_baseline(parameters, theta):
    problem, plain = Storage(**parameters), PlainStorage(**parameters)
    z = noise(1, problem, seed=3)
    form = Lookup(theta) if np.ndim(theta) else Constant(theta)
    cost, bound = plain.path_cost(theta, z[0]), plain.hindsight(z[0])
    for solver in ("auto", "highs"):
        assert rmcpc.evaluate(
            problem, Lookahead(problem, form, solver=solver), noise=z
        ).cost == pytest.approx(cost, rel=1e-9)
        assert hindsight(problem, noise=z, solver=solver).cost == pytest.approx(bound, rel=1e-8)


def test_perfect_forecasts_reach_the_hindsight_bound():
    problem = Storage(forecast_error=0)
    for policy in (Lookahead(problem, Constant(1)), Static(problem)):
        assert rmcpc.evaluate(problem, policy, 1).cost == pytest.approx(PERFECT, abs=1e-3)
    assert hindsight(problem, 1).cost == pytest.approx(PERFECT, abs=1e-3)


def test_known_gains_and_their_order():
    problem, paths = Storage(), 1500
    plain = rmcpc.evaluate(problem, Lookahead(problem), paths, seed=5).costs
    bound = hindsight(problem, paths, seed=5).costs
    tuned = rmcpc.evaluate(problem, Lookahead(problem, Exponential(0.6, 0.063)), paths, seed=5).costs
    for costs, known in ((tuned, 3777), (bound, 5087)):
        gains = plain - costs
        assert gains.mean() == pytest.approx(known, abs=4 * np.hypot(gains.std() / paths**0.5, 35))
    assert (bound <= np.minimum(plain, tuned) + 1e-3).all()
    assert rmcpc.evaluate(problem, Static(problem), paths, seed=5).cost > plain.mean()


@settings(max_examples=120)
@given(st.integers(0, 10**6))
def test_compiled_solver_equals_highs(seed):
    rng = np.random.default_rng(seed)

    def sized(most, size=None):
        return rng.choice([0, 1, 1, 1, 1], size) * rng.uniform(0, most, size)

    problem = Storage(
        capacity=sized(500),
        grid_limit=rng.choice([None, sized(100)]),
        max_charge=sized(200),
        max_discharge=sized(200),
        charge_efficiency=rng.choice([1, rng.uniform(0.5, 1)]),
        discharge_efficiency=rng.choice([1, rng.uniform(0.5, 1)]),
        penalty=rng.uniform(60, 300),
        demand=sized(200, 10),
        grid_price=np.round(sized(60, 10), -1),
        horizon=8,
    )
    form = Lookup(rng.uniform(-0.2, 2, 8))
    if rng.random() < 0.5:
        form += Buffers(Lookup(sized(1, 8)), rng.uniform(0.3, 1))
    x = np.column_stack([rng.choice([0, 1, rng.random()], 6) * problem.capacity, sized(200, (6, 9))])
    n, outcomes = int(rng.integers(10)), []
    for solver in ("auto", "highs"):
        policy = Lookahead(problem, form, solver=solver)
        assert policy.uses_highs == (solver == "highs")
        step = problem.step(n, x, policy(n, x), np.zeros((6, 8)))
        outcomes.append((step.state[:, 0], step.cost))
    assert np.array(outcomes[0]) == pytest.approx(np.array(outcomes[1]), abs=1e-4)


@pytest.mark.filterwarnings("ignore::rmcpc.problems.BurnWarning")
def test_paths_with_negative_prices_go_to_highs():
    link = LinkedPrice(intercept=-32, spread=8)
    problem = Storage(n_steps=8, horizon=6, demand_errors=BackwardErrors(), price_link=link)
    own, general = (Lookahead(problem, Constant(0.7) + Buffers(0.1), solver=s) for s in ("auto", "highs"))
    report = rmcpc.evaluate(problem, own, 12, seed=0, record=True)
    negative = (problem.forecast(1, report.paths.states[:, 1], 7)["grid_price"] < 0).any(axis=1)
    assert 0 < negative.sum() < 12
    assert report.costs == pytest.approx(rmcpc.evaluate(problem, general, 12, seed=0).costs, rel=1e-8)


def test_a_subclass_with_its_own_model_does_not_inherit_the_compiled_solver():
    class NoSales(Storage):
        def linear_model(self, n, x, forecast):
            model = super().linear_model(n, x, forecast)
            model.constraint("no sales", {"storage_to_grid": 1}, most=0)
            return model

    x = np.array([[400.0, *[200.0] * 24]])
    assert Lookahead(Storage())(0, x)[0, 5] > 0
    assert Lookahead(NoSales())(0, x)[0, 5] == 0


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize(
    ("start", "buffers", "levels"),
    [
        (56, Buffers(lower=0.15), [56, 57.8, 59.6, 60]),
        (400, Buffers(upper=0.4), [400, 300, 200]),
        (400, Buffers(lower=0.6, upper=0.4), [400, 300]),
    ],
)
def test_a_level_outside_its_buffers_returns_as_fast_as_it_can(solver, start, buffers, levels):
    problem = Storage(n_steps=5, initial_level=start, max_charge=2, grid_price=[50, 40, 30, 20, 10])
    report = rmcpc.evaluate(problem, Lookahead(problem, buffers, solver=solver), 1, seed=0, record=True)
    path = report.paths.states[0, :, 0]
    assert path[: len(levels)] == pytest.approx(levels)
    ends = sorted([400 * (buffers.lower or 0), 400 * (buffers.upper or 1)])
    assert ends[0] - 1e-6 <= path[-1] <= ends[1] + 1e-6


def test_a_users_problem_is_solved_optimally():
    problem = Stock()
    assert rmcpc.evaluate(problem, Lookahead(problem), 2).cost == pytest.approx(31.5)
    assert rmcpc.evaluate(problem, Lookahead(problem, horizon=0), 2).cost == pytest.approx(60)
    assert hindsight(problem, 2).cost == pytest.approx(31.5)


@pytest.mark.parametrize(
    ("form", "order"),
    [
        (Constant(0.4), 7),
        (Constant(-1), 5),
        (Lookup([2, 0, 0]), 15),
        (Exponential(1.6, -np.log(2)), 9),
        (Affine(1, 0.2), 7),
        (Constant(0.2, on="price"), 5),
        (Buffers(lower=0.1), 12),
        (Buffers(upper=0.1), 7),
        (Buffers(lower=Exponential(0.4, -np.log(2))), 12),
        (Cost("stock", offset=2.5), 5),
        (Cost("stock", scale=30), 5),
        (Entry("balance", "order", 4), 5),
        (Constant(2) + Affine(-3) + Buffers(lower=0.1), 14),
    ],
    ids=repr,
)
def test_each_parameterisation_moves_the_first_order_as_worked_by_hand(form, order):
    policy = Lookahead(Stock(), form, horizon=3)
    assert policy(0, [[0.0]])[0, 0] == pytest.approx(order)
    assert len(policy.bounds) == len(policy.theta)
    moved = policy.with_theta(policy.theta / 2)
    assert moved.theta == pytest.approx(policy.theta / 2)
    both = policy.controls_under(np.array([moved.theta, policy.theta]), 0, np.zeros((2, 1)))
    assert both[:, 0] == pytest.approx([moved(0, [[0.0]])[0, 0], order])


def test_the_present_wind_is_never_scaled():
    problem = Storage()
    for form in (Constant(0), Quantile(0.01), Affine(-500)):
        flows = Lookahead(problem, form)(0, [problem.initial_state])[0]
        assert flows[0] + flows[3] == pytest.approx(problem.initial_state[1])


@pytest.mark.parametrize("form", [Lookup(np.linspace(0.61, 1.13, 5)), Exponential(0.7, 0.05) + Buffers(0.07)])
def test_basis_gradient_matches_finite_differences(form):
    problem = Storage(n_steps=24, horizon=5, forecast_error=0.3)
    policy, z = Lookahead(problem, form), noise(3, problem)
    gradient = basis_gradient(policy, noise=z)

    def costs(theta):
        return rmcpc.evaluate(problem, policy.with_theta(theta), noise=z).costs

    steps = 1e-5 * np.eye(len(policy.theta))
    differences = (
        np.array([costs(policy.theta + step) - costs(policy.theta - step) for step in steps]).T / 2e-5
    )
    assert np.abs(differences).max() > 1000
    assert gradient.by_path == pytest.approx(differences, rel=1e-4, abs=0.01)
    assert gradient.costs == pytest.approx(costs(policy.theta))


def test_a_copy_decides_identically():
    problem = Storage()
    x = rmcpc.evaluate(problem, Lookahead(problem), 5, seed=0, record=True).paths.states[:, 9]
    for policy in (Lookahead(problem, Quantile(0.3), solver="highs"), Static(problem, Constant(0.8))):
        first = policy(9, x)
        for copy in (policy, replace(policy), pickle.loads(pickle.dumps(policy))):
            assert np.array_equal(copy(9, x), first)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lookahead(Storage(), Lookup(np.ones(22))), "needs 23 values"),
        (lambda: Lookahead(Storage(), Buffers(Lookup([0.1]))), "needs 23 values"),
        (lambda: Static(Storage(), Lookup(np.ones(23))), "needs 71 values"),
        (lambda: Lookahead(Storage(), Exponential()).with_theta([1]), "theta must hold 2"),
        (lambda: Lookup([1, np.nan]), "finite"),
        (lambda: Buffers(lower=15), "share"),
        (lambda: Lookahead(Storage(), 0.8), "Constant"),
        (lambda: Lookahead(Storage(), Constant(on="sun")), "one of wind"),
        (lambda: Lookahead(Storage(), Cost("fuel", 1)), "one of wind_to_demand"),
        (lambda: Lookahead(Storage(), solver="cplex"), "auto, highs"),
        (lambda: Lookahead(Stock(), Quantile(0.3)), "forecast_quantile"),
        (lambda: Lookahead(Stock(), Constant(30))(0, [[0.0]]), "no optimum"),
        (lambda: Lookahead(Storage())(0, np.zeros((1, 3))), "shape"),
        (lambda: basis_gradient(Lookahead(Microgrid(), Constant())), "integer"),
        (lambda: basis_gradient(Lookahead(Stock(), Cost("order", 1))), "no cost"),
        (lambda: hindsight(Storage(), noise=np.zeros((2, 71, 23))), "shape"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(rmcpc.InputError, match=message):
        make()
