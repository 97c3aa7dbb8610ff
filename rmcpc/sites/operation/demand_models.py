"""Fit Markov models of net demand, and choose among them by their score on held-out days.

Each is a periodic autoregression. With y the demand, less its slot's mean and over its slot's standard
deviation, the next y is a y + ε. The residuals ε keep their own distribution, and demand is kept within the
range of the history. The score is the continuous ranked probability score (CRPS) of the next step's demand.
"""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rmcpc.data.stamps import HOUR
from rmcpc.evaluation.report import standard_error
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import FitWarning, InputError
from rmcpc.sites.calibration import AMPLE_PAIRS
from rmcpc.sites.operation.markov_demand import MASSES, SCORES, MarkovDemand, interpolate
from rmcpc.sites.operation.steps import YEAR, Steps, days_apart

NODES, FOLDS, SEASONS = 49, 4, 12
# The standard deviations of the Gaussian kernels that weight the history, and the ranks at which one is centred.
POOLED_HOURS, SEASON_DAYS, RANK_WIDTH = 1.0, 30.0, 0.15
RANKS = np.linspace(0, 1, 9)
LEAST_WEIGHT = 1e-3  # of a day in another season
FEWEST_DAYS_A_SEASON, FEWEST_DAYS_FOR_SEASONS = 10, 56


class Form(NamedTuple):
    """What a model lets vary: a over the day, the residuals with the level of y, and everything over the year."""

    hourly: bool
    by_level: bool
    seasonal: bool

    @property
    def name(self) -> str:
        reversion = "reversion by time of day" if self.hourly else "one reversion"
        return reversion + ", noise by level" * self.by_level + ", seasons" * self.seasonal


FORMS = (
    Form(False, False, False),
    Form(True, False, False),
    Form(True, True, False),
    Form(False, False, True),
    Form(True, False, True),
    Form(True, True, True),
)


@dataclass(frozen=True, eq=False)
class DemandModel:
    """The chosen model: a chain for each season, whose `middles` are days of the year.

    `scores` has each candidate's CRPS in kW, and the standard error of its gap from the chosen one's.
    """

    name: str
    chains: list[MarkovDemand] = field(repr=False)
    middles: list[float] = field(repr=False)
    scores: dict[str, tuple[float, float]]


def choose_model(steps: Steps) -> DemandModel:
    """Score each form by cross-validation over days or weeks, and fit the best to all the steps."""
    require_enough(steps)
    history, dates = _History(steps), np.unique(steps.days)
    middles = (np.arange(SEASONS) + 0.5) * YEAR / SEASONS
    nearest = days_apart(dates, middles).argmin(axis=1)
    middles = middles[np.bincount(nearest, minlength=SEASONS) >= FEWEST_DAYS_A_SEASON]
    is_long = len(dates) >= FEWEST_DAYS_FOR_SEASONS
    blocks = np.searchsorted(dates, steps.days) // (7 if is_long else 1)
    forms = [form for form in FORMS if not form.seasonal or (is_long and len(middles) > 1)]
    losses = {form: history.held_out_losses(form, middles, blocks % FOLDS) for form in forms}
    best = min(forms, key=lambda form: losses[form].mean())

    def gap_se(form: Form) -> float:
        return standard_error(
            pd.Series(losses[form] - losses[best]).groupby(blocks[history.pairs]).mean().to_numpy()
        )

    scores = {form.name: (float(losses[form].mean()), gap_se(form)) for form in forms}
    chains = history.chains(best, middles, np.ones(len(blocks), dtype=bool))
    return DemandModel(best.name, chains, middles[: len(chains)].tolist(), scores)


def require_enough(steps: Steps) -> None:
    counts = np.bincount(steps.slots[steps.continues], minlength=steps.n_slots)
    minutes = int(counts.argmin()) * steps.seconds // 60
    found = f"only {counts.min()} day(s) have values at {minutes // 60:02}:{minutes % 60:02} and a step later"
    if counts.min() < FOLDS:
        raise InputError(f"{found}, and a controller needs {FOLDS}; give it more days to train on")
    if counts.min() < AMPLE_PAIRS:
        warnings.warn(f"{found}, so the demand model is rough; give more days", FitWarning, stacklevel=2)


class _History:
    def __init__(self, steps: Steps) -> None:
        self.values, self.slots, self.days = steps.demand[:, 0], steps.slots, steps.days
        self.pairs, self.n_slots = np.flatnonzero(steps.continues), steps.n_slots
        offsets = np.subtract.outer(*[np.arange(self.n_slots)] * 2) % self.n_slots
        self.hours_apart = np.minimum(offsets, self.n_slots - offsets) * steps.seconds / HOUR
        self.least_spread = 1e-6 * (np.abs(self.values).max() or 1.0)
        # Nodes are dense where the history is, and still cover its tails.
        shares = np.linspace(0, 1, 20 * NODES)
        low, high = self.values.min(), max(self.values.max(), self.values.min() + self.least_spread)
        points = np.sort(np.r_[np.quantile(self.values, shares), low + shares * (high - low)])
        self.nodes = np.quantile(np.unique(points), np.linspace(0, 1, NODES))

    def held_out_losses(self, form: Form, middles: Array, folds: Array) -> Array:
        """The CRPS at each pair of steps, under the model that is fitted without its fold."""
        seasons = days_apart(self.days[self.pairs], middles).argmin(axis=1) if form.seasonal else 0
        losses, levels = np.empty(len(self.pairs)), ndtr(SCORES)
        for fold in range(FOLDS):
            for season, chain in enumerate(self.chains(form, middles, folds != fold)):
                held = (folds[self.pairs] == fold) & (seasons == season)
                rows = self.pairs[held]
                errors = self.values[rows + 1, None] - chain.next_quantiles(
                    self.slots[rows], self.values[rows]
                )
                losses[held] = 2 * (errors * (levels - (errors < 0))) @ MASSES
        return losses

    def chains(self, form: Form, middles: Array, used: Array) -> list[MarkovDemand]:
        nearness = _kernel(days_apart(self.days, middles).T / SEASON_DAYS) + LEAST_WEIGHT
        # A slot that only the unused days have must still get a mean.
        return [
            self._fit(form, each * np.where(used, 1, 1e-12), used)
            for each in (nearness if form.seasonal else [1])
        ]

    def _fit(self, form: Form, weights: Array, used: Array) -> MarkovDemand:
        totals = np.bincount(self.slots, weights)
        mean = np.bincount(self.slots, weights * self.values) / totals
        gaps, near = self.values - mean[self.slots], _kernel(2 * self.hours_apart / POOLED_HOURS)
        variance = near @ np.bincount(self.slots, weights * gaps**2) / (near @ totals)
        spread = np.maximum(np.sqrt(variance), self.least_spread)
        scaled = gaps / spread[self.slots]
        now, then, slots = scaled[self.pairs], scaled[self.pairs + 1], self.slots[self.pairs]
        weights = np.minimum(weights[self.pairs], weights[self.pairs + 1])
        pooling = _kernel(self.hours_apart / POOLED_HOURS) * (self.hours_apart <= 2.5 * POOLED_HOURS)
        shared = pooling if form.hourly else np.ones_like(pooling)
        products, squares = (shared @ np.bincount(slots, weights * now * each) for each in (then, now))
        slopes = np.divide(products, squares, out=np.zeros(self.n_slots), where=squares > 0)
        quantiles = np.empty((self.n_slots, NODES, len(SCORES)), np.float32)
        noise_from = _noise_by_level if form.by_level else _noise
        for slot, slope in enumerate(slopes):
            rows, start = np.flatnonzero(pooling[slot][slots]), (self.nodes - mean[slot]) / spread[slot]
            sample = now[rows], then[rows] - slope * now[rows], weights[rows] * pooling[slot][slots[rows]]
            noise = noise_from(start, *sample)
            after = (slot + 1) % self.n_slots
            quantiles[slot] = mean[after] + spread[after] * (slope * start[:, None] + noise)
        return MarkovDemand(self.nodes, quantiles.clip(self.values[used].min(), self.values[used].max()))


def _kernel(distance: Array) -> Array:
    return np.exp(-0.5 * distance**2)


def _quantiles(sample: Array, weights: Array) -> Array:
    """At SCORES, for each row of weights."""
    order = np.argsort(sample)
    sample, weights = sample[order], weights[:, order]
    places = (np.cumsum(weights, axis=1) - weights / 2) / weights.sum(axis=1, keepdims=True)
    return np.array([np.interp(ndtr(SCORES), row, sample) for row in places])


def _noise(start: Array, levels: Array, residuals: Array, weights: Array) -> Array:
    """The residuals' quantiles, which are the same from each `start`."""
    return _quantiles(residuals, weights[None])


def _noise_by_level(start: Array, levels: Array, residuals: Array, weights: Array) -> Array:
    """The residuals' quantiles from each `start`, weighted towards those whose level has a like rank."""
    order = np.argsort(levels)
    levels, residuals, weights = levels[order], residuals[order], weights[order]
    ranks = (np.cumsum(weights) - weights / 2) / weights.sum()
    table = _quantiles(residuals, weights * _kernel((ranks - RANKS[:, None]) / RANK_WIDTH))
    return interpolate(RANKS, table, np.interp(start, levels, ranks))
