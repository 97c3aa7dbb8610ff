"""Cost and true risk against the simulation budget, from 10⁴ to 10⁶, for each estimator."""

from typing import Any

import pandas as pd

import rmcpc
from rmcpc import admissible
from studies.balata2021.case_runs import METHODS, Setting, compare, optimum, over_seeds
from studies.balata2021.published_tables import SPREADS, gap, write_table
from studies.harness import Study

OTHERS = {"kernel LR": admissible.KernelLogistic, "INMC": admissible.InterpolatedMonteCarlo}
FAMILIES = {
    "Classifiers": ("LR", "kernel LR", "SVM"),
    "Smoothed probabilities": ("GPR", "PF", "INMC"),
    "Quantiles and tails": ("QR", "CTE", "EP"),
}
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
    """A column for each family, with the default estimator in all of them."""
    figure, panels = rmcpc.plots.subplots(2, len(FAMILIES), height=4.4, sharex=True, sharey="row")
    for (top, bottom), (family, names) in zip(panels.T, FAMILIES.items(), strict=True):
        own = points[points["estimator"].isin(["Adaptive", *names])]
        rmcpc.plots.estimator_comparison(own, "cost", "budget", ax=top).set_title(family)
        rmcpc.plots.estimator_comparison(own, "w_freq", "budget", ax=bottom)
        top.get_legend().remove()
        for ax in (top, bottom):
            ax.label_outer()
            ax.grid(axis="y")
    bottom.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    bottom.set_ylim(-0.002, 150 * points["w_freq"].max() + 0.01)
    bottom.yaxis.set_major_formatter("{x:g}")
    return figure
