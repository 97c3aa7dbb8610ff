"""Local polynomial regression: a kernel-weighted fit round each node of a grid, blended between them.

Fitting at nodes rather than at each query makes a prediction's cost independent of the sites.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.hat_functions import blend, hats
from rmcpc.regressors.polynomial import PolynomialBasis, legendre
from rmcpc.regressors.training_data import along_axes, in_blocks, training_data
from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.errors import InputError

MOST_INPUTS = 6
MOST_NODES, MOST_NODES_AN_AXIS = 1_000, 41
SITES_A_TERM = 6
# Every site weighs this much everywhere, so a node with no sites near it takes the global fit.
FAR_WEIGHT = 1e-9
ROWS = 256


@dataclass(frozen=True, eq=False)
class BlendedPolynomials:
    """`coefficients` has an axis for the terms of `basis`, then one for the nodes of each input."""

    basis: PolynomialBasis
    coefficients: Array

    def predict(self, sites: Array) -> Array:
        return in_blocks(lambda block: blend(self.coefficients, self.basis(block), block), sites)

    def on_grid(self, axes: Sequence[Array]) -> Array:
        weights = [hats(axis, self.coefficients.shape[1]) for axis in axes]
        factors = [legendre(axis, self.basis.degree) for axis in axes]
        total = np.zeros([len(axis) for axis in axes])
        for powers, part in zip(self.basis.powers, self.coefficients, strict=True):
            triples = zip(weights, factors, powers, strict=True)
            total += along_axes([weight * factor[:, [power]] for weight, factor, power in triples], part)
        return total


@dataclass(frozen=True)
class LocalPolynomial:
    """`bandwidth` is the Gaussian weights' deviation, as a share of each axis.

    By default it is as narrow as the nodes allow, with six sites for each term within its reach.
    """

    degree: int = 2
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", count("degree", self.degree, least=0, most=3))
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", number("bandwidth", self.bandwidth, above=0))

    def design(self, dim: int) -> Design:
        return Sobol(4_096, replicates=16, noise="common")

    def fit(self, sites: Array, targets: Array) -> BlendedPolynomials:
        sites, targets = training_data(sites, targets)
        dim, mean = sites.shape[1], targets.mean()
        if not 1 <= dim <= MOST_INPUTS:
            raise InputError(f"LocalPolynomial takes 1 to {MOST_INPUTS} inputs; got {dim}. Use Polynomial")
        basis = PolynomialBasis(dim, self.degree)
        nodes = np.linspace(0, 1, min(int(MOST_NODES ** (1 / dim) + 1e-9), MOST_NODES_AN_AXIS))
        # Gaussian weights of deviation h count as much as the sites of a cube of side 2 √π h.
        side = (SITES_A_TERM * len(basis) / len(sites)) ** (1 / dim)
        bandwidth = self.bandwidth or max(side / (2 * np.sqrt(np.pi)), nodes[1] / 2)
        left, right = np.triu_indices(len(basis))
        sums = np.zeros((len(nodes) ** dim, len(left) + len(basis)))
        for start in range(0, len(sites), ROWS):
            block, centred = sites[start : start + ROWS], targets[start : start + ROWS] - mean
            terms = basis(block).T
            products = np.concatenate([terms[left] * terms[right], terms * centred])
            sums += _weights(block, nodes, bandwidth) @ products.T + FAR_WEIGHT * products.sum(axis=1)
        grams = np.empty((len(sums), len(basis), len(basis)))
        grams[:, left, right] = grams[:, right, left] = sums[:, : len(left)]
        # Where the sites leave terms undetermined, a trace of ridge picks the flattest fit.
        grams += 1e-13 * grams[:, :1, :1] * np.diag(basis.powers.sum(axis=1) ** 4.0)
        coefficients = np.linalg.solve(grams, sums[:, len(left) :, None])[..., 0]
        coefficients[:, 0] += mean
        return BlendedPolynomials(basis, coefficients.T.reshape(-1, *[len(nodes)] * dim))


def _weights(sites: Array, nodes: Array, bandwidth: float) -> Array:
    """Each site's weight at each node of the grid, (nodes ** dim, M)."""
    weights = np.ones((1, len(sites)))
    for column in sites.T:
        # The cap keeps products clear of subnormal numbers, which are slow.
        along = np.exp(-np.minimum(((nodes[:, None] - column) / bandwidth) ** 2 / 2, 60))
        weights = (weights[:, None] * along).reshape(-1, len(sites))
    return weights
