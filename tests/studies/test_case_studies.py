"""Each study of the microgrid with --quick. They share one cache, as they share runs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rmcpc
from studies.__main__ import main
from studies.balata2021.case_runs import Setting, paper_policy

pytestmark = pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
PAPER_METHODS = ["GS", "LR", "GPR", "PF", "SVM", "QR", "CTE", "EP"]


@pytest.fixture(scope="module")
def quick(tmp_path_factory, drawn):
    folder = tmp_path_factory.mktemp("studies")

    def run(name, *index):
        folders = ["--out", str(folder), "--cache", str(folder / "runs")]
        assert main([name, "--quick", "--n-jobs", "1", *folders]) == 0
        assert f"python -m studies {name} --seed 0 --quick" in (folder / f"{name}.md").read_text("utf-8")
        assert (name in drawn) == (folder / f"{name}.png").exists() == (not name.startswith("table"))
        table = pd.read_csv(folder / f"{name}.csv")
        return table.set_index(list(index)).sort_index() if index else table

    return run


def test_table3(quick):
    table = quick("table3").set_index("method")
    assert list(table.index) == [*PAPER_METHODS, "Adaptive", "default", "optimum"]
    logistic, optimum = table.loc["LR"], table.loc["optimum"]
    assert (logistic.cost_published, logistic.w_freq_published) == (26.83, 0.0009)
    # Costs vary far more between paths than between methods, so the test is on the gap, paired by path.
    # The optimum's expected cost is 25.70, and a training seed moves LR's by about 0.05.
    assert logistic.gap == pytest.approx(26.83 - 25.70, abs=3 * logistic.gap_se + 0.1)
    assert logistic.gap_se < 0.11 and 0.0003 < logistic.w_freq < 0.0015
    assert logistic.w_avm == pytest.approx(0.82, abs=0.15)
    assert logistic.w_bind == pytest.approx(0.0869, abs=4 * logistic.w_bind_se)
    assert (table.w_freq[["SVM", "QR", "CTE", "EP"]] > 5 * logistic.w_freq).all()
    assert table.loc["GS", "w_freq"] < 1e-4 < table.loc["GS", "gap"]
    for ours in (table.loc["default"], table.loc["Adaptive"]):
        assert abs(ours.gap) < 0.01 * optimum.cost and ours["above_1.05p_low"] < 0.001
    assert table.loc["Adaptive", "set_simulations"] <= 100_000


@pytest.mark.slow
def test_table4_margins_trade_cost_for_safety(quick):
    table = quick("table4", "margin", "method")
    plain, fixed = table.loc["none"].drop("GS"), table.loc["fixed 4%"]
    assert len(table) == 21 and (fixed.w_rlzd <= plain.w_rlzd + 2 * plain.w_rlzd_se).all()
    assert np.allclose(fixed.extra, fixed.cost - plain.cost, atol=1e-5)
    assert (fixed.extra > 2 * fixed.extra_se)[["LR", "QR"]].all()
    assert fixed.w_freq["QR"] < plain.w_freq["QR"] / 2


@pytest.mark.slow
def test_table5_on_the_first_night(quick):
    table = quick("table5", "method")
    assert set(PAPER_METHODS) < set(table.index)
    # Until 10:15 the mean demand takes 20.5 kWh and the battery holds 5: one start, and at most 15.5 of fuel.
    default = table.loc["default"]
    assert 5 + 15.5 * 10**-0.1 < default.cost < 5 + 1.05 * 15.5
    assert default.cost < table.loc["GS", "cost"] + 2 * default.cost_se
    assert default["above_1.05p_low"] < 0.001 and default.t_binding_clustered < 1.645 and default.w_bind > 0.2
    # On our own box, and with no rounding up to a level, LR breaks the constraint in most steps of the night.
    assert table.w_freq["LR"] < 0.1 and table.t_binding["LR"] < 0 < table.t_binding["SVM"]


def test_the_papers_box_and_levels_of_output():
    problem = Setting(0, True, seasonal=True).problem
    assert problem.states["demand"] == rmcpc.Interval(-8, 8)
    assert problem.risky_states == {"demand": rmcpc.Interval(-2, 8)}
    setting = Setting(0, True, n_steps=2)
    problem, states = setting.problem, np.column_stack([np.linspace(-2, 8, 200), np.zeros((200, 2))])
    learned = rmcpc.admissible.learn(problem, rmcpc.admissible.Logistic(budget=9_000), 0)
    policy = paper_policy(setting, problem, learned, 0)
    outputs, rise = policy(0, states), policy(0, states) - policy.policy(0, states)
    assert np.isin(outputs, [0, *np.linspace(1, 10, 51)]).all() and len(np.unique(outputs)) > 30
    assert rise.min() > -1e-8 and rise.max() < 0.18


@pytest.mark.slow
def test_table6_a_stricter_p_fails_less(quick):
    table = quick("table6", "p", "budget")
    assert (table.w_rlzd[:, 10**7] < table.w_rlzd[:, 10**5]).all()
    assert table.set_simulations[0.05, 10**7] > 50 * table.set_simulations[0.05, 10**5]
    assert table.cost[0.01].mean() > table.cost[0.05].mean()
    assert table.w_rlzd[0.01].mean() < table.w_rlzd[0.05].mean()


@pytest.mark.slow
def test_table7_confidence_costs_more(quick):
    table = quick("table7", "method")
    assert len(table) == 6 and table.w_freq_published["QR"] == 0.04409
    assert (table.extra > -2 * table.extra_se).all() and table.extra["LR"] > 3 * table.extra_se["LR"]


def test_figure1_has_the_least_output_within_its_bounds(quick):
    least = quick("figure1", "charge", "demand").least_output
    assert least[5, 2] == least[0, -2] == 0
    # With a full rate of 6 kW from the battery, the output must cover the rest of the step's peak demand.
    # That is above the last sub-step's quantile, and below that of a Brownian motion's maximum.
    decay = np.exp(-0.5 * 0.225)
    assert 7 * decay + 2 * np.sqrt(1 - decay**2) * norm.isf(0.01) < least[5, 7] + 6
    assert least[5, 7] + 6 < 7 + 2 * np.sqrt(0.225) * norm.isf(0.005)


def test_figure2_fits_the_papers_example(quick):
    fits = quick("figure2")
    assert np.allclose(fits.floor, fits.floor_published)
    assert (abs(fits.risk - fits.simulated) < 4 * np.sqrt(fits.simulated / 100)).all()


@pytest.mark.slow
def test_figure3_cost_falls_and_failures_rise_with_p(quick):
    sweep = quick("figure3", "method", "p").loc["LR"]
    assert len(sweep) == 4 and sweep.cost.is_monotonic_decreasing and sweep.w_rlzd.is_monotonic_increasing


def test_figure4_margins_raise_the_least_output(quick):
    rises = quick("figure4").mean_rise
    assert len(rises) == 8 and rises.between(0.001, 1.5).all()


def test_figure5_has_the_demand_of_the_model(quick):
    night = quick("figure5")
    deviation = 0.5 * np.sqrt((1 - np.exp(-2 * 0.3416 * night.hour)) / (2 * 0.3416))
    assert (abs(night.demand - 2) <= 4 * deviation / np.sqrt(1_000)).all()
    assert np.allclose(night.demand_sd, deviation, rtol=0.1) and night.charge[0] == 5


def test_figure6_logistic_stays_above_the_least_output(quick):
    logistic = quick("figure6", "method").loc["LR"]
    assert 2 > logistic.chosen > logistic.least > 0


@pytest.mark.slow
def test_budget_adaptive_is_near_the_optimum_and_safe(quick):
    table = quick("budget", "method", "budget")
    assert (table.set_simulations <= table.index.get_level_values("budget")).all()
    adaptive = table.loc["Adaptive"]
    assert (adaptive["above_1.05p_low"] < 0.001).all()
    assert (adaptive.gap < 0.01 * adaptive.cost + 2 * adaptive.gap_se).all()
    assert (table.loc["LR"].gap > adaptive.gap).all()
