"""Cost and true risk against the simulation budget, from 10⁴ to 10⁷, for each estimator."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from rmcpc import admissible
from rmcpc.plots.style import COLOURS, DASHES, MARKERS
from studies.balata2021.case_runs import METHODS, Case, Setting, run_cases
from studies.balata2021.published_tables import paired, write_table
from studies.harness import Study

OTHERS = {"kernel LR": admissible.KernelLogistic, "INMC": admissible.InterpolatedMonteCarlo}
# For each budget, the sites of the estimators that summarise a batch at each.
BATCHED_SITES = {10**4: 250, 10**5: 1_000, 10**6: 2_000, 10**7: 2_500}
REGRESSION_SITES = {"LR": 100_000, "kernel LR": 25_000, "QR": 500_000}


def estimator(name: str, budget: int) -> Any:
    """The generator off and the generator on are fitted separately, so each design gets half."""
    if name == "Adaptive":
        return admissible.Adaptive(budget=budget)
    sites = min(REGRESSION_SITES.get(name, BATCHED_SITES[budget]), budget // 2)
    usual = (METHODS | OTHERS)[name]()
    return replace(usual, design=replace(usual.design, size=sites, replicates=budget // 2 // sites))


def run(study: Study) -> None:
    setting, names, budgets = Setting.of(study), ["Adaptive", *METHODS, *OTHERS], list(BATCHED_SITES)
    if study.quick:
        names, budgets = ["Adaptive", "LR", "INMC"], budgets[1:3]
    plan = [(name, budget) for name in names for budget in budgets if (name, budget) != ("QR", 10**7)]
    cases = [Case(setting, estimator(*each), paper_regressor=False, judged=False) for each in plan]
    optimum, *outcomes = run_cases(study, [Case(setting, "optimum"), *cases])
    rows = [
        {"method": name, "budget": budget, **outcome.figures, **paired("gap", outcome, optimum)}
        for (name, budget), outcome in zip(plan, outcomes, strict=True)
    ]

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for index, (name, runs) in enumerate(pd.DataFrame(rows).groupby("method", sort=False)):
        style: dict[str, Any] = {
            "color": COLOURS[index % len(COLOURS)],
            "marker": MARKERS[index],
            "ls": DASHES[(index + index // len(COLOURS)) % 4],
        }
        style |= {"lw": 3, "ms": 8, "zorder": 3} if name == "Adaptive" else {"lw": 1.2, "ms": 5}
        left.plot(runs["budget"], 100 * runs["gap"] / optimum.figures["cost"], label=name, **style)
        right.plot(runs["budget"], 100 * runs["above_1.05p"], clip_on=False, **style)
    left.axhline(0, color="0.3", lw=0.8)
    left.set(title="Cost", ylabel="cost above the optimum (%)")
    right.set(title="Breaches of the constraint", ylabel="steps with true risk above 1.05 p (%)")
    for ax, linear, ticks in (
        (left, 1, (-10, -3, -1, 0, 1, 3, 10, 30)),
        (right, 0.1, (0, 0.1, 0.3, 1, 3, 10)),
    ):
        ax.set(xscale="log", xlabel="simulations for the admissible set")
        ax.set_yscale("symlog", linthresh=linear, linscale=0.6)
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.grid(alpha=0.3)
    right.set_ylim(bottom=0)
    figure.legend(loc="outside right center")
    study.figure(figure)
    note = (
        f"p = 5%, with the default regressor and one training seed. {setting.note} The budget is for both pieces "
        "of the control set together. QR is not run at 10⁷, which is past its limit. A policy that breaks the "
        "constraint can cost less than the optimum."
    )
    shown = ("cost", "gap", "above_1.05p", "w_rlzd", "set_simulations", "seconds")
    write_table(study, rows, ["method", "budget"], shown, note)
