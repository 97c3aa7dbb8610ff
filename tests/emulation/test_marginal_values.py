import matplotlib.pyplot as plt
import numpy as np
import pytest

import rmcpc
from studies.references.bound_problems import HouseSale, Liquidation, Spares
from studies.references.control_problems import Growth


@pytest.fixture(scope="module")
def selling():
    return rmcpc.solve(Liquidation(), seed=0)


@pytest.mark.parametrize("n", [0, 3, 5])
def test_slopes_match_the_closed_form(selling, n):
    """With k sales to come, V = −price × held + held² / 2k."""
    price, held = np.array([[10, 9, 11, 10], [5, 3, 2, 7.0]])
    expected = np.column_stack([-held, held / (7 - n) - price])
    assert selling.marginal_value(n, np.column_stack([price, held])) == pytest.approx(expected, abs=0.08)


def test_an_endless_policy_has_them_too():
    policy, output = rmcpc.solve(rmcpc.Endless(Growth(1), 0.96), seed=0), np.array([[0.5], [0.7], [1.0]])
    assert policy.marginal_value(1_000, output) == pytest.approx(-1 / (0.616 * output), rel=0.03)


def test_finite_states_have_no_column():
    slopes = rmcpc.solve(HouseSale(), seed=0).marginal_value(6, [[0.2, 1], [0.8, 1], [0.8, 0]])
    assert slopes == pytest.approx(np.array([[0], [-1], [0]]), abs=0.01)
    with pytest.raises(rmcpc.InputError, match="every state .* is Finite"):
        rmcpc.solve(Spares(), seed=0).marginal_value(0, [[0]])


def test_a_state_outside_its_interval_is_refused(selling):
    with pytest.raises(rmcpc.InputError, match="held = 9 is outside"):
        selling.marginal_value(0, [[10, 9]])


def test_the_plot_follows_the_stored_state_over_time(selling):
    ax = rmcpc.plots.marginal_value(selling, levels=[3.5], at={"price": 9}, hours=0.5)
    time, values = ax.lines[0].get_data()
    assert "held" in ax.get_title() and time[-1] == 2.5
    assert values == pytest.approx(3.5 / (7 - np.arange(6)) - 9, abs=0.08)
    plt.close(ax.figure)
