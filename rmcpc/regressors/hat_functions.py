"""Linear interpolation between equally spaced nodes of the unit cube, as weights."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rmcpc.numerics.multilinear import Lattice, corner_offsets, locate
from rmcpc.runtime.checks import Array


def hats(values: Array, nodes: int) -> Array:
    """Each node's weight (M, nodes) at these values of one input."""
    return np.maximum(1 - np.abs(np.clip(values, 0, 1)[:, None] * (nodes - 1) - np.arange(nodes)), 0)


def corners(points: Array, nodes: Sequence[int]) -> tuple[Array, Array]:
    """The flat indices of the nodes round each point, and their weights; both are (corners, M)."""
    lattice = _even_lattice(tuple(nodes))
    first, shares = locate(lattice, points)
    weights = np.ones((1, len(points)))
    for share in shares:
        weights = np.concatenate([weights * (1 - share), weights * share])
    return corner_offsets(lattice)[:, None] + first, weights


def blend(coefficients: Array, terms: Array, points: Array) -> Array:
    """Σ terms (M, terms) × their coefficients (terms, nodes, nodes, …), interpolated at the points."""
    indices, weights = corners(points, coefficients.shape[1:])
    by_node = np.ascontiguousarray(coefficients.reshape(len(coefficients), -1).T)
    total, terms = np.zeros(len(points)), np.ascontiguousarray(terms)
    for index, weight in zip(indices, weights, strict=True):
        total += weight * np.einsum("mt,mt->m", by_node.take(index, axis=0), terms)
    return total


@lru_cache(maxsize=64)
def _even_lattice(nodes: tuple[int, ...]) -> Lattice:
    return Lattice.of([np.linspace(0, 1, size) for size in nodes])
