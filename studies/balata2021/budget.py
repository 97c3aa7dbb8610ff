"""Cost and true risk against the simulation budget, from 10⁴ to 10⁶, for each estimator."""

from typing import Any

import pandas as pd

import rmcpc
from rmcpc import admissible
from studies.balata2021.case_runs import METHODS, Setting, compare, optimum, over_seeds
from studies.balata2021.published_tables import SPREADS, gap, write_table
from studies.harness import Study

OTHERS = {"kernel LR": admissible.KernelLogistic, "INMC": admissible.InterpolatedMonteCarlo}
BUDGETS = (10**4, 10**5, 10**6)


def run(study: Study) -> None:
    setting, kinds = Setting.of(study), {"Adaptive": admissible.Adaptive} | METHODS | OTHERS
    names, budgets = (["Adaptive", "LR", "INMC"], BUDGETS[1:]) if study.quick else (list(kinds), BUDGETS)
    comparison = compare(study, setting, {name: kinds[name]() for name in names}, 2, budgets)
    optimal = optimum(study, setting)[1]
    rows = [
        row | gap(comparison.costs(row["method"], row["budget"]), optimal) for row in over_seeds(comparison)
    ]
    note = (
        f"p = 5%, with the default regressor and continuous outputs. {setting.note} The budget is for both pieces "
        "of the control set together. A policy that breaks the constraint can cost less than the optimum."
    )
    shown = ("cost", "gap", "w_freq", *SPREADS, "above_1.05p", "w_rlzd", "set_simulations", "seconds")
    write_table(study, rows, ["method", "budget"], shown, note)
    points = comparison.to_frame()[["estimator", "budget", "seed", "cost", "w_freq"]]
    study.figure(draw(points), points=points)


def draw(points: pd.DataFrame) -> Any:
    figure, panels = rmcpc.plots.subplots(1, 2, height=3.2)
    for ax, measure in zip(panels, ("cost", "w_freq"), strict=True):
        rmcpc.plots.estimator_comparison(points, measure, "budget", ax=ax)
    rmcpc.plots.shared_legend(figure)
    return figure
