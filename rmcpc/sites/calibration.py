"""Fit the seasonal Ornstein–Uhlenbeck process to a measured series.

With r the deviation from the slot's mean, one step of h hours is r′ = a r + s ε, where
a = exp(−λh) and s² = σ² (1 − a²) / 2λ. Only pairs of values one step apart enter, so gaps do no
harm. Standard errors come from leaving out each of 20 stretches of the history in turn, which
allows for heavy tails and for days that resemble their neighbours.
"""

import calendar
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rmcpc.data.alignment import evenly_spaced
from rmcpc.data.clock import clock_seconds, epoch_seconds, usual_step
from rmcpc.data.options import DataWarning
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.data.units import is_energy
from rmcpc.problems.microgrid.demand import OrnsteinUhlenbeck
from rmcpc.runtime.checks import Array, choice, count, number
from rmcpc.runtime.errors import FitWarning, InputError

STRETCHES = 20
FEWEST_PAIRS, AMPLE_PAIRS = 2, 14  # in each slot
MOST_INNOVATIONS = 10_000
DECAY_LIMITS = (0.01, 1 - 1e-6)


class Tail(NamedTuple):
    """How often residuals passed the level that Gaussian ones pass with probability `p`."""

    p: float
    share: float
    share_se: float

    @property
    def understated(self) -> bool:
        return self.share > self.p + 2 * self.share_se


@dataclass(frozen=True, eq=False)
class Fit:
    """The evidence behind a calibrated process. Arrays have one row for each of its slots."""

    step: float  # hours in a slot
    file_step: float
    unit: str
    n_pairs: int
    reversion_se: float
    mean_se: Array = field(repr=False)
    volatility_se: Array = field(repr=False)
    observed: Array = field(repr=False)  # the 5% and 95% quantiles of the data
    modelled: Array = field(repr=False)  # the same for the Gaussian process
    residuals: pd.Series = field(repr=False)  # standardised, at the start of their step

    def tail(self, p: float) -> Tail:
        """The upper tail, since a rise in demand is what causes a blackout."""
        p = number("p", p, above=0, below=1)
        above = self.residuals.to_numpy() > ndtri(1 - p)
        if len(above) < STRETCHES:
            return Tail(p, math.nan, math.nan)
        shares = [part.mean() for part in np.array_split(above, STRETCHES)]
        error = max(np.var(shares, ddof=1) / STRETCHES, p * (1 - p) / len(above)) ** 0.5
        return Tail(p, float(above.mean()), float(error))

    @property
    def kurtosis(self) -> float:
        """3 for Gaussian residuals."""
        return float(self.residuals.kurt() + 3)

    def autocorrelation(self, hours: float) -> float:
        """Of residuals so many hours apart; near 0 if the process has caught all the memory."""
        earlier = self.residuals.shift(freq=pd.Timedelta(seconds=round(hours * HOUR)))
        return float(self.residuals.corr(earlier, min_periods=STRETCHES))


def calibrate(
    series: pd.Series,
    step: float | None = None,
    *,
    months: Iterable[int | str] | None = None,
    weekdays: Iterable[int | str] | None = None,
    innovations: str = "gaussian",
) -> OrnsteinUhlenbeck:
    """The demand process of a series of power: a mean and a volatility for each slot, and one reversion.

    Slots last `step` hours, by default the series' own step, and follow the clock of its index.
    `months` (1 to 12) and `weekdays` (0 for Monday), by number or name, choose the days to fit.
    With `innovations="empirical"` the process draws from the fitted residuals and keeps their
    tails. The result's `fit` holds standard errors, residuals and a check of the tails.
    """
    choice("innovations", innovations, ("gaussian", "empirical"))
    asked = None if step is None else round(number("step", step, least=1 / HOUR, most=24) * HOUR)
    series = checked_series(series, asked)
    file_step, unit = usual_step(epoch_seconds(series.index)), series.attrs.get("unit", "")
    wanted = asked or file_step
    for name, seconds in (("the series' step", file_step), ("step", wanted)):
        if DAY % seconds:
            raise InputError(f"{name} of {seconds / HOUR:g} hours does not divide a day; use one that does")
    if is_energy(unit) and file_step != HOUR:
        message = f"the series is in {unit} for each interval, not power; read it with to='{unit[:-1]}'"
        warnings.warn(message, DataWarning, stacklevel=2)
    # Averaging over a longer step would hide variance, so its values are sampled instead.
    fitted_step = wanted if wanted % file_step == 0 else file_step
    pairs = _Pairs(on_days(series, months, weekdays), file_step, fitted_step)
    whole = pairs.estimate()
    if not DECAY_LIMITS[0] < whole.decay < DECAY_LIMITS[1] and whole.spread.any():
        cause = (
            "has no memory from one step to the next" if whole.decay < 0.5 else "does not revert to a mean"
        )
        warnings.warn(f"the series {cause}, so its reversion is only a bound", FitWarning, stacklevel=2)
    slots = DAY // wanted
    process = whole.process(slots)
    residuals = pairs.residuals(whole)
    sample = None
    if innovations == "empirical" and len(residuals):
        size = min(len(residuals), MOST_INNOVATIONS)
        sample = np.quantile(residuals, (np.arange(size) + 0.5) / size, method="hazen")
    others = [pairs.estimate(without).process(slots) for without in range(pairs.stretches)]
    errors = [
        np.sqrt((len(others) - 1) * np.var([getattr(other, name) for other in others], axis=0))
        for name in ("reversion", "mean", "volatility")
    ]
    band = whole.mean[:, None] + np.outer(whole.deviation(), ndtri([0.05, 0.95]))
    observed, modelled = (
        np.column_stack([_resampled(side, slots) for side in both.T]) for both in (pairs.band(), band)
    )
    process = OrnsteinUhlenbeck(process.reversion, process.volatility, process.mean, sample)
    fit = Fit(
        wanted / HOUR,
        file_step / HOUR,
        unit,
        len(pairs.starts),
        float(errors[0]),
        errors[1],
        errors[2],
        observed,
        modelled,
        residuals,
    )
    object.__setattr__(process, "fit", fit)
    return process


def checked_series(series: Any, step: int | None = None) -> pd.Series:
    """Finite values only, in order of time. An uneven series is averaged onto `step` seconds, or its own."""
    if not isinstance(series, pd.Series) or not isinstance(series.index, pd.DatetimeIndex):
        raise InputError("the series must be a pandas Series on a DatetimeIndex, as read_series returns")
    if not pd.api.types.is_numeric_dtype(series) or np.isinf(series.astype(float)).any():
        raise InputError("the series must hold finite numbers, with NaN where one is missing")
    if series.index.hasnans or not series.index.is_unique:
        raise InputError("the series has missing or duplicate times; give each value a time of its own")
    series = series.astype(float).sort_index()
    if series.count() > 1 and np.diff(epoch_seconds(series.index)).all():
        series = evenly_spaced(series, step)
    series = series.dropna()
    if len(series) < 2 or not usual_step(epoch_seconds(series.index)):
        raise InputError(f"the series has {len(series)} value(s), too few; give it several days")
    return series


def on_days(series: pd.Series, months: Any, weekdays: Any) -> pd.Series:
    """The values in the chosen months and on the chosen weekdays."""
    if months is not None:
        series = series[series.index.month.isin(_numbered("months", months, calendar.month_name[1:], 1))]
    if weekdays is not None:
        series = series[
            series.index.day_of_week.isin(_numbered("weekdays", weekdays, calendar.day_name[:], 0))
        ]
    if series.empty:
        raise InputError(f"no values fall in months={months} and weekdays={weekdays}; choose others")
    return series


def _numbered(what: str, given: Any, names: Sequence[str], first: int) -> list[int]:
    numbers = []
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(item, str):
            found = [at for at, name in enumerate(names, first) if name.lower().startswith(item.lower())]
            if len(found) != 1:
                raise InputError(f"{what} must be numbers or names such as {names[0][:3]}; got {item!r}")
            item = found[0]
        numbers.append(count(what, item, least=first, most=first + len(names) - 1))
    return numbers


def _resampled(values: Array, slots: int) -> Array:
    return np.interp(np.arange(slots) / slots, np.arange(len(values)) / len(values), values, period=1)


class _Estimate(NamedTuple):
    decay: float
    mean: Array
    spread: Array

    def process(self, slots: int) -> OrnsteinUhlenbeck:
        """In continuous time, on any number of slots."""
        own = len(self.mean)
        reversion = -math.log(self.decay) * own / 24
        variances = self.spread**2 * 2 * reversion / (1 - self.decay**2)
        if slots != own:
            variances = variances.repeat(math.lcm(own, slots) // own).reshape(slots, -1).mean(axis=1)
        return OrnsteinUhlenbeck(reversion, np.sqrt(variances), _resampled(self.mean, slots))

    def deviation(self) -> Array:
        """Of the process in the long run, at the start of each slot."""
        kept, slots = self.decay**2, len(self.mean)
        variances = [self.spread**2 @ kept ** np.arange(slots - 1, -1, -1) / (1 - kept**slots)]
        for spread in self.spread[:-1]:
            variances.append(kept * variances[-1] + spread**2)
        return np.sqrt(variances)


class _Pairs:
    """Values one step apart, and their sums for each stretch of the history and each slot."""

    def __init__(self, series: pd.Series, file_step: int, step: int) -> None:
        fine_slots = (clock_seconds(series.index) + file_step // 10) % DAY // file_step
        sampled = fine_slots % (step // file_step) == 0
        self.series, self.slot, self.slots = (
            series[sampled],
            fine_slots[sampled] * file_step // step,
            DAY // step,
        )
        gaps = np.diff(epoch_seconds(self.series.index))
        follows = (np.abs(gaps - step) <= file_step / 4) & ((np.diff(self.slot) - 1) % self.slots == 0)
        self.starts = np.flatnonzero(follows)
        self._check_counts(step)
        by_slot = self.series.groupby(self.slot)
        self.centre = by_slot.mean().to_numpy()
        self.varies = (by_slot.max() - by_slot.min()).to_numpy() > 1e-12 * self.series.abs().max()
        self.deviations = (self.series.to_numpy() - self.centre[self.slot]) * self.varies[self.slot]
        self.stretches = int(np.clip(len(self.series) // self.slots, 2, STRETCHES))
        cell = np.arange(len(self.slot)) * self.stretches // len(self.slot) * self.slots + self.slot
        x, y, size = (
            self.deviations[self.starts],
            self.deviations[self.starts + 1],
            self.stretches * self.slots,
        )
        sums = [np.bincount(cell, weights, size) for weights in (None, self.deviations)]
        sums += [
            np.bincount(cell[self.starts], weights, size) for weights in (None, x, y, x * x, x * y, y * y)
        ]
        self.sums = np.reshape(sums, (len(sums), self.stretches, self.slots))

    def _check_counts(self, step: int) -> None:
        counts = np.bincount(self.slot[self.starts], minlength=self.slots)
        minutes = int(counts.argmin()) * step // 60
        found = (
            f"only {counts.min()} day(s) have values at {minutes // 60:02}:{minutes % 60:02} and a step later"
        )
        if counts.min() < FEWEST_PAIRS:
            raise InputError(
                f"{found}, too few to calibrate; give more days, or if blanks mean zero "
                'read the file with blanks="zero" (--blanks zero)'
            )
        if counts.min() < AMPLE_PAIRS:
            warnings.warn(f"{found}, so the fit is rough; give more days", FitWarning, stacklevel=4)

    def estimate(self, without: int | None = None) -> _Estimate:
        """By least squares, from all stretches or all but one.

        Weighting slots by their precision would let quiet nights set the reversion. On a solar site
        that keeps a day's clouds for days, and the process spreads several times wider than the data.
        """
        sums = self.sums.sum(axis=1) - (0 if without is None else self.sums[:, without])
        values, total, n, x, y, xx, xy, yy = sums
        here = total / np.maximum(values, 1)
        there = np.roll(here, -1)
        xx, yy = xx - 2 * here * x + n * here**2, yy - 2 * there * y + n * there**2
        xy = xy - here * y - there * x + n * here * there
        # A step into a slot that never varies has no innovation, and says nothing of the reversion.
        moving = np.roll(self.varies, -1)
        decay = float(np.clip(moving @ xy / (moving @ xx) if moving @ xx > 0 else 0, *DECAY_LIMITS))
        variances = moving * np.maximum(yy - 2 * decay * xy + decay**2 * xx, 0) / np.maximum(n - 1, 1)
        return _Estimate(decay, self.centre + here, np.sqrt(variances))

    def residuals(self, estimate: _Estimate) -> pd.Series:
        starts = self.starts[estimate.spread[self.slot[self.starts]] > 0]
        errors = self.deviations[starts + 1] - estimate.decay * self.deviations[starts]
        return pd.Series(errors / estimate.spread[self.slot[starts]], self.series.index[starts])

    def band(self) -> Array:
        return np.asarray(self.series.groupby(self.slot).quantile([0.05, 0.95])).reshape(-1, 2)
