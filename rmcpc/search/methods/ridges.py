"""Sharp ridges: kinks of the expected cost that run across the axes, as from min(x₁, x₂) or max(0, Σx − b).

On one, every move along an axis goes uphill, so differences along the axes stall short of the minimum.
Gradients taken on both sides do show the way. Whitening them shortens the steps across the ridge, and
keeps those along it long, as in full-matrix AdaGrad.
"""

from collections.abc import Iterator

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.search.driver import Estimates
from rmcpc.search.feasible_region import shortest
from rmcpc.search.methods.gradients import axis_differences
from rmcpc.search.methods.penalties import AugmentedLagrangian
from rmcpc.search.protocol import Iterate, Task
from rmcpc.search.quadratic_models import MOST_COUPLED, ROUNDING

PROBE_SAMPLES = 4
LEAST_GRADIENTS = 500
STAGES, MOST_STEPS = 40, 60  # the step size changes between stages


def probe_calls(task: Task) -> int:
    """What one `on_a_ridge` takes from the budget; 0 where a ridge could not be followed anyway."""
    d = len(task.x0)
    affordable = d <= MOST_COUPLED and task.calls >= LEAST_GRADIENTS * (d + 1)
    return 8 * PROBE_SAMPLES * (d - 1).bit_length() if affordable and not task.simulator.stateful else 0


def on_a_ridge(task: Task, x: Array, widths: Array) -> bool:
    """Whether a tiny mixed difference doubles with its radius in every sample. A smooth one quadruples."""
    d = len(x)
    radius = np.minimum(1e-3 * np.maximum(np.abs(x), 1e-2 * task.scale), 100 * widths)
    # Any two coordinates fall on different sides of one of these splits.
    splits = np.arange(d) >> np.arange((d - 1).bit_length())[:, None] & 1
    direction = _inward(task, x, radius * task.rng.uniform(0.5, 1, d) * task.rng.choice([-1, 1], d))
    along, across = np.broadcast_to(direction, splits.shape), direction * (1 - 2 * splits)
    offsets = np.multiply.outer([1, 2], [along, -along, across, -across])
    points = np.clip(x + offsets, task.region.low, task.region.high).reshape(-1, d)
    values = task.simulator.sample(points, PROBE_SAMPLES).reshape(2, 4, len(splits), PROBE_SAMPLES, -1)
    near, far = values[:, :2].sum(axis=1) - values[:, 2:].sum(axis=1)
    clear = np.abs(near) > 100 * ROUNDING * np.abs(values).max(axis=(0, 1))
    return bool((clear & (np.abs(far - 2 * near) < 0.5 * np.abs(near))).all(axis=1).any())


def went_astray(task: Task, start: Array, end: Array, samples: int) -> bool:
    """Whether a walk ended clearly worse than it began. Its narrow differences miss jumps in the samples."""
    before, after = task.simulator.sample(np.stack([start, end]), samples)

    def is_positive(values: Array) -> Array:
        mean, se = Estimates.of(values)
        return np.asarray(mean > 4 * se)

    if is_positive(before)[1:].any():
        return False
    # A constraint with no noise is only ever met up to rounding.
    broken = is_positive(after) & (np.ptp(after, axis=0) > 0)
    return bool(is_positive(after - before)[0] or broken[1:].any())


class RidgeWalk:
    """Whitened quasi-gradient steps from `x`, on `calls` calls."""

    def __init__(self, task: Task, x: Array, calls: int) -> None:
        self.task = task
        self.x = x
        self.gradients = calls // (len(x) + 1)
        self.units = np.where(task.scale > 0, task.scale, 1.0)
        self.stages: list[tuple[Array, int]] = []  # the mean point of each, and its samples

    def __iter__(self) -> Iterator[Iterate]:
        d, n_steps = len(self.x), int(np.clip(self.gradients // (3 * STAGES), 10, MOST_STEPS))
        n_stages = min(STAGES, self.gradients // n_steps)
        extra = (self.gradients // n_steps - n_stages) * np.linspace(0, 1, n_stages + 1) ** 3
        batches = 1 + np.sort(np.diff(extra.astype(int)))
        penalty = AugmentedLagrangian().start(self.units, n_stages * n_steps)
        size, squares, averages, k = 1e-2, np.zeros((d, d)), np.zeros(1), 0
        for batch in batches:
            path, values = [self.x], []
            for _ in range(n_steps):
                k += 1
                value, gradients = self._gradients(size, batch)
                weights = np.append(1.0, penalty((averages if k > 1 else value)[1:], gradients))
                averages = averages + max(0.2, 1 / k) * (value - averages)
                gradient = weights @ gradients * self.units
                squares += (np.outer(gradient, gradient) - squares) / min(k, 10 * d + 20)
                self._step(gradient, squares, size)
                path.append(self.x)
                values.append(value)
            self.stages.append((np.mean(path[1:], axis=0), batch))
            yield Iterate(self.stages[-1][0], np.mean(values, axis=0))
            # Each direction of a random walk adds 1: more shows a drift, and less a walk that is hemmed in.
            drift = np.sum(((path[-1] - path[0]) / self.units / size) ** 2) / n_steps
            size = float(np.clip(size * np.clip(np.sqrt(drift / 0.5), 0.5, 2), 1e-8, 1e8))

    def answer(self) -> Array:
        if not self.stages:
            return self.x
        points, batches = zip(*self.stages[-max(1, len(self.stages) // 3) :], strict=True)
        return self.task.region.project(np.average(points, axis=0, weights=batches), self.units)

    def _gradients(self, size: float, batch: int) -> tuple[Array, Array]:
        """A little off the iterate, and by differences too narrow to straddle the ridge."""
        region, reach = self.task.region, size * self.task.scale
        x = self.x + _inward(self.task, self.x, 0.2 * reach * self.task.rng.uniform(-1, 1, len(reach)))
        return axis_differences(self.task, np.clip(x, region.low, region.high), reach / 100, False, batch)

    def _step(self, gradient: Array, squares: Array, size: float) -> None:
        """Projected in the metric of the step, which keeps the optimum a fixed point."""
        region = self.task.region
        values, vectors = np.linalg.eigh(squares)
        if values[-1] <= 0:
            return
        root = self.units[:, None] * vectors * np.maximum(values, 1e-10 * values[-1]) ** -0.25
        step = -size * root @ (root.T @ (gradient / self.units))
        rows, room = region.inequalities(self.x + step)
        self.x = np.clip(self.x + step + root @ shortest(rows @ root, room)[0], region.low, region.high)


def _inward(task: Task, x: Array, offset: Array) -> Array:
    """Turned round wherever it would leave the bounds, since a ridge may start in a corner."""
    return np.where((x + offset < task.region.low) | (x + offset > task.region.high), -offset, offset)
