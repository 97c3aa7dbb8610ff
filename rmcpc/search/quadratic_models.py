"""Quadratic models of noisy functions, by finite differences on common random numbers.

Along each coordinate a full sample takes five evenly spaced points. The inner ones give the slope, the
outer ones the curvature, and all five show how well a parabola fits. Most of a survey is lean samples,
which take only what the slope needs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.search.difference_widths import advise, bend, twist
from rmcpc.search.protocol import Task

LEAST_FULL_SAMPLES = 4
LEAST_ITERATIONS = 5
MOST_ITERATIONS = 100
MOST_COUPLED = 60  # beyond this many coordinates, cross derivatives are left out
ROUNDING = 1e-13
# Offsets in widths, nearest first, by the number of points that lie below the centre.
PATTERNS = np.array([[1, 2, 3, 4], [1, -1, 2, 3], [1, -1, 2, -2], [-1, 1, -2, -3], [-1, -2, -3, -4]], float)


class Allowance(NamedTuple):
    calls: int
    grant: int  # of these, how many are set aside for cross derivatives


@dataclass(frozen=True, eq=False)
class Survey:
    """A quadratic model of every function, round one point."""

    x: Array
    n: int  # samples behind it
    values: Array  # (functions,)
    slopes: Array  # (functions, d), as are the next four
    slopes_se: Array
    bias: Array  # of the slopes, from the third derivative
    bias_se: Array
    curvatures_se: Array
    hessians: Array  # (functions, d, d)

    @property
    def curvatures(self) -> Array:
        return np.diagonal(self.hessians, axis1=1, axis2=2)

    def moved(self, x: Array) -> "Survey":
        """The same model, round another point."""
        step = x - self.x
        turn = self.hessians @ step
        values = self.values + (self.slopes + turn / 2) @ step
        return replace(self, x=x, values=values, slopes=self.slopes + turn)


def pooled(surveys: list[Survey]) -> Survey:
    """One model round the mean of their points, freed of as much bias as stands out from the noise."""
    weights = np.array([survey.n for survey in surveys], dtype=float)

    def mean(name: str, models: list[Survey] = surveys) -> Array:
        return np.average([getattr(survey, name) for survey in models], axis=0, weights=weights)

    points = np.array([survey.x for survey in surveys])
    x, hessians = np.clip(mean("x"), points.min(axis=0), points.max(axis=0)), mean("hessians")
    moved = [replace(survey, hessians=hessians).moved(x) for survey in surveys]
    bias = mean("bias")
    noise = np.tensordot((weights / weights.sum()) ** 2, [survey.bias_se**2 for survey in surveys], 1)
    real = np.maximum(1 - 2 * noise / np.where(bias**2 > 0, bias**2, np.inf), 0)
    return replace(moved[-1], values=mean("values", moved), slopes=mean("slopes", moved) - real * bias)


class Surveyor:
    """Takes one survey after another, and adapts the widths between them.

    `thorough` spends more on curvatures, for when they enter the answer and not only the speed.
    """

    def __init__(self, task: Task, thorough: bool = False) -> None:
        self.task = task
        self.thorough = thorough
        d, n_functions = len(task.x0), len(task.simulator.functions)
        self.widths = task.scale / 10
        self.leaps = np.full(d, np.nan)  # where no parabola fits, the offset to move by
        self._pairs = np.triu_indices(d if d <= MOST_COUPLED else 0, 1)
        self._diagonal = _Filter((n_functions, d))
        self._cross = _Filter((n_functions, len(self._pairs[0])))
        self._always_cross = thorough or (task.simulator.stateful and d <= 4)
        self._credit = 0.0  # calls saved up for cross derivatives
        self._smooth = False

    def least_calls(self) -> int:
        return LEAST_ITERATIONS * LEAST_FULL_SAMPLES * self._full_price

    def schedule(self) -> list[Allowance]:
        """Small surveys to travel, then large ones to settle."""
        calls, least = self.task.calls, LEAST_FULL_SAMPLES * self._full_price
        n = int(np.clip(calls // (1.5 * least), LEAST_ITERATIONS, MOST_ITERATIONS))
        # Small surveys could never afford cross derivatives, so some are granted two samples of them.
        grant, grants = 4 * len(self._pairs[0]), np.zeros(n, dtype=int)
        if grant and not (self._always_cross or self.task.simulator.stateful):
            n_grants = min(n, min(calls // 10, calls - n * least) // grant)
            grants[np.linspace(0, n, n_grants, endpoint=False).astype(int)] = grant
        shares = np.arange(1.0, n + 1) ** 3
        sizes = least + ((calls - n * least - grants.sum()) * shares / shares.sum()).astype(int)
        return list(map(Allowance, (sizes + grants).tolist(), grants.tolist()))

    def survey(self, x: Array, allowance: Allowance, concerns: Array, stride: Array) -> Survey:
        """Spend the allowance at `x`. Inside, samples are laid out as (d, samples, functions).

        Row i of `concerns` weighs the functions into the one that coordinate i minimises. `stride` is the
        step that led here.
        """
        d, unit, nodes = len(x), self._unit, self._nodes(x)
        n_full, n_cross = self._split(allowance)
        full, corners = self._full_samples(x, nodes, n_full, n_cross)
        rises = full[1:].reshape(4, d, n_full, -1) - full[0]
        offsets = np.vstack([nodes, np.zeros(d)])
        order = offsets.argsort(axis=0)[..., None, None]
        line = np.take_along_axis(np.concatenate([rises, np.zeros_like(rises[:1])]), order, axis=0)
        curvatures = bend(line) / (4 * unit**2)
        self._diagonal.update(curvatures)
        if n_cross:
            self._update_cross(
                corners - full[0, :n_cross], rises[2:, :, :n_cross], nodes[2:, :, None, None] * unit
            )

        calls = allowance.calls - n_full * (1 + 4 * d) - n_cross * 2 * len(self._pairs[0])
        lean_values, lean_slopes = self._lean_samples(x, nodes, calls, curvatures.mean(axis=1, keepdims=True))
        slopes = np.concatenate([_slopes(rises[0], rises[1], nodes) / unit, lean_slopes], axis=1)
        bias = -(nodes[0] * nodes[1])[:, None, None] * twist(line) / (12 * unit)
        survey = Survey(
            x,
            slopes.shape[1],
            np.concatenate([full[0], lean_values]).mean(axis=0),
            *_mean_and_se(slopes),
            *_mean_and_se(bias),
            np.sqrt(self._diagonal.variance),
            self._hessians(),
        )
        rounding = ROUNDING * np.abs(concerns) @ np.abs(full).max(axis=(0, 1)) + np.finfo(float).tiny
        line, tilts = (np.einsum("...inq,iq->...in", part, concerns) for part in (line, slopes * unit))
        self._adapt(x, line, np.sort(offsets, axis=0), tilts, rounding, stride)
        return survey

    @property
    def _full_price(self) -> int:
        return 1 + 4 * len(self.widths) + self._always_cross * 2 * len(self._pairs[0])

    @property
    def _unit(self) -> Array:
        """The widths as divisors: a coordinate that its bounds fix has none."""
        return np.where(self.widths > 0, self.widths, 1.0)[:, None, None]

    def _split(self, allowance: Allowance) -> tuple[int, int]:
        """How many samples are full, and how many of those also take cross derivatives."""
        calls, grant = allowance
        stateful = self.task.simulator.stateful  # Its running copies need the same rows every time.
        share = 1.0 if stateful else (0.05 if self._smooth else 0.4) + 0.15 * self.thorough
        n_full = max(LEAST_FULL_SAMPLES, int(share * (calls - grant) / self._full_price))
        price = 2 * len(self._pairs[0])
        if not price or (stateful and not self._always_cross):
            return n_full, 0
        if self._always_cross:
            return n_full, n_full
        self._credit += grant + (0.0 if self._smooth else 0.1) * calls
        n_cross = min(n_full, int(min(self._credit, calls - n_full * self._full_price) // price))
        if n_cross < 2:
            return n_full, 0
        self._credit -= n_cross * price
        return n_full, n_cross

    def _nodes(self, x: Array) -> Array:
        """Offsets in widths, shape (4, d), that stay in the bounds."""
        region = self.task.region
        below = (x - self.widths >= region.low).astype(int) + (x - 2 * self.widths >= region.low)
        above = (x + self.widths <= region.high).astype(int) + (x + 2 * self.widths <= region.high)
        return PATTERNS[np.where(below < 2, below, 4 - above)].T

    def _sample(self, x: Array, offsets: Array, n: int) -> Array:
        region = self.task.region
        return self.task.simulator.sample(np.clip(x + offsets * self.widths, region.low, region.high), n)

    def _full_samples(self, x: Array, nodes: Array, n_full: int, n_cross: int) -> tuple[Array, Array]:
        """Values along the axes, and at the corners that give cross derivatives."""
        axes = _along_axes(nodes)
        if not n_cross:
            return self._sample(x, axes, n_full), np.empty(0)
        outer = axes[1:].reshape(4, len(x), -1)[2:]
        corners = (outer[:, self._pairs[0]] + outer[:, self._pairs[1]]).reshape(-1, len(x))
        both = self._sample(x, np.vstack([axes, corners]), n_cross)
        parts = [both[: len(axes)]]
        if n_full > n_cross:
            parts.append(self._sample(x, axes, n_full - n_cross))
        return np.concatenate(parts, axis=1), both[len(axes) :].reshape(2, -1, *both.shape[1:])

    def _lean_samples(self, x: Array, nodes: Array, calls: int, curvatures: Array) -> tuple[Array, Array]:
        """Values at the centre, and slopes. With smooth samples, one side and the curvature are enough."""
        d, n_functions, sides = len(x), curvatures.shape[2], 1 if self._smooth else 2
        no_values = np.empty((0, n_functions))
        centre = self._smooth or n_functions > 1 or (nodes[0] != -nodes[1]).any()
        n = 0 if self.task.simulator.stateful else calls // (centre + sides * d)
        if n < 1:
            return no_values, curvatures[:, :0]
        values = self._sample(x, _along_axes(nodes[:sides])[0 if centre else 1 :], n)
        offset = nodes[0, :, None, None] * self._unit
        if not centre:
            return no_values, (values[:d] - values[d:]) / (2 * offset)
        rises = values[1:].reshape(sides, d, n, -1) - values[0]
        if self._smooth:
            return values[0], rises[0] / offset - curvatures * offset / 2
        return values[0], _slopes(rises[0], rises[1], nodes) / self._unit

    def _update_cross(self, corners: Array, rises: Array, offsets: Array) -> None:
        i, j = self._pairs
        self._cross.update(
            ((corners - rises[:, i] - rises[:, j]) / (offsets[:, i] * offsets[:, j])).mean(axis=0)
        )

    def _hessians(self) -> Array:
        i, j = self._pairs
        cross = self._cross.mean
        if self._cross.started and not self.thorough:  # Shrink to zero as far as they are only noise.
            areas = (self.widths[i] * self.widths[j]) ** 2
            signal, noise = cross**2 @ areas, self._cross.variance @ areas
            cross = cross * np.maximum(1 - 2 * noise / np.where(signal > 0, signal, np.inf), 0)[:, None]
        hessians = self._diagonal.mean[:, :, None] * np.eye(len(self.widths))
        hessians[:, i, j] = hessians[:, j, i] = cross
        return hessians

    def _adapt(
        self, x: Array, line: Array, offsets: Array, tilts: Array, rounding: Array, stride: Array
    ) -> None:
        task, bends = self.task, bend(line)
        self._smooth = bool((bends.var(axis=1) <= 0.8 * tilts.var(axis=1)).all())
        # A width below the noise in the position, or below the last step, would gain nothing.
        jitter = 4 * tilts.std(axis=1) / np.sqrt(tilts.shape[1])
        jitter = jitter / np.maximum(jitter, np.abs(bends.mean(axis=1)) + rounding)
        least = np.minimum(np.maximum(jitter, np.abs(stride) / (2 * self._unit[:, 0, 0])), 1)
        advice = advise(line, offsets, rounding, least, 10 if self.thorough else 3, task.rng)
        self.leaps = advice.leaps * self.widths
        span = task.region.high - task.region.low
        widest = np.where(np.isfinite(span), span / 5.001, 1e4 * task.scale)
        narrowest = 1e-10 * np.maximum(np.abs(x), 1e-3 * task.scale)
        self.widths = np.minimum(np.maximum(advice.factors * self.widths, narrowest), widest)


class _Filter:
    """A running mean that weighs batches by their precision, and forgets what they contradict."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean = np.zeros(shape)
        self.variance = np.zeros(shape)
        self.started = False

    def update(self, samples: Array) -> None:
        mean, se = _mean_and_se(samples)
        noise = se**2
        surprise = np.maximum((mean - self.mean) ** 2 - 4 * (noise + self.variance), 0)
        prior = 1.3 * self.variance + surprise
        gain = np.divide(prior, prior + noise, out=np.ones_like(prior), where=(noise > 0) & self.started)
        gain = np.maximum(gain, 0.15)  # A few samples that agree by chance must not count for ever.
        self.mean = self.mean + gain * (mean - self.mean)
        self.variance = (1 - gain) ** 2 * prior + gain**2 * noise
        self.started = True


def _along_axes(nodes: Array) -> Array:
    """The centre, then each row of offsets along each axis in turn."""
    d = nodes.shape[1]
    return np.vstack([np.zeros(d), (nodes[:, :, None] * np.eye(d)).reshape(-1, d)])


def _slopes(first: Array, second: Array, nodes: Array) -> Array:
    """At zero, of the parabola through zero and the two nearest nodes."""
    a, b = nodes[:2, :, None, None]
    return (b**2 * first - a**2 * second) / (a * b * (b - a))


def _mean_and_se(samples: Array) -> tuple[Array, Array]:
    """From (d, samples, functions) to (functions, d)."""
    return samples.mean(axis=1).T, samples.std(axis=1, ddof=1).T / np.sqrt(samples.shape[1])
