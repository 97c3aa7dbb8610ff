"""Figure 6: the average output against the least admissible one, through two solar days."""

import matplotlib.pyplot as plt
import pandas as pd

from rmcpc.plots.style import COLOURS
from studies.balata2021.case_runs import METHODS, PROFILE_PATHS, Case, Setting, run_cases
from studies.harness import Study

PANELS = ("SVM", "LR", "GPR")


def run(study: Study) -> None:
    setting = Setting.of(study, seasonal=True)
    outcomes = run_cases(study, [Case(setting, METHODS[name]()) for name in PANELS])

    figure, panels = plt.subplots(1, 3, figsize=(13, 3.9), sharey=True, layout="constrained")
    rows = []
    for name, (_, _, profile), ax in zip(PANELS, outcomes, panels, strict=True):
        assert profile is not None
        chosen, least = profile["chosen_output"], profile["least_output"]
        ax.plot(profile["hour"], chosen, color=COLOURS[0], label="chosen")
        ax.plot(
            profile["hour"], least, "--", color=COLOURS[1], label="least admissible, by the gold standard"
        )
        ax.set(title=name, xlabel="time (h)")
        rows.append(
            {"method": name, "chosen": chosen.mean(), "least": least.mean(), "below": (chosen < least).mean()}
        )
    panels[0].set_ylabel("average output (kW)")
    figure.legend(handles=panels[0].lines, loc="outside upper center", ncols=2)
    study.figure(figure)
    note = (
        f"Average outputs (kW) on {min(PROFILE_PATHS, setting.n_paths):,} paths of {setting.n_steps} steps. "
        "`below` is the share of steps at which the average chosen is below the average least admissible."
    )
    study.table(pd.DataFrame(rows), note)
