"""Where an endless policy's paths go, and how well its values have settled there.

If V are the values at the start of a period, and W those some periods later, the optimal cost of
those periods lies between the least and the largest of V − W over the states (MacQueen 1966;
Puterman 1994, Section 8.5). So the values have settled when V − W is the same at every state.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.model.problem import simulate
from rmcpc.model.wrappers import discount_of, first_states, posed
from rmcpc.numerics.normals import standard_normals
from rmcpc.runtime.checks import Array

FOLLOWERS, EXPLORERS, KEPT_STATES = 384, 128, 1_024
# Iteration stops below the first of each pair, and a result past the second comes with a warning.
DRIFT_AIM, DRIFT_LIMIT = 1e-3, 0.02
RIPPLE_AIM, RIPPLE_LIMIT = 2e-3, 0.1


@dataclass(frozen=True)
class Settling:
    """How well the values of an endless solve settled, after `rounds` that took `steps` backward steps in all.

    `drift` is how unevenly they still grew from state to state, as a share of the cost of a step.
    It estimates the share of the cost that further rounds could save. `ripple` is how much they
    changed shape in the last period, as a share of their spread. `cost` is the solver's own
    estimate of the discounted cost, or of the mean cost of a step.
    """

    drift: float
    ripple: float
    cost: float
    rounds: int
    steps: int

    @property
    def settled(self) -> bool:
        return self.drift <= DRIFT_LIMIT and self.ripple <= RIPPLE_LIMIT

    def __str__(self) -> str:
        return (
            f"{'settled' if self.settled else 'not settled'} after {self.steps:,} steps: they drift by "
            f"{100 * self.drift:.3g}% of a step's cost, and a period changes them by {100 * self.ripple:.3g}%"
        )


class Visits(NamedTuple):
    """States at the start of a period, on the policy's paths and on paths that first tried something else."""

    followed: Array
    explored: Array
    ends: Array  # where the paths stopped
    scale: float  # of a step's cost


def visit(
    policy: SolvedPolicy, period: int, steps: int, ends: Array | None, rng: np.random.Generator
) -> Visits:
    """Repeat the policy's first period. Half of the paths go on from `ends`, and the others start afresh."""
    layout, problem = policy.layout, policy.layout.problem
    x = first_states(posed(problem), FOLLOWERS + EXPLORERS)
    if ends is not None:
        x[::2] = ends[rng.integers(2) :: 2]
    tastes, stubborn = rng.random((EXPLORERS, 1 + len(problem.controls))), rng.integers(steps, size=EXPLORERS)
    seen, costs = [x], []
    for n in range(steps):
        u, trying = policy(n % period, x), np.flatnonzero(stubborn >= n)
        if len(trying):
            u[FOLLOWERS + trying] = layout.some_controls(n % period, x[FOLLOWERS + trying], tastes[trying])
        x, cost, _ = simulate(problem, n % period, x, u, standard_normals(rng, len(x), problem.noise_dim))
        x = x.copy()
        x[:, layout.continuous] = np.clip(x[:, layout.continuous], layout.low, layout.high)
        costs.append(cost[:FOLLOWERS])
        if (n + 1) % period == 0:
            seen.append(x)
    # Early periods are drawn more often, since a discounted cost turns on them.
    times, states = (len(seen) * rng.random(KEPT_STATES) ** 2).astype(int), np.array(seen)
    followed = states[times, rng.integers(FOLLOWERS, size=KEPT_STATES)]
    explored = states[len(seen) - 1 - times, FOLLOWERS + rng.integers(EXPLORERS, size=KEPT_STATES)]
    size = float(np.abs(costs).mean())
    # A large fixed cost must not hide what the controls can change.
    return Visits(
        followed, np.unique(explored, axis=0), x, float(np.clip(3 * np.std(costs), size / 20, size))
    )


class Residual(NamedTuple):
    """What one round's values show. `growth` is their mean rise over the lag, and the rest is as in `Settling`."""

    growth: float
    drift: float
    ripple: float
    is_noise: bool  # the drift is no more than the ripples would add up to by chance

    @classmethod
    def of(cls, policy: SolvedPolicy, visits: Visits, period: int, lag: int) -> "Residual":
        x, followed = np.vstack([visits.followed, visits.explored]), slice(len(visits.followed))
        now, later, last = (policy.value(n, x) for n in (0, period, lag))
        # A state off the paths matters if it is worth reaching, as after an investment that pays off late.
        attractive = now <= np.quantile(now[followed], 0.9)
        attractive[followed] = False

        def unevenness(changes: Array) -> float:
            gaps = changes - changes[followed].mean()
            falls = (-np.quantile(part, 0.02) for part in (gaps[followed], gaps[attractive]) if len(part))
            return float(max(2 * np.abs(gaps[followed]).mean(), *falls))

        slow, quick = unevenness(now - last), unevenness(now - later)
        scale = max(visits.scale, 1e-6 * float(np.abs(now[followed]).max()), 1e-300)
        weights = discount_of(policy.layout.problem) ** np.arange(lag)
        return cls(
            growth=float((now - last)[followed].mean()),
            drift=slow / (scale * float(weights.sum())),
            ripple=quick / (float(now[followed].std()) + scale * float(weights[:period].sum())),
            is_noise=lag >= 4 * period and slow <= quick * np.sqrt(lag / period),
        )

    def is_final(self, before: "Residual | None") -> bool:
        """Whether another round would gain nothing."""
        stalled = before is not None and before.ripple / 2 < self.ripple <= RIPPLE_LIMIT
        still = self.drift <= DRIFT_AIM or (self.is_noise and self.drift <= DRIFT_LIMIT)
        return still and (self.ripple <= RIPPLE_AIM or stalled)
