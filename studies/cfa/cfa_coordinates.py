"""One entry of the lookup table at a time, with perfect and noisy forecasts (2019, Figure 2; 2022, Figure 3)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rmcpc import plots
from rmcpc.plots.style import series_look
from studies.cfa.storage_runs import GAIN, LEADS, gain
from studies.harness import Study


def curve(error: float, lead: int, points: int, n_paths: int, seed: int) -> pd.DataFrame:
    rows = [
        (error, lead, value, *gain(np.where(np.arange(LEADS) == lead - 1, value, 1), error, n_paths, seed))
        for value in np.linspace(0, 2, points)
    ]
    return pd.DataFrame(rows, columns=["forecast_error", "lead", "theta", "gain", "gain_se"])


def run(study: Study) -> None:
    leads, points, n_paths = ((1, 2), 5, 60) if study.quick else (range(1, 10), 21, 1_000)
    runs = [
        (error, lead, points, n_paths if error else 2, study.seed) for error in (0.0, 0.2) for lead in leads
    ]
    frame = pd.concat(study.map(curve, runs), ignore_index=True)
    study.figure(draw(frame), points=frame)
    # Among equal gains, show the θ nearest to 1.
    ranked = frame.assign(rank=frame.gain.round(3) - 1e-4 * (frame.theta - 1).abs())
    best = frame.loc[ranked.groupby(["forecast_error", "lead"])["rank"].idxmax()].round(3)
    study.table(best, f"Each curve's peak, on the {n_paths:,} common paths that drew it.")


def draw(points: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(1, 2)
    for ax, (error, part) in zip(panels, points.groupby("forecast_error"), strict=True):
        for index, (lead, rows) in enumerate(part.groupby("lead")):
            ax.plot(
                rows.theta, rows.gain, label=f"lead {lead} h", markevery=(index % 4, 4), **series_look(index)
            )
        ax.set(title=f"Forecast error {error:g}", xlabel="θ at one lead; the others are 1", ylabel=GAIN)
        ax.grid()
    plots.shared_legend(figure)
    return figure
