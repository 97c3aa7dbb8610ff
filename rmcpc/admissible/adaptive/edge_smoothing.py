"""Gaussian-process smoothing of an edge's misses, whose noise varies from place to place."""

import numpy as np

from rmcpc.runtime.checks import Array

LENGTH = 0.6
NOISE_LENGTH = 0.2


def smooth(places: Array, misses: Array, targets: Array) -> tuple[Array, Array]:
    """The mean miss and its standard error at `targets`; all places lie in the unit cube.

    A miss is a fresh sample's error less the first sample's. Both samples have the same size, so the
    scatter about the local mean gives the scale of the noise and of the prior alike.
    """
    among, toward = _distances(places, places), _distances(targets, places)
    others = np.exp(-0.5 * (among / NOISE_LENGTH) ** 2) + 1e-3
    np.fill_diagonal(others, 0)
    squares = (misses - (others * misses).sum(axis=1) / others.sum(axis=1)) ** 2

    def scatter(distances: Array) -> Array:
        weights = np.exp(-0.5 * (distances / NOISE_LENGTH) ** 2) + 2 / len(misses)
        return np.sqrt((weights * squares).sum(axis=1) / weights.sum(axis=1)) + 1e-12

    cross, scale = _matern(toward), scatter(toward)
    gains = cross @ np.linalg.inv(_matern(among) + np.eye(len(misses)))
    variance = np.maximum(1 - (gains * cross).sum(axis=1), 0)
    return scale * (gains @ (misses / scatter(among))), scale * np.sqrt(variance)


def _distances(points: Array, others: Array) -> Array:
    squares = np.zeros((len(points), len(others)))
    for axis in range(points.shape[1]):  # NumPy is slow to sum along a short last axis.
        squares += np.subtract.outer(points[:, axis], others[:, axis]) ** 2
    return np.sqrt(squares)


def _matern(distances: Array) -> Array:
    scaled = np.sqrt(3) * distances / LENGTH
    return (1 + scaled) * np.exp(-scaled)
