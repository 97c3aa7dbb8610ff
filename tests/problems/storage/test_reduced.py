import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import rmcpc
from rmcpc.cfa import Constant, Lookahead, hindsight
from rmcpc.emulation.backward import regression
from rmcpc.problems import BackwardErrors, Storage
from rmcpc.problems.storage.reduced import ReducedStorage


@given(st.integers(0, 10**6), st.booleans())
def test_trades_lift_to_flows_that_need_no_cutting_and_store_more_as_they_rise(seed, simultaneous):
    rng = np.random.default_rng(seed)
    sizes = dict(
        zip(("capacity", "grid_limit", "max_charge", "max_discharge"), rng.uniform(0, 200, 4), strict=True)
    )
    storage = Storage(n_steps=1, horizon=1, simultaneous=simultaneous, **sizes)
    level, wind = rng.uniform(0, storage.capacity), rng.uniform(0, 300)
    x = np.tile([level, wind, 50], (21, 1))
    hour = storage.present(0, x)
    flows = ReducedStorage(storage).flows(x[:, 0], hour, np.linspace(-1, 1, 21))
    wd, rd, gd, wr, gr, rg = flows.T
    assert flows.min() > -1e-9
    assert (wd + wr <= wind + 1e-9).all() and (gd + gr <= sizes["grid_limit"] + 1e-9).all()
    after = storage.settle(x[:, 0], hour, flows)[0]
    assert after == pytest.approx(level + 0.9 * (wr + gr) - rd - rg)
    assert (np.diff(after) >= -1e-9).all()


@pytest.mark.slow
def test_regression_monte_carlo_is_cheaper_than_the_untuned_lookahead(monkeypatch):
    monkeypatch.setattr(regression, "SEARCHED_IN_ALL", 15e6)
    problem, paths = Storage(n_steps=24, forecast_error=0.3), 1500
    policies = {"untuned": Lookahead(problem), "solved": rmcpc.solve(problem, seed=0)}
    found = rmcpc.compare(problem, policies, paths, seed=1)
    gap = found.difference("solved")
    assert gap.mean < -3 * gap.se
    assert (hindsight(problem, paths, seed=1).costs <= found["solved"].costs + 1e-3).all()


@pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")
def test_the_guard_holds_a_lookahead_to_its_true_risk():
    # Energy is dear now and cheap next hour, so the lookahead sells all that its forecast allows.
    problem = Storage(p=0.05, demand=[50, 150], wind=60, grid_price=[60, 20], initial_level=60)
    x, plain = problem.initial_state[None], Lookahead(problem)
    guarded = rmcpc.guard(problem, plain, seed=0)

    def risk(policy):
        level = problem.step(0, x, policy(0, x), np.zeros((1, 23))).state[0, 0]
        return norm.cdf(150 - 70 - 0.9 * level, 60, 12)

    assert risk(plain) == pytest.approx(0.5)
    assert 0.015 < risk(guarded) < 0.055
    windy = np.array([[60.0, 60, *[200] * 23]])
    assert np.array_equal(guarded(0, windy), plain(0, windy))

    bold = rmcpc.guard(problem, Lookahead(problem, Constant(1.5)), guarded.admissible)
    tuned = rmcpc.tune(problem, bold, budget=400, n_paths=50, max_failure_rate=1, seed=0).policy
    assert tuned.admissible is guarded.admissible and risk(tuned) < 0.055


def test_bad_input():
    with pytest.raises(rmcpc.InputError, match="known demand"):
        rmcpc.solve(Storage(p=0.05, demand_errors=BackwardErrors()))
    with pytest.raises(rmcpc.InputError, match="no constraint"):
        rmcpc.guard(Storage(n_steps=2), Lookahead(Storage(n_steps=2)))
