"""How many steps a simulation takes, and what each step's cost counts for.

An endless problem is simulated for a warm-up and then a window of whole periods. The window's
mean cost is the long-run mean. With a discount, it stands in for all the steps that come after it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import Endless, discount_of
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError

LEAST_WARM_UP, USUAL_WARM_UP, MOST_WARM_UP = 50, 250, 16_000
MOST_STEPS = 10_000_000
# A share of the cost that is too small to matter, and the chance that the t test of a drift takes noise for one.
NEGLIGIBLE, FALSE_ALARM = 1e-4, 5e-4


@dataclass(frozen=True, eq=False)
class Horizon:
    """`steps` in all, of which the first `warm_up` count in no rate. Only an endless run has a `period`."""

    steps: int
    discount: float = 1.0
    warm_up: int = 0
    period: int | None = None

    @classmethod
    def of(cls, problem: Problem, n_steps: int | None = None) -> "Horizon":
        """The usual horizon of a problem, or one of `n_steps`, which only an endless problem may choose."""
        discount = discount_of(problem)
        if not isinstance(problem, Endless):
            if n_steps not in (None, problem.n_steps):
                raise InputError(
                    f"this problem ends after {problem.n_steps} steps, so it cannot run for {n_steps!r}; "
                    "wrap it in rmcpc.Endless to run it for longer"
                )
            return cls(problem.n_steps, discount)
        period = problem.cycle
        if n_steps is None:
            matters = math.log(NEGLIGIBLE) / math.log(discount) if discount < 1 else math.inf
            warm_up = int(min(max(matters / 2, LEAST_WARM_UP), USUAL_WARM_UP))
            return cls._after(max(warm_up, period // 4), discount, period)
        steps = count("the number of steps (a period or more)", n_steps, least=period, most=MOST_STEPS)
        return cls(steps, discount, steps - max(steps // 2 // period, 1) * period, period)

    @classmethod
    def _after(cls, warm_up: int, discount: float, period: int) -> "Horizon":
        return cls(warm_up + math.ceil(warm_up / period) * period, discount, warm_up, period)

    def longer(self) -> "Horizon | None":
        """The horizon to try where this one proves too short, if there is one."""
        if self.period is None or 4 * self.warm_up > MOST_WARM_UP:
            return None
        return self._after(4 * self.warm_up, self.discount, self.period)

    @cached_property
    def weights(self) -> Array:
        """What the cost of each step counts for."""
        weights = self.discount ** np.arange(self.steps)
        if self.period is None:
            return weights
        # The discounted sum is cut off gradually, and what is cut off is spread over the window.
        shares, within = _taper((self.steps - self.warm_up) // self.period), weights[: self.period]
        spread = self._remainder * np.outer(shares, within / within.sum()).ravel()
        weights *= self.discount < 1
        weights[self.warm_up :] *= np.cumsum(shares[::-1])[::-1].repeat(self.period)
        weights[self.warm_up :] += spread
        return weights

    @cached_property
    def contrast(self) -> Array:
        """Weights for the drift: the mean over the last steps, less that over the same steps a window earlier."""
        contrast, size = np.zeros(self.steps), self.warm_up - self.warm_up // 2
        contrast[self.steps - size :] += _taper(size)
        contrast[self.warm_up - size : self.warm_up] -= _taper(size)
        return contrast

    def is_long_enough(self, problem: Problem, drifts: Array, cost: float, cost_se: float) -> bool:
        """Whether paths have forgotten their start, from each one's drift in the cost and in every state."""
        if self.period is None:
            return True
        from scipy.special import stdtrit

        sizes, freedom = np.abs(drifts.mean(axis=0)), len(drifts) - 1
        if problem.noise_dim and not freedom:  # One random path cannot tell a drift from chance.
            return True
        errors = drifts.std(axis=0) / np.sqrt(max(freedom, 1))
        clear = sizes > stdtrit(max(freedom, 1), 1 - FALSE_ALARM / 2) * errors
        if clear[0] and self._remainder * sizes[0] > max(cost_se / 4, NEGLIGIBLE * abs(cost)):
            return False
        if self.discount < 1 and self.discount**self.steps < 10 * NEGLIGIBLE:
            return True
        # A state that is still on its way, such as a machine's age, may not have touched the cost yet.
        widths = np.array([space.high - space.low for space in problem.states.values()])
        return self.warm_up > 0 and not (clear[1:] & (sizes[1:] > 10 * NEGLIGIBLE * widths)).any()

    @property
    def _remainder(self) -> float:
        """What the window's mean cost counts for: all the steps that are cut off."""
        assert self.period is not None
        ends = np.arange(self.warm_up, self.steps, self.period) + self.period
        return 1.0 if self.discount == 1 else _taper(len(ends)) @ self.discount**ends / (1 - self.discount)


def _taper(size: int) -> Array:
    """A Hann window that sums to one. It averages a cycle of any length far sooner than equal weights do."""
    shape = np.sin(np.pi * (np.arange(size) + 0.5) / max(size, 1)) ** 2
    return np.asarray(shape / shape.sum())
