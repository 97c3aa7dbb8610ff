"""How the storage problem's rolling forecasts are revised.

`Martingale` is equation (1) of Ghadimi and Powell (2022). The others follow Appendix I of Ghadimi,
Perkins and Powell (2019). A model of wind has `revise(forecasts, z)`, which moves the forecasts for
leads 1 to H on by an hour, and `quantile(forecasts, leads, levels)`, of the wind that will come.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array, count, finite_array, number
from rmcpc.runtime.errors import InputError

QUANTILES = 200
FEWEST_IN_A_BIN = 20


@dataclass(frozen=True)
class Martingale:
    """Each hour multiplies every forecast by its own max(0, 1 + `error` · z)."""

    error: float = 0.2

    def __post_init__(self) -> None:
        object.__setattr__(self, "error", number("forecast_error", self.error, least=0, most=10))

    def revise(self, forecasts: Array, z: Array) -> Array:
        return forecasts * np.maximum(0, 1 + self.error * z)

    def quantile(self, forecasts: Array, leads: Array, levels: Any) -> Array:
        """Of the lognormal law with the same mean and variance."""
        variance = leads * np.log1p(self.error**2)
        return np.asarray(forecasts * np.exp(np.sqrt(variance) * normal_quantile(levels) - variance / 2))


@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    """Empirical laws of the error, actual less forecast, for several ranges of the forecast.

    `edges` separate the ranges. Each row of `quantiles` is one range's errors, at the middles of
    equal shares of probability. No forecast rises above `most`, the plant's size.
    """

    edges: Any
    quantiles: Any
    most: float

    def __post_init__(self) -> None:
        edges, quantiles = finite_array("edges", self.edges), finite_array("quantiles", self.quantiles)
        if (
            edges.ndim != 1
            or quantiles.ndim != 2
            or len(quantiles) != len(edges) + 1
            or quantiles.shape[1] < 2
        ):
            raise InputError("quantiles needs a row of two or more values for each range between the edges")
        if (np.diff(edges) < 0).any() or (np.diff(quantiles) < 0).any():
            raise InputError("edges, and each row of quantiles, must be in rising order")
        object.__setattr__(self, "edges", edges.copy())
        object.__setattr__(self, "quantiles", quantiles.copy())
        object.__setattr__(self, "most", number("most", self.most, above=0))

    @classmethod
    def fit(cls, forecasts: Any, actuals: Any, bins: int = 5) -> Self:
        """Fit to arrays of equal length, or to two series from `rmcpc.data.read_series`.

        Series are matched by time, and finer actuals are averaged over each forecast's interval.
        Pairs with a missing value are left out. The ranges hold equal shares of the pairs.
        """
        bins = count("bins", bins)
        forecast, actual = _paired(forecasts, actuals)
        if len(forecast) < FEWEST_IN_A_BIN * bins:
            raise InputError(
                f"{bins} bins need {FEWEST_IN_A_BIN * bins} pairs of forecast and actual; got {len(forecast)}: "
                "give more, over the same times, or use fewer bins"
            )
        # An edge is a forecast above the least, so that no range is empty even where many are equal.
        edges = np.unique(np.quantile(forecast, np.arange(1, bins) / bins, method="higher"))
        edges = edges[edges > forecast.min()]
        ranges, levels = np.searchsorted(edges, forecast, "right"), (np.arange(QUANTILES) + 0.5) / QUANTILES
        rows = [np.quantile((actual - forecast)[ranges == index], levels) for index in range(len(edges) + 1)]
        return cls(edges, np.array(rows), float(max(forecast.max(), actual.max())))

    def scaled(self, most: float) -> Self:
        """The same errors for a plant of size `most`."""
        factor = number("most", most, above=0) / self.most
        return type(self)(factor * self.edges, factor * self.quantiles, most)

    def range_of(self, forecasts: Array) -> Array:
        return np.searchsorted(self.edges, forecasts, "right")

    def inverse(self, ranges: Array, levels: Array) -> Array:
        size = self.quantiles.shape[1]
        position = np.clip(levels * size - 0.5, 0, size - 1)
        left = np.minimum(position.astype(int), size - 2)
        low, high = self.quantiles[ranges, left], self.quantiles[ranges, left + 1]
        return np.asarray(low + (position - left) * (high - low))


@dataclass(frozen=True, eq=False)
class CorrelatedErrors:
    """A model of wind forecasts whose revisions have a Gaussian copula, with correlation exp(-`decay` · hours apart).

    `errors` is the standard deviation of normal errors, or an `ErrorDistribution`. They are the
    errors of a forecast made `lead` hours ahead, so one revision has 1/`lead` of their mean and variance.
    """

    errors: Any
    decay: float = 0.2
    lead: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.errors, ErrorDistribution):
            object.__setattr__(
                self, "errors", number("errors, unless an ErrorDistribution,", self.errors, least=0)
            )
        object.__setattr__(self, "decay", number("decay", self.decay, least=1e-6))
        object.__setattr__(self, "lead", number("lead", self.lead, least=1))

    def revise(self, forecasts: Array, z: Array) -> Array:
        return self._moved(forecasts, 1, z @ _correlating(self.decay, z.shape[1]))

    def quantile(self, forecasts: Array, leads: Array, levels: Any) -> Array:
        """Takes the sum of several revisions to have the shape of one."""
        return self._moved(forecasts, leads, normal_quantile(levels))

    def _moved(self, forecasts: Array, revisions: Any, scores: Array) -> Array:
        from scipy.special import ndtr

        share = revisions / self.lead
        if not isinstance(self.errors, ErrorDistribution):
            return np.maximum(forecasts + np.sqrt(share) * self.errors * scores, 0)
        ranges = self.errors.range_of(forecasts)
        bias = self.errors.quantiles.mean(axis=1)[ranges]
        change = share * bias + np.sqrt(share) * (self.errors.inverse(ranges, ndtr(scores)) - bias)
        return np.clip(forecasts + change, 0, self.errors.most)


@dataclass(frozen=True)
class BackwardErrors:
    """A model of demand forecasts in which each earlier forecast adds normal noise to the one after it.

    The noise has deviation `error`, and correlation exp(-`decay` · hours apart). Demand is its curve
    plus correlated noise of deviation `spread`, rounded up to a whole number. Running this forward
    needs the errors in the state, so a fair policy reads only the forecasts.
    """

    error: float = 2.0
    decay: float = 0.2
    spread: float = 1.0

    def __post_init__(self) -> None:
        for name, least in (("error", 0), ("decay", 1e-6), ("spread", 0)):
            object.__setattr__(self, name, number(name, getattr(self, name), least=least))

    def advance(self, n: int, state: Array, curve: float, z: Array) -> Array:
        """The state holds forecasts for leads 0 to H, errors for leads 1 to H, and the last hour's noise."""
        horizon = z.shape[1] - 1
        errors, kept = state[:, horizon + 1 : -1], np.exp(-self.decay)
        noise = kept * state[:, -1] + self.spread * np.sqrt(1 - kept**2) * z[:, -1]
        demand = np.column_stack([state[:, 1 : horizon + 1] - errors, np.ceil(np.maximum(curve + noise, 0))])
        carried, fresh, stationary = _reversed_chain(self.decay, horizon)
        # The first forecasts are given, so the first errors come from the stationary law.
        errors = errors @ carried + self.error * z[:, :-1] @ (fresh if n else stationary)
        demand[:, 1:] += errors
        return np.column_stack([demand, errors, noise])

    def quantile(self, forecasts: Array, leads: Array, levels: Any) -> Array:
        return np.maximum(forecasts + self.error * np.sqrt(leads) * normal_quantile(levels), 0)


@dataclass(frozen=True)
class LinkedPrice:
    """A model of the grid price that follows demand.

    The grid price, and its forecast, is a + `slope` · demand.

    Each path draws a ~ N(`intercept`, `spread` ²) once, after its first hour.
    """

    slope: float = 0.5
    intercept: float = -10.0
    spread: float = 2.0

    def __post_init__(self) -> None:
        for name, least in (("slope", 0), ("intercept", None), ("spread", 0)):
            object.__setattr__(self, name, number(name, getattr(self, name), least=least))


def _correlation(decay: float, size: int) -> Array:
    return np.exp(-decay * np.abs(np.subtract.outer(np.arange(size), np.arange(size))))


@lru_cache(maxsize=32)
def _correlating(decay: float, size: int) -> Array:
    return np.linalg.cholesky(_correlation(decay, size)).T


@lru_cache(maxsize=32)
def _reversed_chain(decay: float, size: int) -> tuple[Array, Array, Array]:
    """Errors form a Gaussian Markov chain backward in time. This is the same chain, run forward."""
    leads = np.arange(1, size + 1)
    covariance = np.minimum.outer(leads, leads) * _correlation(decay, size)
    with_next = np.vstack([np.zeros(size), covariance[:-1]])  # Lead j + 1 is next hour's lead j plus noise.
    carried = np.linalg.solve(covariance, with_next)
    variances, directions = np.linalg.eigh(covariance - with_next.T @ carried)
    return carried, (directions * np.sqrt(np.maximum(variances, 0))).T, np.linalg.cholesky(covariance).T


def _paired(forecasts: Any, actuals: Any) -> tuple[Array, Array]:
    import pandas as pd

    if all(isinstance(getattr(series, "index", None), pd.DatetimeIndex) for series in (forecasts, actuals)):
        if (forecasts.index.tz is None) != (actuals.index.tz is None):
            raise InputError("only one of forecasts and actuals has a time zone: give it to both or neither")
        forecasts, actuals = forecasts.sort_index(), actuals.sort_index()
        slot = forecasts.index.searchsorted(actuals.index, side="right") - 1
        if len(forecasts) > 1:
            length = forecasts.index.to_series().diff().median()
            slot[actuals.index >= forecasts.index[slot] + length] = -1
        actuals = actuals.groupby(slot).mean().reindex(range(len(forecasts)))
    try:
        forecast, actual = np.asarray(forecasts, dtype=float), np.asarray(actuals, dtype=float)
    except (TypeError, ValueError):
        raise InputError("forecasts and actuals must hold numbers only") from None
    if forecast.ndim != 1 or forecast.shape != actual.shape:
        raise InputError(
            f"forecasts and actuals must be equally long; got {forecast.shape} and {actual.shape}"
        )
    known = np.isfinite(forecast) & np.isfinite(actual)
    return forecast[known], actual[known]
