import numpy as np
import pytest
from scipy.stats import norm, poisson

import rmcpc
from rmcpc import Finite, Interval, Step
from rmcpc.problems import Dam, Robot
from studies.references.grid_optima import dam_optimum
from studies.references.known_answers import KNOWN, LeadTime, Regulator, Stock


def posed(step, **declarations):
    return type(
        "Posed", (rmcpc.Problem,), {"step": lambda self, *inputs: Step(*step(*inputs)), **declarations}
    )()


def assert_solves(problem, answer, n_paths=20_000, **settings):
    policy = rmcpc.solve(problem, seed=0, **settings)
    report = rmcpc.evaluate(problem, policy, n_paths, seed=1)
    assert abs(report.cost - answer) <= 0.01 * abs(answer) + 3 * report.cost_se
    return policy, report


@pytest.mark.parametrize("name", [name for name in KNOWN if not name.startswith(("regulator", "lead"))])
def test_published_answers(name):
    assert_solves(KNOWN[name], KNOWN[name].answer, 5_000 if name == "three stocks" else 50_000)


@pytest.mark.parametrize("shape", [(2, 2), (5, 4)])
def test_riccati_answers(shape):
    problem = Regulator(*shape, n_steps=4)
    assert_solves(problem, problem.answer, 10_000)


@pytest.mark.parametrize("excess", [lambda e: e, lambda e: np.maximum(e, 0), lambda e: 1.0 * (e > 0)])
@pytest.mark.parametrize("p", [0.05, 1e-5])
def test_the_stock_is_ordered_up_to_its_quantile_whatever_form_the_excess_takes(excess, p):
    def step(self, n, x, u, z):
        state, cost, shortfall = Stock.step(self, n, x, u, z)
        return Step(state, cost, excess(shortfall))

    x = np.linspace(0, 6, 25)[:, None]
    above = (
        rmcpc.solve(type("Formed", (Stock,), {"step": step, "p": p})(), seed=0)(4, x) + x - (5 + norm.isf(p))
    )
    assert -0.02 < above.min() <= above.max() < 0.1


def test_a_bound_on_the_expected_shortfall():
    problem = type(
        "Severe", (Stock,), {"severity": staticmethod(lambda excess: np.maximum(excess, 0)), "p": 0.02}
    )()
    margin = rmcpc.solve(problem, seed=0)(2, [[1.0]])[0, 0] + 1 - 5
    assert 0.9 * 0.02 < norm.pdf(margin) - margin * norm.sf(margin) < 1.05 * 0.02


def test_an_admissible_set_in_two_parts():
    problem = posed(
        lambda n, x, u, z: (
            0.8 * x + 0.3 * z[:, :1],
            (u - x - 0.1)[:, 0] ** 2,
            1 - abs((u - x)[:, 0] + 0.3 * z[:, 1]),
        ),
        n_steps=3,
        p=0.05,
        noise_dim=2,
        states={"x": Interval(-2, 2)},
        controls={"u": Interval(-4, 4)},
        initial_state=[0],
    )
    policy, _ = assert_solves(problem, 3 * (0.9 + 0.3 * norm.isf(0.05)) ** 2, 100)
    assert policy.admissible.admits(0, np.zeros((3, 1)), [[-2], [0], [2]]).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("products", "joint"), [(2, False), (2, True), pytest.param(3, False, marks=pytest.mark.slow), (3, True)]
)
def test_several_products_with_a_p_each_or_one_together(products, joint):
    def step(n, x, u, z):
        stock = x + u - 5 - z
        return stock, (u + 0.1 * np.maximum(stock, 0)).sum(axis=1), -stock.min(axis=1) if joint else -stock

    levels = [1 - 0.95 ** (1 / products)] * products if joint else [0.05, 0.01, 0.1][:products]
    problem = posed(
        step,
        n_steps=3,
        p=0.05 if joint else levels,
        noise_dim=products,
        states={f"x{i}": Interval(-5, 15) for i in range(products)},
        controls={f"u{i}": Interval(0, 10) for i in range(products)},
        initial_state=[0] * products,
    )
    q = norm.isf(levels)
    _, report = assert_solves(problem, np.sum(15 + q + 0.3 * (q * norm.cdf(q) + norm.pdf(q))), 3_000)
    for rate, p in zip(report.violation_rates, [0.05] if joint else levels, strict=True):
        assert rate < p + 4 * np.sqrt(p / 9_000)


def test_a_free_but_doomed_state_is_avoided():
    problem = posed(
        lambda n, x, u, z: (
            np.maximum(x, u),
            10 * ((1 - x) * (1 - u))[:, 0],
            2 * x[:, 0] - 1 + 0.1 * z[:, 0],
        ),
        n_steps=6,
        p=0.05,
        noise_dim=1,
        states={"broken": Finite([0, 1])},
        controls={"neglect": Finite([0, 1])},
        initial_state=[0],
    )
    assert assert_solves(problem, 50, 100)[1].infeasible_rate == 0
    with pytest.warns(rmcpc.ConstraintWarning):
        assert_solves(problem, 0, 100, dead_end_penalty=0)


def test_it_brakes_in_time():
    def step(n, x, u, z):
        speed = np.clip(x[:, 1] + u[:, 0] + 0.05 * z[:, 0], 0, 4)
        return (
            np.column_stack([np.minimum(x[:, 0] + speed, 25), speed]),
            -speed * (1 - 0.02 * n),
            x[:, 0] + speed - 20,
        )

    states = {"place": Interval(0, 25), "speed": Interval(0, 4)}
    problem = posed(
        step,
        n_steps=12,
        p=0.05,
        noise_dim=1,
        states=states,
        controls={"push": Interval(-0.5, 1)},
        initial_state=[0, 0],
    )
    report = rmcpc.evaluate(problem, rmcpc.solve(problem, seed=0), 2_000, seed=1, record=True)
    assert report.infeasible_rate < 0.001
    assert report.paths.states[:, -1, 0].mean() > 19.5


def test_a_steep_terminal_penalty_clears_the_stock():
    problem = posed(
        lambda n, x, u, z: (x - np.minimum(u, x), (550 + 50 * n) * np.minimum(u, x)[:, 0]),
        terminal_cost=lambda self, x: 1e6 * x[:, 0],
        n_steps=3,
        noise_dim=1,
        states={"stock": Interval(0, 1500)},
        controls={"removed": Interval(0, 1000)},
        initial_state=[1500],
    )
    assert assert_solves(problem, 850_000, 2)[1].cost == pytest.approx(850_000)


def test_realised_path_costs_as_targets():
    problem = KNOWN["max-call, 2 assets"]
    assert assert_solves(problem, problem.answer, 50_000, targets="paths")[0].choices["targets"] == "paths"


def test_features_stand_in_for_many_states():
    class Wide(Regulator):
        """Thirty states, of which only the first two matter."""

        def __post_init__(self):
            super().__post_init__()
            self.states |= {f"idle {i}": Interval(-1, 1) for i in range(28)}
            self.initial_state = np.append(self.initial_state, np.zeros(28))

        def step(self, n, x, u, z):
            state, cost, _ = super().step(n, x[:, :2], u, z)
            return Step(np.hstack([state, x[:, 2:]]), cost)

    with pytest.raises(rmcpc.InputError, match="GB of memory.*features"):
        rmcpc.solve(Wide(2, 1, 4))
    Wide.features = lambda self, n, x: x[:, :2]
    assert_solves(Wide(2, 1, 4), Regulator(2, 1, 4).answer)


@pytest.mark.parametrize(
    "setting", [{"design": rmcpc.designs.Grid(21)}, {"regressor": rmcpc.regressors.Interpolation()}]
)
def test_a_grid_in_many_dimensions_is_refused_with_its_size(setting):
    with pytest.raises(rmcpc.InputError, match="GB.*(Sobol|Spline)"):
        rmcpc.solve(Regulator(), **setting)


@pytest.mark.parametrize("dam", [Dam(), Dam(p=0.01, least_level=50, price_spread=10, n_steps=14)])
def test_the_dam_matches_a_dynamic_program(dam):
    policy, _ = assert_solves(dam, dam_optimum(dam, (201, 41)))
    assert rmcpc.audit(dam, policy, 300, seed=2, decisions=2_000).risk.above[1.05].low <= 0.001


@pytest.mark.slow
def test_the_robot_passes_the_obstacles_safely():
    robot = Robot()
    audit = rmcpc.audit(robot, rmcpc.solve(robot, seed=0), 1_000, seed=2, decisions=8_000)
    assert np.linalg.norm(audit.report.paths.states[:, -1] - robot.goal, axis=1).mean() < 0.5
    assert audit.risk.above[1.05].low <= 0.001
    assert audit.risk.above[1.2].low <= 0.0001


def test_many_finite_states_and_controls_against_exact_recursion():
    chances = poisson.pmf(np.arange(30), 4)

    def step(n, x, u, z):
        short = np.searchsorted(chances.cumsum(), norm.cdf(z[:, 0])) - (x + u)[:, 0]
        left = np.maximum(-short, 0)
        return np.minimum(left, 20)[:, None], 12 * (u[:, 0] > 0) + u[:, 0] + 0.5 * left, short

    spaces = {"states": {"stock": Finite(range(21))}, "controls": {"order": Finite(range(16))}}
    problem = posed(step, n_steps=8, p=0.04, noise_dim=1, initial_state=[0], **spaces)
    values, orders = np.zeros(21), np.arange(16)
    held = np.arange(21)[:, None] + orders
    left = np.maximum(held[..., None] - np.arange(30), 0)
    for _ in range(8):
        costs = 12 * (orders > 0) + orders + (0.5 * left + values[np.minimum(left, 20)]) @ chances
        values = np.where(poisson.sf(held, 4) < 0.04, costs, np.inf).min(axis=1)
    policy, _ = assert_solves(problem, values[0])
    # The risk depends on stock plus order alone, so 36 fits serve all 336 combinations.
    assert len({fit for layer in policy.admissible.stage(0).fits for (fit,) in layer}) == 36


def test_the_last_dead_ends_are_not_shunned_at_any_price():
    demand = rmcpc.problems.OrnsteinUhlenbeck(0.5, 3)
    problem = rmcpc.problems.Microgrid(p=0.01, max_output=6, demand=demand, n_steps=48)
    steered = rmcpc.solve(problem, seed=0)
    others = (rmcpc.solve(problem, steered.admissible, seed=0, dead_end_penalty=each) for each in (0, 3_000))
    with pytest.warns(rmcpc.ConstraintWarning):
        ours, free, fearful = (rmcpc.evaluate(problem, policy, 4_000, 1) for policy in (steered, *others))
    assert ours.violations_by_step.max() < 0.01 < free.violations_by_step.max()
    assert ours.cost - free.cost < (fearful.cost - free.cost) / 3


@pytest.mark.parametrize("lead", [3, 4])
def test_a_value_that_bends_along_a_sum_of_states(lead):
    problem = LeadTime(lead, n_steps=9)
    policy, _ = assert_solves(problem, problem.answer, 10_000)
    assert policy.choices["regressor"].startswith("Bends")


def test_a_poor_fit_is_reported():
    with pytest.warns(rmcpc.FitWarning, match="poorly fitted"):
        rmcpc.solve(LeadTime(4, n_steps=9), regressor=rmcpc.regressors.Polynomial(degree=1), seed=0)
