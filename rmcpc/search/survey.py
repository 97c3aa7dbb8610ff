"""Slopes and curvatures by finite differences whose widths tune themselves.

Along each coordinate a full sample takes five evenly spaced points on common random numbers. The inner
ones give the slope, the outer ones the curvature, and all five show whether a parabola fits. A width is
right when the curvature just stands out from the noise: wider adds bias, and narrower adds noise. This
needs no units, and treats smooth, kinked and discontinuous samples alike.
"""

from typing import NamedTuple

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.search.protocol import Task

LEAST_FULL_SAMPLES = 4
MOST_ITERATIONS = 100
LEAST_ITERATIONS = 5
MOST_COUPLED = 60  # beyond this many coordinates, cross derivatives are left out
ROUNDING = 1e-13


class Survey(NamedTuple):
    """A quadratic model of every function, round one point."""

    x: Array
    n: int  # samples behind it
    values: Array  # (functions,)
    slopes: Array  # (functions, d)
    hessians: Array  # (functions, d, d)

    def moved(self, x: Array, hessians: Array | None = None) -> "Survey":
        """The same model, round another point."""
        hessians = self.hessians if hessians is None else hessians
        step = x - self.x
        turn = hessians @ step
        return Survey(x, self.n, self.values + (self.slopes + turn / 2) @ step, self.slopes + turn, hessians)


class Surveyor:
    """Takes one survey after another, and adapts the widths between them.

    `thorough` spends more on curvatures, for when they enter the answer and not only the speed.
    """

    def __init__(self, task: Task, thorough: bool = False) -> None:
        self.task = task
        self.thorough = thorough
        d, n_functions = len(task.x0), len(task.simulator.functions)
        span = task.region.high - task.region.low
        self.widest = np.where(np.isfinite(span), span / 5.001, 1e4 * task.scale)
        self.widths = task.scale / 10
        # Where no parabola fits, the offset of the best point seen; NaN elsewhere.
        self.leaps = np.full(d, np.nan)
        self.doubt = np.zeros((n_functions, d))  # standard errors of the curvatures
        self._pairs = np.triu_indices(d if d <= MOST_COUPLED else 0, 1)
        self._diagonal = _Filter((n_functions, d))
        self._cross = _Filter((n_functions, len(self._pairs[0])))
        self._always_cross = thorough or (task.simulator.stateful and d <= 4)
        self._credit = 0.0
        self._smooth = False

    def least_calls(self) -> int:
        return LEAST_ITERATIONS * LEAST_FULL_SAMPLES * self._full_price()

    def schedule(self) -> Array:
        """Calls for each survey: small ones to travel, then large ones to settle."""
        least = LEAST_FULL_SAMPLES * self._full_price()
        n = int(np.clip(self.task.calls // (2 * least), LEAST_ITERATIONS, MOST_ITERATIONS))
        shares = np.arange(1.0, n + 1) ** 3
        return least + ((self.task.calls - n * least) * shares / shares.sum()).astype(int)

    def survey(self, x: Array, calls: int, concerns: Array, stride: Array) -> Survey:
        """Spend about `calls` at `x`.

        Row i of `concerns` weighs the functions into the one that coordinate i minimises. `stride` is the
        step that led here: a width does not shrink below it.
        """
        d = len(x)
        nodes = self._nodes(x)
        n_full, n_cross = self._split(calls)
        full, cross = self._full_samples(x, nodes, n_full, n_cross)
        unit = np.where(self.widths > 0, self.widths, 1.0)[:, None, None]
        centre = full[0]
        rises = full[1:].reshape(4, d, n_full, -1) - centre
        line = np.take_along_axis(
            np.concatenate([rises, np.zeros_like(rises[:1])]), _in_order(nodes)[..., None, None], axis=0
        )
        bends = (line[0] - 2 * line[2] + line[4]) / (4 * unit**2)
        slopes = _slopes(rises[0], rises[1], nodes) / unit
        self._diagonal.update(bends.transpose(1, 2, 0))
        if n_cross:
            self._update_cross(cross - centre[:n_cross], rises[2:, :, :n_cross], nodes[2:] * unit[:, 0, 0])

        calls -= n_full * (1 + 4 * d) + n_cross * 2 * len(self._pairs[0])
        more_values, more_slopes = self._lean_samples(x, nodes, calls, bends.mean(axis=1, keepdims=True))
        values = np.concatenate([centre, more_values])
        all_slopes = np.concatenate([slopes, more_slopes], axis=1)
        survey = Survey(x, len(values), values.mean(axis=0), all_slopes.mean(axis=1).T, self._hessians())

        def concerned(samples: Array) -> Array:
            return np.einsum("...inq,iq->...in", samples, concerns)

        rounding = ROUNDING * np.abs(concerns) @ np.abs(full).max(axis=(0, 1)) + np.finfo(float).tiny
        self._smooth = bool(
            (concerned(bends * unit).var(axis=1) <= 0.1 * concerned(slopes).var(axis=1)).all()
        )
        self._adapt(x, nodes, concerned(line), concerned(all_slopes * unit), rounding, stride)
        return survey

    def _full_price(self) -> int:
        return 1 + 4 * len(self.widths) + self._always_cross * 2 * len(self._pairs[0])

    def _split(self, calls: int) -> tuple[int, int]:
        """How many samples are full, and how many of those also take cross derivatives."""
        stateful = self.task.simulator.stateful  # Its running copies need the same rows every time.
        share = 1.0 if stateful else 0.5 if self.thorough else 0.05 if self._smooth else 0.3
        n_full = max(LEAST_FULL_SAMPLES, int(share * calls / self._full_price()))
        price = 2 * len(self._pairs[0])
        if not price or (stateful and not self._always_cross):
            return n_full, 0
        if self._always_cross:
            return n_full, n_full
        self._credit += 0.15 * calls
        n_cross = min(n_full, int(min(self._credit, calls - n_full * self._full_price()) // price))
        if n_cross < 2:
            return n_full, 0
        self._credit -= n_cross * price
        return n_full, n_cross

    def _nodes(self, x: Array) -> Array:
        """Offsets in widths, shape (4, d), that stay in the bounds: the two nearest, then the two others."""
        region = self.task.region
        below = (x - self.widths >= region.low).astype(int) + (x - 2 * self.widths >= region.low)
        above = (x + self.widths <= region.high).astype(int) + (x + 2 * self.widths <= region.high)
        return _PATTERNS[np.where(below < 2, below, 4 - above)].T

    def _points(self, x: Array, offsets: Array) -> Array:
        return np.clip(x + offsets * self.widths, self.task.region.low, self.task.region.high)

    def _full_samples(self, x: Array, nodes: Array, n_full: int, n_cross: int) -> tuple[Array, Array]:
        """Values along the axes, and at the corners that give cross derivatives."""
        axes = _along_axes(nodes)
        sample = self.task.simulator.sample
        if not n_cross:
            return sample(self._points(x, axes), n_full), np.empty(0)
        outer = axes[1:].reshape(4, len(x), -1)[2:]
        corners = (outer[:, self._pairs[0]] + outer[:, self._pairs[1]]).reshape(-1, len(x))
        both = sample(self._points(x, np.vstack([axes, corners])), n_cross)
        parts = [both[: len(axes)]]
        if n_full > n_cross:
            parts.append(sample(self._points(x, axes), n_full - n_cross))
        return np.concatenate(parts, axis=1), both[len(axes) :].reshape(2, -1, *both.shape[1:])

    def _lean_samples(self, x: Array, nodes: Array, calls: int, bends: Array) -> tuple[Array, Array]:
        """Values and slopes only. With smooth samples, one side and the known curvature are enough."""
        d, sides = len(x), 1 if self._smooth else 2
        n = 0 if self.task.simulator.stateful else calls // (1 + sides * d)
        if n < 1:
            return np.empty((0, bends.shape[2])), bends[:, :0]
        values = self.task.simulator.sample(self._points(x, _along_axes(nodes[:sides])), n)
        rises = values[1:].reshape(sides, d, n, -1) - values[0]
        unit = np.where(self.widths > 0, self.widths, 1.0)[:, None, None]
        if sides == 2:
            return values[0], _slopes(rises[0], rises[1], nodes) / unit
        offset = nodes[0, :, None, None] * unit
        return values[0], rises[0] / offset - bends * offset / 2

    def _update_cross(self, corners: Array, rises: Array, offsets: Array) -> None:
        i, j = self._pairs
        areas = (offsets[:, i] * offsets[:, j])[..., None, None]
        self._cross.update(((corners - rises[:, i] - rises[:, j]) / areas).mean(axis=0).transpose(1, 2, 0))

    def _hessians(self) -> Array:
        i, j = self._pairs
        cross = self._cross.mean
        if not self.thorough:  # Shrink to zero as far as the cross derivatives are only noise.
            areas = (self.widths[i] * self.widths[j]) ** 2
            signal, noise = cross**2 @ areas, np.nan_to_num(self._cross.variance, posinf=0) @ areas
            cross = cross * np.clip(1 - 2 * noise / np.where(signal > 0, signal, 1.0), 0, 1)[:, None]
        hessians = self._diagonal.mean[:, :, None] * np.eye(len(self.widths))
        hessians[:, i, j] = hessians[:, j, i] = cross
        self.doubt = np.sqrt(self._diagonal.variance)
        return hessians

    def _adapt(
        self, x: Array, nodes: Array, line: Array, slopes: Array, rounding: Array, stride: Array
    ) -> None:
        """Set the next widths. `line` is (5, d, samples), and `slopes` are rises over one width."""
        bend, bend_score = _mean_and_score(line[0] - 2 * line[2] + line[4], rounding)
        twist, twist_score = _mean_and_score(line[4] - 2 * line[3] + 2 * line[1] - line[0], rounding)
        tilt = (line[3] - line[1]).mean(axis=1)
        misfit = (np.abs(twist_score) > 3) & (np.abs(twist) > 0.35 * (np.abs(bend) + np.abs(tilt)))

        heights, height_scores = _mean_and_score(line, rounding)
        best = np.where(height_scores < -2, heights, 0.0).argmin(axis=0), np.arange(len(x))
        offsets = np.sort(np.vstack([nodes, np.zeros(len(x))]), axis=0)
        self.leaps = np.where(misfit, offsets[best] * (height_scores[best] < -2) * self.widths, np.nan)

        clarity = np.maximum(np.abs(bend_score) / (10 if self.thorough else 3), np.abs(twist_score) / 2)
        factors = np.clip((clarity + 0.05) ** -0.3, 0.5, 2)
        # Narrower than the noise in the position, or than the last step, would gain nothing.
        jitter = 4 * slopes.std(axis=1) / np.sqrt(slopes.shape[1]) / (np.abs(bend) + rounding)
        floor = np.minimum(self.widths, np.maximum(jitter * self.widths, np.abs(stride) / 2))
        widths = np.where(misfit, self.widths / 2, np.maximum(factors * self.widths, floor))
        narrowest = 1e-10 * np.maximum(np.abs(x), 1e-3 * self.task.scale)
        self.widths = np.minimum(np.maximum(widths, narrowest), self.widest)


# By the number of points that lie below the centre.
_PATTERNS = np.array([[1, 2, 3, 4], [1, -1, 2, 3], [1, -1, 2, -2], [-1, 1, -2, -3], [-1, -2, -3, -4]], float)


class _Filter:
    """A running mean that weighs batches by their precision, and forgets what they contradict."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean = np.zeros(shape)
        self.variance = np.full(shape, np.inf)

    def update(self, samples: Array) -> None:
        mean, variance = samples.mean(axis=0), samples.var(axis=0, ddof=1) / len(samples)
        surprise = np.maximum((mean - self.mean) ** 2 - 4 * (variance + self.variance), 0)
        total = 1.3 * self.variance + surprise + variance
        gain = 1 - np.divide(variance, total, out=np.zeros_like(total), where=total > 0)
        gain = np.maximum(gain, 0.15)  # A few samples that agree by chance must not count for ever.
        kept = np.where(gain < 1, total - variance, 0.0)
        self.mean = self.mean + gain * (mean - self.mean)
        self.variance = (1 - gain) ** 2 * kept + gain**2 * variance


def _along_axes(nodes: Array) -> Array:
    """The centre, then each row of offsets along each axis in turn."""
    d = nodes.shape[1]
    return np.vstack([np.zeros(d), (nodes[:, :, None] * np.eye(d)).reshape(-1, d)])


def _in_order(nodes: Array) -> Array:
    return np.argsort(np.vstack([nodes, np.zeros(nodes.shape[1])]), axis=0)


def _slopes(first: Array, second: Array, nodes: Array) -> Array:
    """At zero, of the parabola through zero and the two nearest nodes."""
    a, b = nodes[:2, :, None, None]
    return (b**2 * first - a**2 * second) / (a * b * (b - a))


def _mean_and_score(samples: Array, rounding: Array) -> tuple[Array, Array]:
    """The mean over the last axis, and its ratio to its standard error."""
    mean = samples.mean(axis=-1)
    return mean, mean / (samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1]) + rounding)
