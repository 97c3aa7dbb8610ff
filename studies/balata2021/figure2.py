"""Figure 2: the training data and fitted models of six estimators, with the generator off."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rmcpc
from rmcpc.plots.style import COLOURS, DASHES
from studies.balata2021.case_runs import METHODS, Setting, gold_standard
from studies.harness import Study

PANELS = ("LR", "GPR", "PF", "SVM", "EP", "QR")
STATE = (5.5, 1.48, 0.0)
# By output: the censored Gaussian's floor, mean and deviation, and its chance of failure.
PUBLISHED = {0.0: (-0.5, -0.12, 0.55, 0.414), 1.0: (-1.5, -1.12, 0.53, 0.016)}


def run(study: Study) -> None:
    setting = Setting.of(study)
    figure, panels = plt.subplots(2, 3, figsize=(13, 7.4), layout="constrained")
    demand, charge = np.meshgrid(np.linspace(-2, 8, 101), np.linspace(0, 10, 101))
    states = np.column_stack([demand.ravel(), charge.ravel(), np.zeros(demand.size)])
    truth = gold_standard(setting)[0].score(0, states, states[:, 2:]).reshape(demand.shape)
    for name, ax in zip(PANELS, panels.flat, strict=True):
        if name == "PF":
            fits = draw_densities(ax, setting)
            continue
        learned = rmcpc.admissible.learn(setting.problem, setting.sized(METHODS[name]()), study.seed)
        rmcpc.plots.probability_contours(learned, levels=(0.01, 0.05, 0.1) if name == "LR" else (), ax=ax)
        ax.contour(demand, charge, truth, [0], colors=COLOURS[2], linestyles="--")
        keys = [
            *ax.get_legend().legend_handles,
            *ax.plot([], [], "--", color=COLOURS[2], label="gold standard"),
        ]
        ax.legend(handles=keys, loc="upper left", fontsize="small")
        ax.set_title(name)
    study.figure(figure)
    note = (
        "The censored Gaussian fitted to 100 excesses at a demand of 5.5 kW and a charge of 1.48 kWh, beside the "
        "paper's own sample of 100. `simulated` is the share of failures in 100,000."
    )
    study.table(fits, note)


def draw_densities(ax: Any, setting: Setting) -> pd.DataFrame:
    problem, family, rows = setting.problem, rmcpc.admissible.CensoredGaussian(), []
    z = np.random.default_rng(setting.seed).standard_normal((100_000, problem.noise_dim))
    for index, (output, paper) in enumerate(PUBLISHED.items()):
        excess = problem.step(0, np.tile(STATE, (len(z), 1)), np.full((len(z), 1), output), z).excess
        fitted, levels = family.fit(excess[:100]), np.linspace(-2, 2, 400)
        ax.ecdf(
            excess[:100], complementary=True, color=COLOURS[index], alpha=0.5, label=f"{output:g} kW: sample"
        )
        ax.plot(levels, family.sf(levels, *fitted), DASHES[index + 1], color=COLOURS[index], label="fitted")
        row = {"output": output}
        ours = (*fitted, family.sf(0.0, *fitted))
        for name, value, printed in zip(("floor", "mean", "deviation", "risk"), ours, paper, strict=True):
            row |= {name: float(value), f"{name}_published": printed}
        rows.append(row | {"simulated": (excess > 0).mean()})
    ax.axvline(0, color="0.5", lw=0.8)
    ax.set(title="PF, at 5.5 kW and 1.48 kWh", xlabel="shortfall g (kW)", ylabel="P(excess > g)")
    ax.legend(fontsize="small")
    return pd.DataFrame(rows)
