"""What the studies of lookaheads share."""

import warnings
from functools import cache
from typing import Any

import numpy as np

import rmcpc
from rmcpc.cfa import Lookahead, Lookup
from rmcpc.problems import Storage

LEADS = 23
GAIN = "gain over θ = 1 (cost units)"


def gain(values: Any, error: float, n_paths: int, seed: int) -> tuple[float, float]:
    """A lookup table's saving over θ = 1 on common paths, and its standard error."""
    problem = Storage(forecast_error=error)
    policy = Lookahead(problem, Lookup(np.broadcast_to(values, LEADS)))
    gains = untuned(error, n_paths, seed) - rmcpc.evaluate(problem, policy, n_paths, seed).costs
    return float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(n_paths))


@cache
def untuned(error: float, n_paths: int, seed: int) -> Any:
    problem = Storage(forecast_error=error)
    return rmcpc.evaluate(problem, Lookahead(problem), n_paths, seed).costs


def learning_curve(method: Any, start: Any, budget: int, n_paths: int, seed: int) -> list[dict[str, Any]]:
    """The gain on fresh paths of some iterates of a search, and last of its answer."""
    problem = Storage()
    policy = Lookahead(problem, Lookup(np.broadcast_to(start, LEADS)))
    with warnings.catch_warnings(action="ignore", category=rmcpc.FitWarning):  # Some are meant to fall short.
        tuned = rmcpc.tune(problem, policy, method=method, budget=budget, n_paths=2, seed=seed)
    history = tuned.search.history
    shown = np.unique((np.array([0, 0.05, 0.1, 0.2, 0.4, 0.7]) * len(history.x)).astype(int))
    points = [(history.simulations[k - 1] if k else 0, history.x[k]) for k in shown] + [(budget, tuned.theta)]
    return [
        dict(zip(("paths", "gain", "gain_se"), (int(spent), *gain(theta, 0.2, n_paths, seed)), strict=True))
        for spent, theta in points
    ]
