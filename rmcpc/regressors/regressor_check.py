"""The checks that a regressor must pass before `solve` can trust it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmcpc.designs import Design
from rmcpc.numerics.multilinear import mesh
from rmcpc.regressors.scikit_learn import ScikitLearn
from rmcpc.regressors.spline import Spline
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import stream


def check_regressor(regressor: Any) -> None:
    """Fit a regressor to known functions of 1 to 3 inputs. Raise `InputError`, naming the first fault."""
    if isinstance(regressor, type) or not callable(getattr(regressor, "fit", None)):
        raise InputError(f"a regressor must be an instance with fit(sites, targets); got {regressor!r}")
    for dim in (1, 2, 3):
        try:
            _check(ScikitLearn(regressor) if hasattr(regressor, "get_params") else regressor, dim)
        except InputError as fault:
            raise InputError(
                f"{type(regressor).__name__}, on {dim} input{'s' * (dim > 1)}: {fault}"
            ) from None


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise InputError(fault)


def checked_answers(model: Any, method: str, sites: Array) -> Array:
    """What a fitted model's method says at these sites, once it is known to behave as a function of each."""
    function: Callable[[Array], Any] | None = getattr(model, method, None)
    if not callable(function):
        raise InputError(f"fit must return an object with {method}(sites); got {model!r}")
    given = sites.copy()
    values = np.array(function(given), dtype=float)
    require(values.shape == (len(sites),), f"{method} must return shape ({len(sites)},); got {values.shape}")
    require(np.isfinite(values).all(), f"{method} returned NaN or infinity")
    require(np.array_equal(given, sites), f"{method} must leave its sites as they were")
    for rows in (slice(None, None, -3), slice(1)):
        again = np.asarray(function(sites[rows].copy()))
        require(
            agree(again, values[rows]),
            f"{method} must give a site the same value on every call, alone or among others",
        )
    return values


def agree(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-6)


def _check(regressor: Any, dim: int) -> None:
    design = getattr(regressor, "design", Spline().design)(dim)
    require(isinstance(design, Design), f"design(dim) must return one of rmcpc.designs; got {design!r}")
    sites = design.sites(dim, stream(0, "check", dim))
    axes = [np.linspace(0, 1, 7 + axis) ** 1.5 for axis in range(dim)]
    queries = mesh(axes)

    given, targets = sites.copy(), _slope(sites)
    surface = regressor.fit(given, targets)
    unchanged = np.array_equal(given, sites) and np.array_equal(targets, _slope(sites))
    require(unchanged, "fit must leave its sites and targets as they were")
    values = checked_answers(surface, "predict", queries)
    error = np.sqrt(np.mean((values - _slope(queries)) ** 2)) / _slope(queries).std()
    require(error < 0.5, f"its fit to a plane with no noise is off by {error:.0%} of the plane's deviation")
    if hasattr(surface, "on_grid"):
        require(
            agree(np.ravel(surface.on_grid(axes)), values), "on_grid must give what predict does at the nodes"
        )

    flat = checked_answers(regressor.fit(sites, np.full(len(sites), 3.0)), "predict", queries)
    require(
        agree(np.asarray(surface.predict(queries)), values),
        "a second fit changed the first: fit must return a new object",
    )
    require(np.abs(flat - 3).max() < 0.3, "its fit to constant targets is not that constant")
    again = np.asarray(regressor.fit(sites, _slope(sites)).predict(queries))
    require(agree(again, values), "the same data gave two different fits: fix its random state")


def _slope(sites: Array) -> Array:
    return 10 + sites @ np.array([6.0, -4.0, 3.0])[: sites.shape[1]]
