"""Figure 1: the microgrid, and its least admissible output with the path of a myopic policy."""

from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.plots.style import COLOURS, IDLE, legend
from studies.balata2021.case_runs import Setting, gold_standard
from studies.harness import Study


def run(study: Study) -> None:
    setting = Setting.of(study, p=0.01)
    problem, reference = setting.problem, gold_standard(setting)

    def myopic(n: int, states: Any) -> Any:
        return np.nan_to_num(reference.least_control(n, states), nan=problem.max_output)

    report = rmcpc.evaluate(problem, myopic, 1_000, study.seed, record=True)
    assert report.paths
    median = np.argsort(report.costs)[report.n_paths // 2]
    demand, charge, _ = report.paths.states[median, :-1].T
    running = report.paths.controls[median, :, 0] > 0

    figure, (left, right) = rmcpc.plots.subplots(1, 2, height=3, width_ratios=(2, 3))
    draw_microgrid(left)
    rmcpc.plots.admissibility_map(reference, over={"demand": (-6, 8), "charge": None}, ax=right)
    path = right.plot(demand, charge, color=COLOURS[1], lw=0.7, clip_on=False, label="a myopic path")
    style = {"color": COLOURS[1], "mec": "white", "mew": 0.5, "ms": 3.5, "clip_on": False, "in_layout": False}
    path += right.plot(demand[running], charge[running], "o", label="generator on", **style)
    right.set(title="Least admissible output at p = 1%", xlabel="net demand (kW)")
    legend(right, [*right.get_legend().legend_handles, *path])
    study.figure(figure)

    table = pd.DataFrame(
        [(demand, charge) for charge in (0, 1, 5) for demand in (-2, 2, 4, 7)], columns=["demand", "charge"]
    )
    table["least_output"] = reference.least_control(0, table.assign(running=0).to_numpy())
    note = (
        f"The least admissible output (kW) at p = 1%. The myopic policy always takes it, and costs "
        f"{report.cost:.1f} ± {report.cost_se:.1f} on {report.n_paths:,} paths of {problem.n_steps} steps. "
        "The figure has its path of median cost."
    )
    study.table(table, note)


def draw_microgrid(ax: Any) -> None:
    hub = (0.5, 0.5)
    parts = {
        "renewables": ((0.18, 0.88), "->"),
        "load": ((0.82, 0.88), "<-"),
        "generator\noutput u": ((0.18, 0.12), "->"),
        "battery\ncharge I": ((0.82, 0.12), "<->"),
    }
    box = {"boxstyle": "round,pad=0.6", "facecolor": IDLE, "edgecolor": "0.4", "lw": 0.6}
    for text, (place, heads) in parts.items():
        arrow = {"arrowstyle": heads, "shrinkB": 6, "lw": 1}
        ax.annotate(text, hub, place, ha="center", va="center", bbox=box, arrowprops=arrow)
    ax.plot(*hub, "o", color="black")
    ax.text(0.5, 0.99, "net demand L = load − renewables", ha="center")
    ax.set(xlim=(0, 1), ylim=(0, 1.05))
    ax.axis("off")
