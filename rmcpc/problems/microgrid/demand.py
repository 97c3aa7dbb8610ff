"""Net demand as a seasonal Ornstein–Uhlenbeck process: d(L − μ) = −λ (L − μ) dt + σ(t) dB.

Balata, Ludkovski, Maheshwari and Palczewski (2021), equations (5.1) and (5.4). Time is in hours
from midnight. The day has equal slots; within one, μ is linear and σ constant.

Innovations may follow a sample instead of the normal law. Heavy tails drawn for each part of a
step would average out over the step. So the step's whole innovation, a standard normal sum of its
parts, is mapped to the sample's quantile, and the path within the step stays a Gaussian bridge.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array, finite_array, number
from rmcpc.runtime.errors import InputError

DAY = 24.0
FEWEST_INNOVATIONS = 20
# The normal scores at which a sample's quantiles are tabulated.
SCORES = np.linspace(-8, 8, 801)


class Transition(NamedTuple):
    """Part k of a step moves L to decay · L + drift[k] + spread[k] · z[k]."""

    decay: float
    drift: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class OrnsteinUhlenbeck:
    """`reversion` is per hour and `volatility` per √hour.

    `mean` and `volatility` are each one number, or one for each slot of the day from midnight.
    `innovations` is a sample whose shape, once standardised, each step's innovation takes; without
    one they are Gaussian. `fit` holds the diagnostics of a process made by `rmcpc.data.calibrate`.
    """

    reversion: float = 0.5
    volatility: Any = 2.0
    mean: Any = 0.0
    innovations: Any = field(default=None, repr=False)
    fit: Any = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "reversion", number("reversion", self.reversion, least=0))
        for name in ("volatility", "mean"):
            values = finite_array(name, getattr(self, name)).copy()
            if values.ndim > 1 or not values.size:
                raise InputError(f"{name} must be a number or one for each slot; got shape {values.shape}")
            values.flags.writeable = False
            object.__setattr__(self, name, values if values.ndim else float(values))
        number("volatility", float(np.min(self.volatility)), least=0)
        sizes = np.size(self.mean), np.size(self.volatility)
        if 1 not in sizes and sizes[0] != sizes[1]:
            raise InputError(f"mean has {sizes[0]} slots and volatility {sizes[1]}; give both the same")
        if self.innovations is not None:
            sample = finite_array("innovations", self.innovations).copy()
            if sample.ndim != 1 or sample.size < FEWEST_INNOVATIONS or not np.ptp(sample):
                raise InputError(f"innovations must be a list of {FEWEST_INNOVATIONS} or more varied numbers")
            sample.flags.writeable = False
            object.__setattr__(self, "innovations", sample)

    @property
    def is_seasonal(self) -> bool:
        return bool(np.ptp(self.mean) or np.ptp(self.volatility))

    def mean_at(self, hours: Any) -> Array:
        means = np.atleast_1d(self.mean)
        return np.interp(hours, np.arange(means.size) * DAY / means.size, means, period=DAY)

    def transition(self, start: float, length: float, parts: int) -> Transition:
        """The exact law of `length` hours from `start`, in equal parts."""
        part = length / parts
        times = start % DAY + part * np.arange(parts + 1)
        decay, means = math.exp(-self.reversion * part), self.mean_at(times)
        variances = [self._variance(begin, part) for begin in times[:-1]]
        return Transition(decay, means[1:] - decay * means[:-1], np.sqrt(variances))

    def shocks(self, transition: Transition, z: Array) -> Array:
        """What drives the parts of one step, from standard normals (M, parts)."""
        if self.innovations is None:
            return z
        weights = transition.spread * transition.decay ** np.arange(z.shape[1] - 1, -1, -1)
        if not weights.any():
            return z
        weights /= np.linalg.norm(weights)
        whole = z @ weights
        # The scores are evenly spaced, so no search is needed: several times faster than np.interp.
        place = np.clip((whole - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.001)
        cell, table = place.astype(np.intp), self._departures
        departure = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
        shocks = departure[:, None] @ weights[None]
        shocks += z
        return shocks

    def paths(self, start: float, length: float, demand: Array, z: Array) -> tuple[Array, Array]:
        """From `demand` (M,) and standard normals (M, parts): demand in each part of a step, and after it."""
        transition = self.transition(start, length, z.shape[1])
        lags = np.arange(z.shape[1] + 1) - np.arange(z.shape[1] + 1)[:, None]
        kept = np.triu(transition.decay ** np.abs(lags))
        shocks, shares = self.shocks(transition, z), transition.spread[:, None] * kept[1:]
        calm = transition.drift @ kept[1:]
        path = shocks @ shares[:, :-1]
        path += demand[:, None] @ kept[:1, :-1]
        path += calm[:-1]
        return path, shocks @ shares[:, -1] + kept[0, -1] * demand + calm[-1]

    @cached_property
    def _departures(self) -> Array:
        """The sample's quantile less the normal's, at each score; constant beyond the sample's ends."""
        from scipy.special import ndtri

        sample = np.sort(self.innovations - self.innovations.mean()) / self.innovations.std()
        scores = ndtri((np.arange(sample.size) + 0.5) / sample.size)
        return np.interp(SCORES, scores, sample - scores)

    def _variance(self, start: float, length: float) -> float:
        """Of L after `length` hours, given L at `start`: each slot crossed adds its own share."""
        sigmas, variance = np.atleast_1d(self.volatility), 0.0
        slot = DAY / sigmas.size
        while length > 0:
            index = math.floor(start / slot + 1e-9)
            span = (index + 1) * slot - start
            if sigmas.size == 1 or span > length * (1 - 1e-9):
                span = length
            rate = 2 * self.reversion * span
            kept = -math.expm1(-rate) / rate if rate else 1.0
            variance = variance * math.exp(-rate) + sigmas[index % sigmas.size] ** 2 * span * kept
            start, length = start + span, length - span
        return variance
