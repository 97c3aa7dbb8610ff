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
    z = ndtri((ranks + 0.5) / size)
    variances, directions = np.linalg.eigh(z.T @ z / size)
    if variances[0] < 0.01:
        return z / z.std(axis=0)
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
