"""What the general solver assumes of HiGHS, and that units do not matter."""

import highspy
import numpy as np
import pytest

import rmcpc
from rmcpc.cfa import Constant, LinearModel, Lookahead, highs, hindsight
from rmcpc.problems import Storage


def in_units(energy, price, **parameters):
    curves = Storage(n_steps=8).curves
    scaled = {name: curve[12:20] * (price if "price" in name else energy) for name, curve in curves.items()}
    limits = {"capacity": 400 * energy, "max_charge": 100 * energy, "max_discharge": 100 * energy}
    return Storage(penalty=200 * price, **scaled | limits | parameters)


def covering(demands, high=np.inf, cost=1.0):
    model = LinearModel(1)
    model.variable("amount", 0, high, cost=cost)
    model.constraint("demand", {"amount": 1}, least=np.array(demands)[:, None])
    return highs.Program(model, len(demands))


@pytest.mark.parametrize(("solver", "simultaneous"), [("auto", True), ("highs", True), ("highs", False)])
def test_costs_do_not_depend_on_the_units(solver, simultaneous):
    def costs(energy, price):
        problem = in_units(energy, price, simultaneous=simultaneous)
        report = rmcpc.evaluate(problem, Lookahead(problem, Constant(0.8), solver=solver), 2, seed=0)
        return np.r_[report.costs, hindsight(problem, 2, seed=0, solver=solver).costs] / (energy * price)

    usual = costs(1, 1)
    for energy, price in ((1e6, 1e-6), (3.6e9, 1 / 3.6e9), (1e-9, 1e3)):
        assert costs(energy, price) == pytest.approx(usual, rel=1e-7)


def test_huge_limits_stand_for_none():
    assert covering([1e-3, 5.0, 2e-3], high=1e12).solve(0)[:, 0] == pytest.approx([1e-3, 5, 2e-3])
    costs = [
        hindsight(in_units(1, 1, simultaneous=False, max_charge=most, max_discharge=most), 2, seed=0).costs
        for most in (500, 1e12)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=1e-9)


def test_each_state_starts_from_the_last_ones_basis():
    policy = Lookahead(Storage(), solver="highs")
    x = policy.planner.start * np.array([[1], [1.01], [1.02]])
    program = policy.planner.program(0, x, policy.planner.setting(0, x))
    cold, *warm = (solver.getInfo().simplex_iteration_count for solver in program.solved(0))
    assert max(warm) < cold / 5


def test_highs_knows_every_option():
    solver = highspy.Highs()
    for name, value in (highs.OPTIONS | highs.LP_OPTIONS | highs.MIP_OPTIONS).items():
        assert solver.setOptionValue(name, value) == highspy.HighsStatus.kOk, name


def test_it_runs_after_other_code_sized_the_thread_pool():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 3)
    other.addVar(0, 1)
    other.run()
    try:
        assert covering([2.0]).solve(0).tolist() == [[2.0]]
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (covering([1.0, 1e25]), "refused"),
        (covering([1.0, 3.0], high=2), "Infeasible.*slack"),
        (covering([1.0], cost=-1), "Unbounded.*bound every"),
    ],
)
def test_a_state_with_no_optimum_never_gets_the_last_ones_plan(program, message):
    with pytest.raises(rmcpc.InputError, match=message):
        program.solve(0)


def test_an_integer_program_that_runs_out_of_time_says_so(monkeypatch):
    monkeypatch.setitem(highs.MIP_OPTIONS, "time_limit", 0.0)
    with pytest.raises(rmcpc.InputError, match="shorten the horizon"):
        hindsight(Storage(simultaneous=False), 1, seed=0)
