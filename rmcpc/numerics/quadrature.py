"""Evenly spread points, and standard normals that integrate better than random ones."""

from functools import cache, reduce
from operator import xor
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array

# In more dimensions, uneven weights would cost more than the little stretch that they allow.
MOST_STRETCHED = 3
BITS = 30
# Joe and Kuo (2008): from the second coordinate on, a primitive polynomial's bits and the first direction numbers.
SOBOL_SEEDS = (
    *((3, 1), (7, 1, 3), (11, 1, 3, 1), (13, 1, 1, 1), (19, 1, 1, 3, 3), (25, 1, 3, 5, 13)),
    *(
        (37, 1, 1, 5, 5, 17),
        (41, 1, 1, 5, 5, 5),
        (47, 1, 1, 7, 11, 19),
        (55, 1, 1, 5, 1, 1),
        (59, 1, 1, 1, 3, 11),
    ),
    *((61, 1, 3, 5, 5, 31), (67, 1, 3, 3, 9, 7, 49), (91, 1, 1, 1, 15, 21, 21), (97, 1, 3, 1, 13, 27, 49)),
)


def sobol(size: int, dim: int, rng: np.random.Generator) -> Array:
    """The first `size` points of a scrambled Sobol sequence, strictly inside the unit cube.

    SciPy's takes half a second to import and a millisecond to start, so it serves only many dimensions.
    """
    levels = (size - 1).bit_length()
    if dim > len(SOBOL_SEEDS) + 1:
        from scipy.stats import qmc

        return qmc.Sobol(dim, rng=rng).random_base2(levels)[:size] + 2.0**-31
    # Matoušek's scramble: each bit of a direction also flips lower bits at random. Then a digital shift.
    bits, words = 1 << np.arange(BITS), rng.integers(1 << BITS, size=(dim, BITS + 1))
    flips = bits | (words[:, 1:] & (bits - 1))
    directions = np.bitwise_xor.reduce(((sobol_directions()[:levels, :dim, None] & bits) > 0) * flips, axis=2)
    points = words[None, :, 0]
    for direction in directions:
        points = np.concatenate([points, points[::-1] ^ direction])
    return (points[:size] + 0.5) / 2**BITS


@cache
def sobol_directions() -> Array:
    """The direction numbers (BITS, coordinates), as whole numbers of BITS bits."""
    columns = [[1] * BITS]
    for polynomial, *numbers in SOBOL_SEEDS:
        degree = len(numbers)
        while len(numbers) < BITS:
            taps = (numbers[-lag] << lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1)
            numbers.append(reduce(xor, taps, numbers[-degree]))
        columns.append(numbers)
    return (np.array(columns) << np.arange(BITS)[::-1]).T


def balanced_normals(size: int, dim: int, rng: np.random.Generator) -> Array:
    """Quasi-random normals with one point in each equal stratum of every coordinate.

    The mean is exactly zero, and the covariance exactly the identity where `size` allows.
    """
    from scipy.special import ndtri

    if size == 1 or not dim:
        return np.zeros((size, dim))
    ranks = (
        sobol(size, dim, rng).argsort(axis=0).argsort(axis=0) if dim > 1 else rng.permutation(size)[:, None]
    )
    return _whitened(ndtri((ranks + 0.5) / size), np.full(size, 1 / size))


def weighted_normals(size: int, dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Balanced normals spread wider by importance sampling, so that they reach rare events; and their weights.

    The weights sum to one. Under them the mean and covariance are exact, where `size` allows.
    """
    if size == 1 or not dim:
        return np.zeros((1, dim)), np.ones(1)
    z, stretch = balanced_normals(size, dim, rng), 1 + 0.7 / dim
    if dim > MOST_STRETCHED:
        return z, np.full(size, 1 / size)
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
