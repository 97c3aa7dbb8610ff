"""Search problems with closed-form answers. Every function takes a batch of points, shape (M, d)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import norm

from rmcpc import search

Rng = np.random.Generator
Batch = Callable[[np.ndarray, Rng], np.ndarray]
CRITICAL = norm.ppf(0.4)  # buy at 6 and sell at 10, so stock to the 40% quantile


@dataclass(frozen=True)
class Known:
    f: Batch
    x0: Any
    bounds: Any
    answer: Any
    constraints: tuple[Batch, ...] = ()

    def rescaled(self, variables: Any = 1.0, costs: float = 1.0) -> "Known":
        def scaled(f: Batch, factor: float) -> Batch:
            return lambda x, rng: factor * f(x / variables, rng)

        bounds = None if self.bounds is None else (np.transpose(self.bounds) * variables).T
        return replace(
            self,
            f=scaled(self.f, costs),
            x0=np.multiply(self.x0, variables),
            bounds=bounds,
            answer=np.multiply(self.answer, variables),
            constraints=tuple(scaled(g, 1.0) for g in self.constraints),
        )

    def solve(self, seed: int, **options: Any) -> search.Result:
        return search.minimize(
            self.f, self.x0, self.bounds, self.constraints, seed=seed, batch=True, **options
        )


def error(x: Any, answer: Any) -> float:
    """The largest relative error of a coordinate."""
    return float(np.abs(np.hstack(list(x)) / answer - 1).max())


def newsvendor(x: np.ndarray, rng: Rng) -> np.ndarray:
    return (6 * x - 10 * np.minimum(x, rng.normal(100, 20, x.shape))).sum(axis=1)


def distance(x: np.ndarray, rng: Rng) -> np.ndarray:
    return ((x - rng.normal(2, 1, x.shape)) ** 2).sum(axis=1)


def half_plane(x: np.ndarray, rng: Rng) -> np.ndarray:
    return (x * rng.normal(1, np.sqrt(0.1), x.shape)).sum(axis=1) - 1


def threshold(x: np.ndarray, rng: Rng) -> np.ndarray:
    gain, noise = rng.normal(0, 0.05, (2, len(x)))
    return (0.02 - gain) * (0.08 + gain + noise > x[:, 0])


def valley(x: np.ndarray, rng: Rng) -> np.ndarray:
    return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (rng.normal(1, 0.3, len(x)) - x[:, 0]) ** 2


_SHEAR = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0] * np.logspace(0, 1.5, 10)


def ill_conditioned(x: np.ndarray, rng: Rng) -> np.ndarray:
    return (((x - rng.normal(2, 1, x.shape)) @ _SHEAR) ** 2).sum(axis=1)


STATIC = {
    "newsvendor": Known(newsvendor, [50.0], [(0, 200)], 100 + 20 * CRITICAL),
    "constrained": Known(distance, [0.0, 0.0], [(-5, 5)] * 2, 0.5, (half_plane,)),
    "threshold": Known(threshold, [0.05], [(0, 0.3)], 0.12),
    "Rosenbrock": Known(valley, [-1.2, 1.0], [(-2, 2)] * 2, 1.0),
    "ill-conditioned, 10-d": Known(ill_conditioned, [0.0] * 10, [(-5, 5)] * 10, 2.0),
    "newsvendors, 20-d": Known(newsvendor, [50.0] * 20, [(0, 200)] * 20, 100 + 20 * CRITICAL),
}
# Who leads, and the equilibrium.
MARKETS = {
    "Nash": ([False, False], [4, 4]),
    "leader and follower": ([True, False], [6, 3]),
    "two leaders, two followers": ([True, True, False, False], [4, 4, 4 / 3, 4 / 3]),
}


def firms(leaders: list[bool], variables: float = 1.0, costs: float = 1.0) -> list[search.Actor]:
    """Each sells at a margin of 12 − Σq + N(0, 1)."""

    def firm(i: int) -> search.Actor:
        def cost(xs: list[np.ndarray], rng: Rng) -> np.ndarray:
            q = np.hstack(xs) / variables
            return -costs * q[:, i] * (12 - q.sum(axis=1) + rng.normal(size=len(q)))

        return search.Actor(cost, [variables], [(0, 12 * variables)], leaders[i])

    return [firm(i) for i in range(len(leaders))]


def solve_queue(seed: int, variables: float = 1.0, costs: float = 1.0, **options: Any) -> search.Result:
    """M/M/1 with arrival rate 1: the mean time in the system plus 1/θ is least at θ = 0.5."""

    def customer(x: np.ndarray, wait: float, rng: Rng) -> tuple[float, float]:
        service = x.item() / variables
        stay = wait + service * rng.standard_exponential()
        return costs * (stay + 1 / service), max(0.0, stay - rng.standard_exponential())

    bounds = [(0.05 * variables, 0.95 * variables)]
    return search.minimize(search.SteadyState(customer, 0.0), [0.2 * variables], bounds, seed=seed, **options)


def learner_error(
    seed: int, variables: float = 1.0, costs: float = 1.0, n: int = 5_000, **options: Any
) -> float:
    """The mean relative error over states, when demand is N(50 + 100 s, 10²) for s ~ U(0, 1)."""
    rng = np.random.default_rng(seed)
    learner = search.ContextualLearner([(0, 200 * variables)], seed, **options)
    for state in rng.random(n):
        x = learner.decide(state)
        learner.observe(
            state, x, costs / variables * (6 - 10 * (x / variables < rng.normal(50 + 100 * state, 10)))
        )
    states = np.linspace(0, 1, 51)
    return float(np.mean([error(learner.best(s) / variables, 50 + 100 * s + 10 * CRITICAL) for s in states]))
