"""What a search returns, and how its ending is judged."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.markup import Summarised

Status = Literal["converged", "budget", "diverged", "cycling", "infeasible", "interrupted"]
MESSAGES: dict[Status, str] = {
    "converged": "the iterates settled",
    "budget": "the budget ran out before the iterates settled; raise it, or add bounds if the cost has no minimum",
    "diverged": "the search diverged; add bounds, take smaller steps, or check that the cost has a minimum",
    "cycling": "the iterates cycle and do not settle; take smaller steps, or check that a solution exists",
    "infeasible": "the search ended infeasible; check that the constraints can be met, or raise the budget",
    "interrupted": "the search was interrupted; this is the best point so far",
}


@dataclass(frozen=True, eq=False)
class History:
    """The course of a search, one row an iteration. Its values are noisy estimates, and are not out of sample."""

    simulations: Array  # spent so far
    x: Array
    costs: Array  # (iterations,), or (iterations, actors) for an equilibrium
    constraints: Array  # (iterations, constraints)
    gradient_norm: Array  # for SANG, the certificate ‖Ḡ‖


@dataclass(frozen=True, eq=False)
class Outcome(Summarised):
    """What the results of `minimize` and `equilibrium` share. Estimates are from fresh samples."""

    constraints: Array
    constraints_se: Array
    simulations: int  # including the fresh samples
    history: History = field(repr=False)
    status: Status
    seed: int

    @property
    def success(self) -> bool:
        return self.status == "converged"

    @property
    def message(self) -> str:
        return MESSAGES[self.status]

    def _summary(self, *lines: str) -> str:
        estimates = zip(self.constraints, self.constraints_se, strict=True)
        constraints = [f"constraint {j}: {mean:.4g} ± {se:.2g}" for j, (mean, se) in enumerate(estimates)]
        ending = f"{self.status}: {self.message} ({self.simulations:,} simulations, seed {self.seed})"
        return "\n".join([*lines, *constraints, ending])


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """The result of `minimize`: the answer `x`, its cost and constraints on fresh samples, and why it stopped."""

    x: Array
    cost: float
    cost_se: float

    def __repr__(self) -> str:
        return self._summary(described(self.x, self.cost, self.cost_se))


def described(x: Array, cost: float, cost_se: float) -> str:
    return f"x = {np.array2string(x, precision=5, threshold=30)}, cost {cost:.6g} ± {cost_se:.2g}"


def extent(path: Array, scale: Array) -> Array:
    """What counts as a large change in each coordinate."""
    return np.maximum(np.ptp(path, axis=0), np.minimum(scale, np.abs(path[-1])))


def judge_path(path: Array, scale: Array) -> Status:
    """Whether the later iterates still drift one way, swing regularly, or have settled."""
    late = path[-max(5, len(path) // 4) :]
    size = extent(path, scale)
    if len(late) < 5:
        return "converged"
    stretches = np.array([part.mean(axis=0) for part in np.array_split(late, min(len(late), 12))])
    moves = np.diff(stretches, axis=0)
    net = np.abs(moves.sum(axis=0))
    if ((net > 0.9 * np.abs(moves).sum(axis=0)) & (net > 0.02 * size) & (moves != 0).all(axis=0)).any():
        return "budget"
    swinging = late[len(late) // 2 :].std(axis=0) > 0.05 * size
    if len(late) >= 12 and any(_recurs(column) for column in late.T[swinging]):
        return "cycling"
    return "converged"


def _recurs(series: Array) -> bool:
    """Whether the autocorrelation turns negative and then comes back almost whole."""
    n = len(series)
    spectrum = np.fft.rfft(series - series.mean(), 2 * n)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: n // 2] / (n - np.arange(n // 2))
    turned = np.minimum.accumulate(covariance) < 0
    return bool((covariance[turned] > 0.8 * covariance[0]).any())
