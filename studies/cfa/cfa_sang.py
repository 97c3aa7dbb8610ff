"""SANG on the lookup table, by batch size, learning rate and tuning parameter (2022, Figure 4)."""

import pandas as pd
from matplotlib.figure import Figure

from rmcpc import plots
from rmcpc.plots.style import legend, series_look
from rmcpc.search import SANG, RMSProp
from studies.cfa.storage_runs import GAIN, learning_curve
from studies.harness import Study

PAPER = {"batch_size": 10, "b": 1.0, "a": 2.0}
VARIED = {"batch_size": (4, 10, 40), "b": (0.1, 1.0, 10.0), "a": (0.5, 2.0, 8.0)}
TITLES = {"batch_size": "Batch size", "b": "Learning rate b", "a": "Tuning parameter a"}


def search(batch_size: int, b: float, a: float, budget: int, n_paths: int, seed: int) -> pd.DataFrame:
    method = SANG(RMSProp(b, 0.1), smoothing=0.1, batch_size=batch_size, a=a)
    curve = pd.DataFrame(learning_curve(method, 1.0, budget, n_paths, seed))
    return pd.DataFrame({"batch_size": batch_size, "b": b, "a": a, **curve})


def run(study: Study) -> None:
    budget, n_paths = (120, 20) if study.quick else (12_000, 1_000)
    varied = {name: values[:2] if study.quick else values for name, values in VARIED.items()}
    settings = {
        (name, value): tuple((PAPER | {name: value}).values()) for name in varied for value in varied[name]
    }
    distinct = list(dict.fromkeys(settings.values()))
    curves = dict(
        zip(
            distinct,
            study.map(search, [(*each, budget, n_paths, study.seed) for each in distinct]),
            strict=True,
        )
    )
    points = pd.concat(curves[setting].assign(varied=name) for (name, _), setting in settings.items())
    study.figure(draw(points), points=points)
    study.table(
        pd.concat([curve.tail(1) for curve in curves.values()]),
        f"One search each from θ = 1, with η = γ = 0.1 and δ = 1. Gains are on {n_paths:,} fresh common paths.",
    )


def draw(points: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(1, 3, sharey=True)
    for ax, (name, searches) in zip(panels, points.groupby("varied", sort=False), strict=True):
        for index, (value, curve) in enumerate(searches.groupby(name)):
            ax.plot(curve.paths, curve.gain, label=f"{value:g}", **series_look(index))
        ax.set(title=TITLES[name], xlabel="simulated paths")
        ax.locator_params(axis="x", nbins=4)
        ax.grid()
        legend(ax)
    panels[0].set(ylabel=GAIN)
    return figure
