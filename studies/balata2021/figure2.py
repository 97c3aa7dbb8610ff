"""Figure 2: the training data and fitted models of six estimators, with the generator off."""

from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.plots.style import looks
from studies.balata2021.case_runs import METHODS, Setting, gold_standard
from studies.harness import Study

PANELS = ("LR", "GPR", "PF", "SVM", "EP", "QR")
STATE = (5.5, 1.48, 0.0)
# By output: the censored Gaussian's floor, mean and deviation, and its chance of failure.
PUBLISHED = {0.0: (-0.5, -0.12, 0.55, 0.414), 1.0: (-1.5, -1.12, 0.53, 0.016)}


def run(study: Study) -> None:
    setting = Setting.of(study)
    figure, panels = rmcpc.plots.subplots(2, 3, height=4.6)
    options = {"reference": gold_standard(setting), "over": {"demand": (-2, 8), "charge": (0, 10)}}
    for name, ax in zip(PANELS, panels.flat, strict=True):
        if name == "PF":
            fits = draw_densities(ax, setting)
            continue
        learned = rmcpc.admissible.learn(setting.problem, setting.sized(METHODS[name]()), study.seed)
        rmcpc.plots.probability_contours(
            learned, levels=(0.01, 0.5) if name == "LR" else (), ax=ax, **options
        )
        for text, words in zip(ax.get_legend().texts, (name, "gold standard"), strict=True):
            text.set_text(words)
        ax.set_title(name)
    rmcpc.plots.shared_scale(figure)
    rmcpc.plots.shared_legend(figure)
    study.figure(figure)
    note = (
        "The censored Gaussian fitted to 100 excesses at a demand of 5.5 kW and a charge of 1.48 kWh, beside the "
        "paper's own sample of 100. `simulated` is the share of failures in 100,000."
    )
    study.table(fits, note)


def draw_densities(ax: Any, setting: Setting) -> pd.DataFrame:
    problem, family, rows = setting.problem, rmcpc.admissible.CensoredGaussian(), []
    z = np.random.default_rng(setting.seed).standard_normal((100_000, problem.noise_dim))
    for output, paper in PUBLISHED.items():
        excess = problem.step(0, np.tile(STATE, (len(z), 1)), np.full((len(z), 1), output), z).excess
        fitted, levels = family.fit(excess[:100]), np.linspace(-2, 2, 400)
        ax.ecdf(excess[:100], complementary=True, color="0.6", lw=0.8, label="PF's sample")
        ax.plot(levels, family.sf(levels, *fitted), color=looks(["PF"])["PF"]["color"], label="PF's fit")
        ax.annotate(
            f"{output:g} kW", (fitted[0], 0.9), xytext=(2, 0), textcoords="offset points", size="small"
        )
        row = {"output": output}
        ours = (*fitted, family.sf(0.0, *fitted))
        for name, value, printed in zip(("floor", "mean", "deviation", "risk"), ours, paper, strict=True):
            row |= {name: float(value), f"{name}_published": printed}
        rows.append(row | {"simulated": (excess > 0).mean()})
    ax.axvline(0, color="0.8", lw=0.6, zorder=0)
    ax.set(title="PF, at 5.5 kW and 1.48 kWh", xlabel="shortfall g (kW)", ylabel="P(excess > g)")
    return pd.DataFrame(rows)
