"""Least squares on all polynomials up to a total degree: (3.11) of Balata et al. (2021)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.training_data import BLOCK, along_axes, in_blocks, query_sites, training_data
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError

MOST_DEGREE = 20
MOST_TERMS = 2_000


def legendre(values: Array, degree: int) -> Array:
    """Columns of the polynomials up to `degree` that are orthonormal on [0, 1]."""
    return legvander(2 * values - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)


@dataclass(frozen=True)
class PolynomialBasis:
    """Products of Legendre polynomials. They span what monomials do, and stay well conditioned."""

    dim: int
    degree: int

    def __post_init__(self) -> None:
        if len(self) > MOST_TERMS:
            raise InputError(
                f"a polynomial of degree {self.degree} in {self.dim} inputs has {len(self):,} terms, "
                f"and the limit is {MOST_TERMS:,}: lower the degree"
            )

    def __len__(self) -> int:
        return math.comb(self.dim + self.degree, self.degree)

    @cached_property
    def powers(self) -> Array:
        """Each term's degree in each input, (terms, dim); the constant comes first."""
        picks = itertools.combinations_with_replacement(range(self.dim + 1), self.degree)
        return np.array(
            [np.bincount(np.array(pick, dtype=int), minlength=self.dim + 1)[1:] for pick in picks]
        )

    def __call__(self, sites: Array) -> Array:
        """The terms (M, terms) at these sites."""
        factors = [legendre(column, self.degree).T for column in query_sites(sites, self.dim).T]
        terms = np.ones((len(self), len(sites)))
        for term, axis in zip(*np.nonzero(self.powers), strict=True):
            terms[term] *= factors[axis][self.powers[term, axis]]
        return terms.T


@dataclass(frozen=True, eq=False)
class PolynomialSurface:
    basis: PolynomialBasis
    coefficients: Array

    def predict(self, sites: Array) -> Array:
        return in_blocks(lambda block: self.basis(block) @ self.coefficients, sites)

    def on_grid(self, axes: Sequence[Array]) -> Array:
        tensor = np.zeros((self.basis.degree + 1,) * len(axes))
        tensor.flat[np.ravel_multi_index(tuple(self.basis.powers.T), tensor.shape)] = self.coefficients
        return along_axes([legendre(axis, self.basis.degree) for axis in axes], tensor)


@dataclass(frozen=True)
class Polynomial:
    """One polynomial of total `degree` in all the inputs."""

    degree: int = 6

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", count("degree", self.degree, least=0, most=MOST_DEGREE))

    def design(self, dim: int) -> Design:
        return Sobol(max(4_096, 8 * len(PolynomialBasis(dim, self.degree))), replicates=8, noise="common")

    def fit(self, sites: Array, targets: Array) -> PolynomialSurface:
        sites, targets = training_data(sites, targets)
        basis, mean = PolynomialBasis(sites.shape[1], self.degree), targets.mean()
        gram, moments = np.zeros((len(basis), len(basis))), np.zeros(len(basis))
        for start in range(0, len(sites), BLOCK):
            terms = basis(sites[start : start + BLOCK])
            gram += terms.T @ terms
            moments += (targets[start : start + BLOCK] - mean) @ terms
        # Where the sites leave terms undetermined, a trace of ridge picks the flattest fit.
        roughness = basis.powers.sum(axis=1) ** 4.0
        coefficients = np.linalg.solve(gram + np.diag(1e-13 * len(sites) * roughness), moments)
        coefficients[0] += mean
        return PolynomialSurface(basis, coefficients)
