"""The gain over pairs of entries of the lookup table (2019, Figures 4 and 9)."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rmcpc import plots
from studies.cfa.storage_runs import GAIN, LEADS, gain
from studies.harness import Study

PAIRS = ((1, 2), (2, 3), (1, 6), (4, 15))


def surface(pair: tuple[int, int], points: int, n_paths: int, seed: int) -> pd.DataFrame:
    rows = []
    for values in product(np.linspace(0, 1.6, points), repeat=2):
        table = np.ones(LEADS)
        table[np.subtract(pair, 1)] = values
        rows.append((*pair, *values, *gain(table, 0.2, n_paths, seed)))
    return pd.DataFrame(rows, columns=["lead", "other_lead", "theta", "other_theta", "gain", "gain_se"])


def run(study: Study) -> None:
    points, n_paths = (3, 20) if study.quick else (9, 500)
    frames = study.map(surface, [(pair, points, n_paths, study.seed) for pair in PAIRS])
    drawn = pd.concat(frames)
    study.figure(draw(drawn), points=drawn)
    peaks = pd.concat([frame.nlargest(1, "gain") for frame in frames])
    study.table(
        peaks, f"Each surface's peak, on the {n_paths:,} common paths that drew it. The other θ are 1."
    )


def draw(points: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(1, len(PAIRS), height=2.3)
    levels = MaxNLocator(14).tick_values(points.gain.min(), points.gain.max())
    for ax, (pair, frame) in zip(panels, points.groupby(["lead", "other_lead"], sort=False), strict=True):
        grid = frame.pivot(index="other_theta", columns="theta", values="gain")
        bands = ax.contourf(grid.columns, grid.index, grid, levels)
        peak = frame.nlargest(1, "gain")
        style = {"ms": 8, "mfc": "white", "mec": "black", "mew": 0.6, "clip_on": False, "zorder": 3}
        ax.plot(peak.theta, peak.other_theta, "*", label="greatest gain", **style)
        ax.set(xlabel=f"θ at lead {pair[0]} h", ylabel=f"θ at lead {pair[1]} h", yticks=(0, 0.5, 1, 1.5))
    figure.colorbar(bands, ax=panels, label=GAIN, pad=0.02)
    plots.shared_legend(figure)
    return figure
