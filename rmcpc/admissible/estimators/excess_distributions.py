"""Families of distributions for the excess, which `ParametricDensity` fits at each site."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError


class Family(Protocol):
    """The three methods of a `scipy.stats` distribution. `sf` and `ppf` broadcast over parameters."""

    def fit(self, sample: Array, /) -> tuple[Any, ...]: ...

    def sf(self, value: Any, /, *parameters: Any) -> Array: ...

    def ppf(self, probability: Any, /, *parameters: Any) -> Array: ...


@dataclass(frozen=True)
class CensoredGaussian:
    """The paper's family, max(floor, N(mean, deviation²)). A step's worst shortfall is at least its first."""

    def fit(self, sample: Array) -> tuple[Array, Array, Array]:
        """Maximum likelihood along the last axis, for samples that are not constant.

        In the ratio r = (mean − floor) / deviation the likelihood is concave, and the best deviation
        for each r is a quadratic's root, so bisection finds the maximum.
        """
        floor, width = sample.min(axis=-1), np.ptp(sample, axis=-1)
        heights = (sample - floor[..., None]) / width[..., None]
        censored = np.count_nonzero(heights < 1e-9, axis=-1)
        free, total, squares = sample.shape[-1] - censored, heights.sum(axis=-1), (heights**2).sum(axis=-1)
        low, high = np.full(floor.shape, -10.0), np.full(floor.shape, 100.0)
        for _ in range(45):
            ratio = (low + high) / 2
            precision = (ratio * total + np.sqrt((ratio * total) ** 2 + 4 * free * squares)) / (2 * squares)
            hazard = np.exp(-(ratio**2) / 2 - log_ndtr(-ratio)) / np.sqrt(2 * np.pi)
            rising = precision * total - free * ratio > censored * hazard
            low, high = np.where(rising, ratio, low), np.where(rising, high, ratio)
        return floor, floor + width * ratio / precision, width / precision

    def sf(self, value: Any, floor: Any, mean: Any, deviation: Any) -> Array:
        return np.where(value < floor, 1.0, ndtr((mean - value) / deviation))

    def ppf(self, probability: Any, floor: Any, mean: Any, deviation: Any) -> Array:
        return np.maximum(floor, mean + deviation * ndtri(probability))


def checked_family(family: Any) -> Any:
    """A distribution of `scipy.stats` is kept by its name, so that a policy can be saved."""
    if isinstance(family, CensoredGaussian):
        return family
    from scipy import stats

    name = family if isinstance(family, str) else str(getattr(family, "name", ""))
    known = getattr(stats, name, None)
    if isinstance(known, stats.rv_continuous) and (isinstance(family, str) or type(family) is type(known)):
        return name
    if isinstance(family, type) or not all(hasattr(family, method) for method in ("fit", "sf", "ppf")):
        raise InputError(
            "family must be CensoredGaussian(), a continuous distribution of scipy.stats such as 'gumbel_r', "
            f"or an object with fit, sf and ppf; got {family!r}"
        )
    return family


def fit_rows(family: Any, samples: Array) -> tuple[Any, Array]:
    """The family itself, and its parameters (parameters, M) for each row of samples."""
    if isinstance(family, CensoredGaussian):
        return family, np.array(family.fit(samples))
    if isinstance(family, str):
        from scipy import stats

        family = getattr(stats, family)
    return family, np.array([family.fit(row) for row in samples], dtype=float).T
