"""The constant forecast multiplier at five noise levels (2022, Figure 2; 2019, Figure 8)."""

import numpy as np
import pandas as pd

from studies.cfa.storage_runs import GAIN, gain, line, panels, untuned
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
    figure, (ax,) = panels(1)
    for index, (error, frame) in enumerate(zip(ERRORS, curves, strict=True)):
        ax.plot(frame.theta, frame.gain, label=f"{error:g}", **line(index))
    ax.set(xlabel="multiplier θ", ylabel=GAIN, ylim=(-8_000, 8_000))
    ax.legend(title="forecast error")
    study.figure(figure)
    rows = [
        (error, frame.best[0], frame.fresh[0], frame.fresh_se[0], 100 * frame.share[0])
        for error, frame in zip(ERRORS, curves, strict=True)
    ]
    study.table(
        pd.DataFrame(rows, columns=["forecast_error", "best_theta", "gain", "gain_se", "gain_percent"]),
        f"The best of {points} multipliers on {n_paths:,} common paths, and its gain on as many fresh ones.",
    )
