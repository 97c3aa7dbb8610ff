"""The checks that an estimator must pass before `solve` can trust it."""

from typing import Any

import numpy as np

from rmcpc.admissible.estimators.adapters import as_estimator
from rmcpc.admissible.protocol import RiskTask
from rmcpc.discretisation.partition import Layout, Region
from rmcpc.model.problem import Problem, Step
from rmcpc.model.spaces import Finite, Interval
from rmcpc.numerics.multilinear import mesh
from rmcpc.regressors.regressor_check import agree, checked_answers, require
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import stream

# A site is clearly safe, or clearly unsafe, where its mean excess is this far from zero.
CLEAR = 0.3
SHARE_RIGHT = 0.95


class _Stock(Problem):
    """A stock and an order must cover a normal demand."""

    n_steps, noise_dim, p, initial_state = 1, 1, 0.05, [0.5]
    states = {"stock": Interval(0, 1)}

    def __init__(self, demand: float, deviation: float, orders: bool = True) -> None:
        self.demand, self.deviation = demand, deviation
        self.controls = {"order": Interval(0, 1) if orders else Finite([0.5])}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x, u[:, 0], self.demand + self.deviation * z[:, 0] - x[:, 0] - u[:, 0])


CASES = {
    "an ordinary risk": _Stock(1.0, 0.07),
    "no failure in the sample": _Stock(-1.0, 0.07),
    "only failures in the sample": _Stock(3.0, 0.07),
    "perfect separation": _Stock(1.0, 1e-9),
    "a piece with no free control": _Stock(1.0, 0.07, orders=False),
}


def check_estimator(estimator: Any) -> None:
    """Fit an estimator to small problems with known answers. Raise `InputError`, naming the first fault."""
    estimator = as_estimator(estimator) if hasattr(estimator, "predict_proba") else estimator
    if isinstance(estimator, type) or not callable(getattr(estimator, "fit", None)):
        raise InputError(f"an estimator must be an instance with fit(task); got {estimator!r}")
    first: list[Any] = []
    for case, problem in CASES.items():
        try:
            model, sites, scores = _check(estimator, problem)
            if not first:
                first = [model, sites, scores]
                again = np.asarray(estimator.fit(_task(problem)).score(sites))
                require(agree(again, scores), "one seed gave two different fits: draw only from task.rng")
            unchanged = agree(np.asarray(first[0].score(first[1])), first[2])
            require(unchanged, "a second fit changed the first: fit must return a new object")
        except InputError as fault:
            raise InputError(f"{type(estimator).__name__}, on {case}: {fault}") from None


def _task(problem: Problem) -> RiskTask:
    layout = Layout(problem)
    return RiskTask(Region(layout, 0, 0, 0, layout.low, layout.high), 0, stream(0, "check"))


def _check(estimator: Any, problem: _Stock) -> tuple[Any, Array, Array]:
    task = _task(problem)
    model, sites = estimator.fit(task), mesh([np.linspace(0, 1, 21)] * task.dim)
    scores = checked_answers(model, "score", sites)
    mean_excess = _task(problem).excess(sites, np.zeros((len(sites), 1)))
    safe, unsafe = mean_excess < -CLEAR, mean_excess > CLEAR
    for wrong, fault in (
        (scores[unsafe] <= 0, "admits {:.0%} of the sites that are sure to fail"),
        (scores[safe] > 0, "refuses {:.0%} of the sites that are sure to succeed"),
    ):
        share = wrong.sum() / max(len(wrong), 1)
        require(
            share <= 1 - SHARE_RIGHT, f"it {fault.format(share)}; score is at most 0 only where admissible"
        )
    if hasattr(model, "probability"):
        chances = checked_answers(model, "probability", sites)
        require(chances.min() >= 0 and chances.max() <= 1 + 1e-9, "probability must lie between 0 and 1")
        error = np.abs(chances - unsafe)[safe | unsafe].mean()
        require(
            error < 0.25, f"probability must be the chance of failure; it is off by {error:.2f} on average"
        )
    return model, sites, scores
