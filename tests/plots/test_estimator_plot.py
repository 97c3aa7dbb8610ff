import numpy as np
import pandas as pd
import pytest

import rmcpc
from rmcpc import plots

RUNS = pd.DataFrame(
    [
        ("LR", 1e4, 10.0, 0.02),
        ("LR", 1e4, 14.0, 0.04),
        ("LR", 1e5, 11.0, 0.0),
        ("LR", 1e5, np.nan, np.nan),
        ("_broken $", 1e4, np.nan, np.nan),
    ],
    columns=["estimator", "budget", "cost", "w_freq"],
).assign(cost_se=0.5)


def test_points_are_means_and_bars_span_the_seeds():
    ax = plots.estimator_comparison(RUNS)
    assert [bar.lines[0].get_xydata().tolist() for bar in ax.containers] == [[[3, 12]], [[0, 11]]]
    assert [bar.lines[2][1].get_segments()[0][:, 1].tolist() for bar in ax.containers] == [
        [10, 14],
        [10.5, 11.5],
    ]
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names[:2] == ["LR (1 of 4 runs failed)", r"_broken \$ (1 of 1 runs failed)"]


def test_against_the_budget_and_without_budgets():
    ax = plots.estimator_comparison(RUNS, "w_freq", "budget")
    assert ax.get_xscale() == "log" and ax.containers[0].lines[0].get_xydata().tolist() == [[1e4, 3]]
    (bar,) = plots.estimator_comparison(RUNS.assign(budget=np.nan)).containers
    assert bar.lines[0].get_xydata()[0] == pytest.approx([2, 35 / 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((RUNS, "price"), "y must be one of"), ((RUNS[3:],), "no run has both"), (({},), "compare_estimators")],
)
def test_refusals(arguments, message):
    with pytest.raises(rmcpc.InputError, match=message):
        plots.estimator_comparison(*arguments)
