"""The projected quasi-gradient iteration, built from a gradient estimate, a step rule and an averaging rule."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rmcpc.runtime.checks import Array, number
from rmcpc.search.methods.averaging import Averaging, TailAverage
from rmcpc.search.methods.gradients import FiniteDifferences, GradientEstimate
from rmcpc.search.methods.penalties import AugmentedLagrangian, Penalty
from rmcpc.search.methods.step_rules import AdaGrad, StepRule
from rmcpc.search.protocol import Iterate, Run, Task

LEAST_ITERATIONS = 5
STOPPING_WINDOW = 100


@dataclass(frozen=True)
class QuasiGradient:
    """The projected stochastic quasi-gradient method, built from a gradient estimate, a step size and an average.

    x ← (1 − `relaxation`) x + `relaxation` · project(x − step · Ḡ).

    Ḡ and the values are moving averages, in which the newest estimate has `gradient_weight` and
    `value_weight`. With a `tolerance`, the run stops once the mean of 100 iterates differs from that of
    the 100 before by less than this share of each coordinate's scale.
    """

    gradient: GradientEstimate = FiniteDifferences()
    step: StepRule = AdaGrad()
    output: Averaging = TailAverage()
    penalty: Penalty = AugmentedLagrangian()
    gradient_weight: float = 1.0
    value_weight: float = 0.2
    relaxation: float = 1.0
    tolerance: float | None = None

    def __post_init__(self) -> None:
        for name in ("gradient_weight", "value_weight", "relaxation"):
            number(name, getattr(self, name), above=0, most=1)
        if self.tolerance is not None:
            number("tolerance", self.tolerance, above=0)

    def least_calls(self, task: Task) -> int:
        return LEAST_ITERATIONS * self.gradient.calls(len(task.x0))

    def start(self, task: Task) -> Run:
        return _Descent(self, task)


class _Descent:
    def __init__(self, method: QuasiGradient, task: Task) -> None:
        self.method = method
        self.task = task
        self.trail: list[tuple[Array, float]] = []  # each iterate, and the step size that led to it

    def __iter__(self) -> Iterator[Iterate]:
        method, task = self.method, self.task
        x, scale = task.x0, task.scale
        n_iterations = task.calls // method.gradient.calls(len(x))
        step_sizes = method.step.start(scale, n_iterations)
        penalty = method.penalty.start(scale, n_iterations)
        slopes, averages = np.zeros((1, 1)), np.zeros(1)
        for k in range(1, n_iterations + 1):
            values, gradients = method.gradient(task, x, k)
            weights = np.ones(1)
            if len(values) > 1:
                # From earlier samples only: this one's noise is correlated with its gradient.
                weights = np.append(weights, penalty((averages if k > 1 else values)[1:], gradients))
            averages = averages + max(method.value_weight, 1 / k) * (values - averages)
            slopes = slopes + method.gradient_weight * (gradients - slopes)
            direction = weights @ slopes
            sizes = np.broadcast_to(step_sizes(weights @ gradients), x.shape)
            yield Iterate(x, averages, float(np.linalg.norm(direction)))
            # Projecting in the metric of the step sizes keeps the optimum a fixed point.
            target = task.region.project(x - sizes * direction, np.sqrt(sizes))
            x = np.clip(x + method.relaxation * (target - x), task.region.low, task.region.high)
            self.trail.append((x, float(sizes.mean())))
            if method.tolerance and k % STOPPING_WINDOW == 0 and self._has_stalled(method.tolerance * scale):
                return

    def answer(self) -> Array:
        if not self.trail:
            return self.task.x0
        iterates, steps = map(np.array, zip(*self.trail, strict=True))
        return self.task.region.project(self.method.output(iterates, steps, self.task.rng))

    def _has_stalled(self, tolerance: Array) -> bool:
        if len(self.trail) < 2 * STOPPING_WINDOW:
            return False
        before, after = np.split(np.array([x for x, _ in self.trail[-2 * STOPPING_WINDOW :]]), 2)
        return bool((np.abs(after.mean(axis=0) - before.mean(axis=0)) <= tolerance).all())
