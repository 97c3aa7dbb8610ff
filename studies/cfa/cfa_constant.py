"""The constant forecast multiplier at five noise levels (2022, Figure 2; 2019, Figure 8)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rmcpc import plots
from rmcpc.plots.style import legend, series_look
from studies.cfa.storage_runs import GAIN, gain, untuned
from studies.harness import Study

ERRORS = (0.0, 0.1, 0.2, 0.3, 0.4)


def curve(error: float, points: int, n_paths: int, seed: int) -> pd.DataFrame:
    thetas, n_paths = np.linspace(0.3, 1.3, points), n_paths if error else 2
    frame = pd.DataFrame([gain(theta, error, n_paths, seed) for theta in thetas], columns=["gain", "gain_se"])
    best = float(thetas[frame.gain.argmax()])
    fresh, fresh_se = gain(best, error, n_paths, seed + 1)
    share = fresh / abs(untuned(error, n_paths, seed + 1).mean())
    return frame.assign(theta=thetas, best=best, fresh=fresh, fresh_se=fresh_se, share=share)


def run(study: Study) -> None:
    points, n_paths = (4, 40) if study.quick else (21, 2_000)
    curves = study.map(curve, [(error, points, n_paths, study.seed) for error in ERRORS])
    drawn = pd.concat(frame.assign(forecast_error=error) for error, frame in zip(ERRORS, curves, strict=True))
    drawn = drawn[["forecast_error", "theta", "gain", "gain_se"]]
    study.figure(draw(drawn), points=drawn)
    rows = [
        (error, frame.best[0], frame.fresh[0], frame.fresh_se[0], 100 * frame.share[0])
        for error, frame in zip(ERRORS, curves, strict=True)
    ]
    study.table(
        pd.DataFrame(rows, columns=["forecast_error", "best_theta", "gain", "gain_se", "gain_percent"]),
        f"The best of {points} multipliers on {n_paths:,} common paths, and its gain on as many fresh ones.",
    )


def draw(points: pd.DataFrame) -> Figure:
    figure, ax = plots.subplots()
    for index, (error, curve) in enumerate(points.groupby("forecast_error")):
        ax.plot(curve.theta, curve.gain, label=f"error {error:g}", markevery=4, **series_look(index))
    ax.set(xlabel="multiplier θ of the wind forecast", ylabel=GAIN, ylim=(-8_000, 8_000))
    ax.grid()
    legend(ax)
    return figure
