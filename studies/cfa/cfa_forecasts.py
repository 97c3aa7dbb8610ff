"""Sample forecasts, and error distributions fitted to measured wind (2019, Figures 5 to 7)."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.cfa import Constant, Lookahead
from rmcpc.plots.style import COLOURS, legend, series_look
from rmcpc.problems import BackwardErrors, CorrelatedErrors, ErrorDistribution, LinkedPrice, Storage
from studies.harness import Study, Unavailable

PLANT, LEAD = 200, 23  # Day-ahead errors are spread over a day of revisions.
FILES: dict[str, tuple[tuple[str, int | str], ...]] = {
    "CAISO": (("caiso_wind.csv", 1), ("caiso_wind.csv", 2)),
    "RTS-GMLC": (("rts_wind_day_ahead.csv", "309_WIND_1"), ("rts_wind_real_time.csv", "309_WIND_1")),
}


def distributions(seed: int) -> dict[str, ErrorDistribution]:
    """Fitted to the files in the folder that RMCPC_DATA names, or else to generated errors."""
    folder, fitted = Path(os.environ.get("RMCPC_DATA", ".")), {}
    for name, sources in FILES.items():
        if all((folder / file).exists() for file, _ in sources):
            forecasts, actuals = (rmcpc.data.read_series(folder / file, column) for file, column in sources)
            fitted[name] = ErrorDistribution.fit(forecasts, actuals).scaled(PLANT)
    if fitted:
        return fitted
    rng = np.random.default_rng(seed)
    shares = rng.uniform(0.02, 0.98, 5_000)
    return {"generated": ErrorDistribution.fit(shares, rng.beta(8 * shares, 8 - 8 * shares)).scaled(PLANT)}


def require_data_of_old_results(table: Path, fitted: dict[str, ErrorDistribution]) -> None:
    old = pd.read_csv(table).get("errors", []) if table.exists() else []
    if lacking := [file for name in old if name in FILES and name not in fitted for file, _ in FILES[name]]:
        raise Unavailable(
            f"{table} was made from measured data, so it is kept; set RMCPC_DATA to a folder that holds "
            f"{', '.join(dict.fromkeys(lacking))}, or choose another --out"
        )


def draw_sample(ax: Any, problem: Storage, name: str, seed: int) -> None:
    paths = rmcpc.evaluate(problem, Lookahead(problem), 1, seed, record=True).paths
    assert paths is not None
    made = [problem.forecast(n, paths.states[:, n], 24)[name][0] for n in range(problem.n_steps)]
    for n in range(0, problem.n_steps, 6):
        ahead = made[n][: problem.n_steps - n]
        ax.plot(
            n + np.arange(len(ahead)),
            ahead,
            lw=0.6,
            color=COLOURS[5],
            label=None if n else "forecasts, every 6 h",
        )
    ax.plot([window[0] for window in made], color="black", lw=0.9, label="actual")
    ax.set(xlabel="time (h)", ylabel=f"{name.replace('_', ' ')} (model's units)")
    legend(ax)


def run(study: Study) -> None:
    fitted, rows = distributions(study.seed), []
    require_data_of_old_results(study.out / f"{study.name}.csv", fitted)
    figure, grid = rmcpc.plots.subplots(3, 2, height=6.6)
    axes = grid.ravel()
    for ax, (name, errors) in zip(axes, fitted.items(), strict=False):
        ends = [0, *errors.edges, PLANT]
        for index, quantiles in enumerate(errors.quantiles):
            shares = (np.arange(len(quantiles)) + 0.5) / len(quantiles)
            ax.plot(
                quantiles,
                shares,
                label=f"{ends[index]:.0f} to {ends[index + 1]:.0f}",
                **series_look(index) | {"marker": ""},
            )
        ax.set(
            title=f"{name} errors by forecast, for a plant of {PLANT}",
            xlabel="actual less forecast",
            ylabel="cumulative probability",
        )
        legend(ax)
        problem = Storage(wind_errors=CorrelatedErrors(errors, lead=LEAD))
        sizes: Any = {"budget": 300, "n_paths": 30} if study.quick else {"budget": 3_000, "n_paths": 4_000}
        tuned = rmcpc.tune(problem, Lookahead(problem, Constant()), seed=study.seed, **sizes)
        rows.append(
            (name, errors.quantiles.mean(), errors.quantiles.std(), *tuned.theta, tuned.gain, tuned.gain_se)
        )
    axes[1].set_visible(len(fitted) > 1)
    first = next(iter(fitted))
    wind = CorrelatedErrors(fitted[first], lead=LEAD)
    full = Storage(wind_errors=wind, demand_errors=BackwardErrors(), price_link=LinkedPrice())
    samples = (
        (Storage(), "wind", "Martingale forecasts"),
        (full, "wind", f"Correlated {first} errors"),
        (full, "demand", "Forecasts made backward"),
        (full, "grid_price", "Price linked to demand"),
    )
    for ax, (problem, name, title) in zip(axes[2:], samples, strict=True):
        draw_sample(ax, problem, name, study.seed)
        ax.set(title=title)
    study.figure(figure)
    study.table(
        pd.DataFrame(rows, columns=["errors", "mean", "deviation", "theta", "gain", "gain_se"]),
        f"Errors scaled to a plant of {PLANT}, and the constant multiplier tuned under each; gains are on fresh "
        "paths. Measured data, where named: CAISO's wind forecasts, and NREL's RTS-GMLC plant 309_WIND_1.",
    )
