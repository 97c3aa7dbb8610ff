import numpy as np
import pandas as pd
import pytest

from rmcpc.sites.operation.demand_models import choose_model
from rmcpc.sites.operation.steps import on_steps


def autoregression(slopes, days, annual=0.0):
    """Unit Gaussian innovations, with a slope for each slot of the day."""
    index = pd.date_range("2023-01-01", periods=days * len(slopes), freq=pd.Timedelta(days=1) / len(slopes))
    values = [0.0]
    for slope, shock in zip(
        np.tile(slopes, days), np.random.default_rng(0).standard_normal(len(index)), strict=True
    ):
        values.append(slope * values[-1] + shock)
    return pd.Series(values[:-1] + annual * np.cos(2 * np.pi * index.day_of_year / 365), index)


def test_a_reversion_for_each_time_of_day_is_found():
    model = choose_model(on_steps(autoregression([0.9, 0.1, 0.6, 0.9], 365), 6, 1))
    assert model.name.startswith("reversion by time of day")
    # The CRPS of a unit normal for its own draws is 1 / √π, with a deviation of 0.4 for each.
    assert model.scores[model.name][0] == pytest.approx(np.pi**-0.5, abs=0.01 + 3 * 0.4 / 1460**0.5)
    chain = model.chains[0]
    slopes = [np.diff(np.interp([-1.5, 1.5], chain.nodes, means))[0] / 3 for means in chain.means]
    assert slopes == pytest.approx([0.9, 0.1, 0.6, 0.9], abs=0.15)


def test_seasons_are_found():
    model = choose_model(on_steps(autoregression([0.5, 0.5], 365, annual=5), 12, 1))
    assert "seasons" in model.name
    expected = 5 * np.cos(2 * np.pi * np.array(model.middles) / 365)
    assert [chain.mean_at(0) for chain in model.chains] == pytest.approx(expected, abs=1.2)


def test_paths_stay_within_the_history_and_have_its_distribution(sunny):
    chain, rng = choose_model(on_steps(sunny, 1, 1)).chains[0], np.random.default_rng(0)
    demand, paths = np.full(500, 4.0), []
    for n in range(24 * 4):
        path, demand = chain.paths(n, 1, demand, rng.standard_normal((500, 4)))
        paths.append(path)
    assert sunny.min() - 1e-5 <= np.min(paths) and np.max(paths) <= sunny.max() + 1e-5
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(paths[24:], levels) == pytest.approx(np.quantile(sunny, levels), abs=0.4)


def test_steps_average_or_join_the_values_and_leave_out_gaps():
    series = pd.Series(np.arange(10.0), pd.date_range("2024-01-01 00:30", periods=10, freq="30min")).drop(
        "2024-01-01 02:30"
    )
    steps = on_steps(series, 1, 1)
    assert list(steps.times.hour) == [1, 3, 4] and list(steps.demand[:, 0]) == [1.5, 5.5, 7.5]
    assert list(steps.continues) == [False, True, False]
    assert list(on_steps(series, 1, 4).demand[0]) == [1, 1.5, 2, 2.5]
