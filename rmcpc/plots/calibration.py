"""Pictures of a process that `rmcpc.data.calibrate` returned."""

from typing import Any

import numpy as np

from rmcpc.plots.style import COLOURS, axes, legend, plain, styled
from rmcpc.problems import OrnsteinUhlenbeck
from rmcpc.runtime.errors import InputError

TAIL_POINTS = 400


@styled
def daily_profile(process: OrnsteinUhlenbeck, *, ax: Any = None) -> Any:
    """The fitted mean with two standard errors, and the spread of the process over that of the data."""
    fit, ax = _fit(process), axes(ax)
    slots = np.arange(len(fit.mean_se) + 1)
    hours, around = slots * fit.step, slots % len(fit.mean_se)
    ax.fill_between(
        hours, *fit.observed[around].T, color=COLOURS[0], alpha=0.2, lw=0, label="data, 5% to 95%"
    )
    ax.plot(hours, fit.modelled[around], "--", color=COLOURS[1], lw=1, label=["Gaussian process", "_"])
    mean, error = process.mean[around], 2 * fit.mean_se[around]
    ax.fill_between(hours, mean - error, mean + error, color=COLOURS[0], alpha=0.5, lw=0)
    ax.plot(hours, mean, color=COLOURS[0], label="mean ± 2 s.e.")
    _dress_day(ax, "Daily profile", f"value ({fit.unit or 'unit of the file'})")
    legend(ax)
    return ax


@styled
def volatility_profile(process: OrnsteinUhlenbeck, *, ax: Any = None) -> Any:
    """The fitted volatility of each slot, with two standard errors."""
    fit, ax = _fit(process), axes(ax)
    edges, error = np.arange(len(fit.volatility_se) + 1) * fit.step, 2 * fit.volatility_se
    low = np.maximum(process.volatility - error, 0)
    ax.stairs(process.volatility + error, edges, baseline=low, fill=True, color=COLOURS[0], alpha=0.3)
    ax.stairs(process.volatility, edges, baseline=None, color=COLOURS[0], lw=1.5)
    _dress_day(ax, "Volatility ± 2 standard errors", f"σ ({fit.unit or 'unit of the file'} per √h)")
    ax.set_ylim(bottom=0)
    return ax


@styled
def residual_series(process: OrnsteinUhlenbeck, *, ax: Any = None) -> Any:
    """The standardised residuals through the history, which show seasons and outliers."""
    residuals, ax = _fit(process).residuals, axes(ax)
    from matplotlib.dates import ConciseDateFormatter

    ax.plot(residuals.index.tz_localize(None), residuals.to_numpy(), ".", ms=1.5, color=COLOURS[0])
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="date", ylabel="residual (standard deviations)")
    ax.set_title("Residuals", fontsize="medium")
    return ax


@styled
def residual_quantiles(process: OrnsteinUhlenbeck, *, ax: Any = None) -> Any:
    """The residuals against normal ones. Points above the line on the right are a heavy upper tail."""
    from scipy.special import ndtr, ndtri

    ordered, ax = np.sort(_fit(process).residuals), axes(ax)
    ranks = np.unique((ndtr(np.linspace(-5.5, 5.5, TAIL_POINTS)) * len(ordered)).astype(int))
    ranks = ranks[ranks < len(ordered)]
    ax.axline((0, 0), slope=1, color=COLOURS[1], ls="--", lw=1, label="Gaussian")
    ax.plot(
        ndtri((ranks + 0.5) / len(ordered)), ordered[ranks], ".", ms=4, color=COLOURS[0], label="residuals"
    )
    ax.set(xlabel="normal quantile", ylabel="residual (standard deviations)")
    ax.set_title("Tails", fontsize="medium")
    legend(ax)
    return ax


def _fit(process: OrnsteinUhlenbeck) -> Any:
    if getattr(process, "fit", None) is None:
        raise InputError("there is no fit to draw: pass a process that rmcpc.data.calibrate returned")
    return process.fit


def _dress_day(ax: Any, title: str, quantity: str) -> None:
    ax.set(xlabel="hour of the day", ylabel=plain(quantity), xlim=(0, 24), xticks=range(0, 25, 3))
    ax.set_title(title, fontsize="medium")
