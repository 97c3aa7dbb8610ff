"""Figure 5: average demand, charge and output through two solar days, with their bands."""

import matplotlib.pyplot as plt

from rmcpc.plots.style import COLOURS, DASHES
from studies.balata2021.case_runs import Case, Setting, run_cases
from studies.harness import Study

SERIES = {"demand": "net demand (kW)", "output": "generator output (kW)", "charge": "charge (kWh)"}


def run(study: Study) -> None:
    setting = Setting.of(study, seasonal=True)
    profile = run_cases(study, [Case(setting, "GS")])[0].profile
    assert profile is not None

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.2), sharey=True, layout="constrained")
    for (name, label), colour, dashes in zip(SERIES.items(), COLOURS, DASHES, strict=False):
        hour, mean, reach = profile["hour"], profile[name], 2 * profile[f"{name}_sd"]
        left.plot(hour, mean, dashes, color=colour, label=label)
        if name != "charge":
            low = (mean - reach).clip(lower=0 if name == "output" else None)
            right.plot(hour, mean, dashes, color=colour)
            right.fill_between(hour, low, mean + reach, color=colour, alpha=0.2, lw=0)
    left.set(title="Means under the gold standard", xlabel="time (h)", ylabel="kW, or kWh")
    right.set(title="Two standard deviations each way", xlabel="time (h)")
    figure.legend(loc="outside upper center", ncols=3)
    study.figure(figure)
    columns = ["hour", *(f"{name}{end}" for name in SERIES for end in ("", "_sd"))]
    study.table(profile[columns].iloc[::8], f"Means and standard deviations, every two hours. {setting.note}")
