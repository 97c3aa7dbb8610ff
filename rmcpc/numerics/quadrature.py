"""Evenly spread points, and standard normals that integrate better than random ones."""

from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array


def sobol(size: int, dim: int, rng: np.random.Generator) -> Array:
    """The first `size` points of a scrambled Sobol sequence, strictly inside the unit cube."""
    from scipy.stats import qmc

    if not dim:
        return np.empty((size, 0))
    return qmc.Sobol(dim, rng=rng).random_base2((size - 1).bit_length())[:size] + 2.0**-31


def balanced_normals(size: int, dim: int, rng: np.random.Generator) -> Array:
    """Quasi-random normals with one point in each equal stratum of every coordinate.

    The mean is exactly zero, and the covariance exactly the identity where `size` allows.
    """
    from scipy.special import ndtri

    if size == 1 or not dim:
        return np.zeros((size, dim))
    ranks = sobol(size, dim, rng).argsort(axis=0).argsort(axis=0)
    return _whitened(ndtri((ranks + 0.5) / size), np.full(size, 1 / size))


def weighted_normals(size: int, dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Balanced normals spread wider by importance sampling, so that they reach rare events; and their weights.

    The weights sum to one. Under them the mean and covariance are exact, where `size` allows.
    """
    if size == 1 or not dim:
        return np.zeros((1, dim)), np.ones(1)
    z, stretch = balanced_normals(size, dim, rng), 1 + 0.7 / dim
    weights = np.exp(-0.5 * (stretch**2 - 1) * ((z**2).sum(axis=1) - dim))
    weights /= weights.sum()
    return _whitened(z - weights @ z, weights), weights


def _whitened(z: Array, weights: Array) -> Array:
    covariance = (weights * z.T) @ z
    variances, directions = np.linalg.eigh(covariance)
    if variances[0] < 0.01 * variances.mean():
        return z / np.sqrt(covariance.diagonal())
    return z @ (directions / np.sqrt(variances)) @ directions.T


def leading_basis(directions: Array) -> Array:
    """Orthonormal rows that begin with the given rows (k, dim), orthogonalised in turn.

    Multiplying by it turns the first, most even coordinates of a quasi-random sample to them.
    """
    basis, triangle = np.linalg.qr(directions.T, mode="complete")
    signs = np.ones(len(basis))
    signs[: min(triangle.shape)] = np.where(np.diag(triangle) < 0, -1, 1)
    return (basis * signs).T


def normal_quantile(levels: Any) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(levels))
