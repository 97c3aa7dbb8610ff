"""Maximum likelihood for a Gaussian process's variance, lengths and noise.

Newton's method, with the average information matrix (Gilmour, Thompson and Cullis, 1995) in place of
the Hessian, needs a few factorisations where a quasi-Newton search needs dozens. It starts from the
maximum of a composite likelihood, which treats blocks of neighbouring sites as independent.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import FitWarning

# The start, the least and the most, for targets of variance 1 at sites in the unit cube.
VARIANCE, LENGTH, NOISE = (1.0, 1e-2, 1e3), (0.4, 1e-2, 1e2), (1e-2, 1e-6, 2.0)
BLOCK = 256
# The search ends with a step that is expected to gain less log likelihood than this, for each block.
TOLERANCE = 0.1


class _Loss(NamedTuple):
    """The negative log likelihood and its derivatives, in the logarithms of the parameters."""

    value: float
    gradient: Array
    information: Array


def most_likely(kernel: str, sites: Array, targets: Array, iterations: int) -> Array:
    """The variance, each input's length, and the variance of the noise, for standardised targets."""
    from scipy.spatial import KDTree

    logs, *bounds = np.log([VARIANCE, *[LENGTH] * sites.shape[1], NOISE]).T
    if np.ptp(targets) == 0:
        return np.exp(logs)
    blocks = -(-len(sites) // BLOCK)
    for rows in [np.array_split(KDTree(sites).indices, blocks)] * (blocks > 1) + [[np.arange(len(sites))]]:
        loss = partial(_total_loss, kernel, sites, targets, rows)
        logs = _minimise(loss, logs, bounds, TOLERANCE * blocks, iterations)
    return np.exp(logs)


def _minimise(
    loss: Callable[[Array], _Loss], logs: Array, bounds: list[Array], tolerance: float, iterations: int
) -> Array:
    """Each step minimises the quadratic model within a box, which shrinks where the model misleads."""
    from scipy.optimize import lsq_linear

    here, radius = loss(logs), 1.0
    for _ in range(iterations):
        root = np.linalg.cholesky(here.information + 1e-3 * np.eye(len(logs)))
        box = np.maximum(bounds[0] - logs, -radius), np.minimum(bounds[1] - logs, radius)
        step = lsq_linear(root.T, -np.linalg.solve(root, here.gradient), box, method="bvls").x
        if -step @ (here.gradient + here.information @ step / 2) < tolerance:
            return logs + step
        there = loss(logs + step)
        if there.value < here.value:
            logs, here, radius = logs + step, there, min(2 * radius, 1.0)
        else:
            radius = np.abs(step).max() / 3
    warnings.warn(
        f"the Gaussian process's likelihood did not converge in {iterations} iterations, so it may "
        "smooth too much or too little; try another kernel, or more replicates",
        FitWarning,
        stacklevel=2,
    )
    return logs


def _total_loss(kernel: str, sites: Array, targets: Array, blocks: list[Array], logs: Array) -> _Loss:
    losses = (_loss(kernel, sites[rows], targets[rows], logs) for rows in blocks)
    return _Loss(*(np.sum(parts, axis=0) for parts in zip(*losses, strict=True)))


def _loss(kernel: str, sites: Array, targets: Array, logs: Array) -> _Loss:
    from scipy.linalg import cho_solve, cholesky, lapack

    variance, *lengths, noise = np.exp(logs)
    x = (sites - sites.mean(axis=0)) / lengths
    covariance, slopes = _covariance(kernel, x, variance)
    covariance[np.diag_indices(len(x))] += noise
    factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    solve = partial(cho_solve, (factor, True), check_finite=False)
    weights = solve(targets)[:, None]
    value = targets @ weights[:, 0] / 2 + np.log(factor.diagonal()).sum()

    # The covariance's derivative in a length is slopes[i, j] (x[i] − x[j])², so each product with it is
    # three products with `slopes`. `moved` holds each derivative times the weights.
    along = x**2 * (slopes @ weights) - 2 * x * (slopes @ (x * weights)) + slopes @ (x**2 * weights)
    moved = np.column_stack([targets - noise * weights[:, 0], along, noise * weights])
    information = moved.T @ solve(moved) / 2
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]  # of the inverse
    of_noise = noise * lower.trace()
    lower *= slopes.T
    of_lengths = 2 * (lower.sum(axis=0) + lower.sum(axis=1)) @ x**2 - 4 * (x * (lower @ x)).sum(axis=0)
    traces = np.array([len(x) - of_noise, *of_lengths, of_noise])
    return _Loss(float(value), (traces - weights[:, 0] @ moved) / 2, information)


def _covariance(kernel: str, x: Array, variance: float) -> tuple[Array, Array]:
    """The kernel k(r) between scaled sites, and −k′(r) / r. The matrices are large, so this works in place."""
    from scipy.spatial.distance import cdist

    if kernel == "squared_exponential":
        decay = variance * np.exp(-np.minimum(cdist(x, x, "sqeuclidean"), 200) / 2)
        return decay.copy(), decay
    order = 3 if kernel == "matern32" else 5
    reach = cdist(np.sqrt(order) * x, np.sqrt(order) * x)
    decay = np.subtract(np.log(variance), reach)
    # Numbers too small to matter would be subnormal, and slow the factorisation many times.
    np.exp(np.maximum(decay, -100, out=decay), out=decay)
    if order == 5:
        first = (1 + reach) * decay
        return first + reach**2 / 3 * decay, 5 / 3 * first
    reach += 1
    reach *= decay
    decay *= 3
    return reach, decay
