"""Figure 6: the average output against the least admissible one, through two solar days."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from rmcpc import plots
from rmcpc.plots.style import looks
from studies.balata2021.case_runs import METHODS, PROFILE_PATHS, Case, Setting, run_cases
from studies.harness import Study

PANELS = ("SVM", "LR", "GPR")


def run(study: Study) -> None:
    setting = Setting.of(study, seasonal=True)
    outcomes = run_cases(study, [Case(setting, METHODS[name]()) for name in PANELS])

    rows, profiles = [], {}
    for name, (_, _, profile) in zip(PANELS, outcomes, strict=True):
        assert profile is not None
        profiles[name] = profile.set_index("hour")[["chosen_output", "least_output"]]
        chosen, least = profile["chosen_output"], profile["least_output"]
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
        profile = points[points["method"] == name]
        label = "least admissible, by the gold standard"
        ax.fill_between(profile["hour"], profile["least_output"], color="0.8", lw=0, label=label)
        ax.plot(profile["hour"], profile["chosen_output"], color=look["color"], label=f"chosen by {name}")
        ax.set(title=name, xlabel="time (h)", xmargin=0)
        ax.xaxis.set_major_locator(MultipleLocator(12))
    panels[0].set_ylabel("average output (kW)")
    plots.shared_legend(figure)
    return figure
