"""The gain over pairs of entries of the lookup table (2019, Figures 4 and 9)."""

from itertools import product

import numpy as np
import pandas as pd

from rmcpc.plots.style import SHADES
from studies.cfa.storage_runs import GAIN, LEADS, gain, panels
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
    figure, axes = panels(2, 2)
    for ax, pair, frame in zip(axes, PAIRS, frames, strict=True):
        grid = frame.pivot(index="other_theta", columns="theta", values="gain")
        figure.colorbar(ax.contourf(grid.columns, grid.index, grid, 14, cmap=SHADES), label=GAIN)
        ax.set(xlabel=f"θ at lead {pair[0]}", ylabel=f"θ at lead {pair[1]}")
    study.figure(figure)
    peaks = pd.concat([frame.nlargest(1, "gain") for frame in frames])
    study.table(
        peaks, f"Each surface's peak, on the {n_paths:,} common paths that drew it. The other θ are 1."
    )
