"""Figure 6: the average output against the least admissible one, through two solar days."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from rmcpc import plots
from rmcpc.plots.style import looks
from studies.balata2021.case_runs import METHODS, PROFILE_PATHS, Setting, compare, profile
from studies.harness import Study

PANELS = ("SVM", "LR", "GPR")


def run(study: Study) -> None:
    setting = Setting.of(study, seasonal=True)
    comparison = compare(study, setting, {name: METHODS[name]() for name in PANELS})

    rows, profiles = [], {}
    for name in PANELS:
        profiles[name] = profile(comparison, name).set_index("hour")[["chosen_output", "least_output"]]
        chosen, least = profiles[name]["chosen_output"], profiles[name]["least_output"]
        rows.append(
            {"method": name, "chosen": chosen.mean(), "least": least.mean(), "below": (chosen < least).mean()}
        )
    points = pd.concat(profiles, names=["method"]).reset_index()
    study.figure(draw(points), points=points)
    note = (
        f"Average outputs (kW) on {min(PROFILE_PATHS, setting.n_paths):,} paths of {setting.n_steps} steps. "
        "`below` is the share of steps at which the average chosen is below the average least admissible."
    )
    study.table(pd.DataFrame(rows), note)


def draw(points: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(1, len(PANELS), sharey=True)
    for ax, (name, look) in zip(panels, looks(PANELS).items(), strict=True):
        own = points[points["method"] == name]
        label = "least admissible, by the gold standard"
        ax.fill_between(own["hour"], own["least_output"], color="0.8", lw=0, label=label)
        ax.plot(own["hour"], own["chosen_output"], color=look["color"], label=f"chosen by {name}")
        ax.set(title=name, xlabel="time (h)", xmargin=0)
        ax.xaxis.set_major_locator(MultipleLocator(12))
    panels[0].set_ylabel("average output (kW)")
    plots.shared_legend(figure)
    return figure
