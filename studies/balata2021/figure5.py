"""Figure 5: average demand, charge and output through two solar days, with their bands."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from rmcpc import plots
from rmcpc.plots.style import COLOURS
from studies.balata2021.case_runs import Setting, compare, profile
from studies.harness import Study

SERIES = {"demand": "net demand (kW)", "output": "output (kW)", "charge": "charge (kWh)"}
LIMITS = {"demand": (None, None), "output": (0, 10), "charge": (0, 10)}  # at which the bands are cut


def run(study: Study) -> None:
    setting = Setting.of(study, seasonal=True)
    by_step = profile(compare(study, setting, {"GS": "GS"}), "GS")
    points = by_step[["hour", *(f"{name}{end}" for name in SERIES for end in ("", "_sd"))]]
    study.figure(draw(points), points=points)
    study.table(points.iloc[::8], f"Means and standard deviations, every two hours. {setting.note}")


def draw(points: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(len(SERIES), height=4.4, sharex=True)
    for ax, (name, label) in zip(panels, SERIES.items(), strict=True):
        mean, reach = points[name], 2 * points[f"{name}_sd"]
        band = ((mean + side * reach).clip(*LIMITS[name]) for side in (-1, 1))
        ax.plot(points["hour"], mean, color=COLOURS[0], label="mean")
        ax.fill_between(
            points["hour"], *band, color=COLOURS[0], alpha=0.25, lw=0, label="± 2 standard deviations"
        )
        ax.set(ylabel=label, xmargin=0)
    panels[0].set_title("Under the gold standard")
    panels[-1].set_xlabel("time (h)")
    panels[-1].xaxis.set_major_locator(MultipleLocator(6))
    figure.align_ylabels()
    plots.shared_legend(figure)
    return figure
