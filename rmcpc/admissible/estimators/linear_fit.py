"""Fits that are linear in their coefficients, with the delta method's standard errors."""

from dataclasses import dataclass

import numpy as np

from rmcpc.regressors.polynomial import PolynomialBasis
from rmcpc.regressors.training_data import in_blocks
from rmcpc.runtime.checks import Array


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """A plane, and a Gaussian bump of deviation `width` at each centre."""

    centres: Array
    width: float

    def __len__(self) -> int:
        return 1 + sum(self.centres.shape)

    def __call__(self, sites: Array) -> Array:
        from scipy.spatial.distance import cdist

        bumps = np.exp(cdist(sites, self.centres, "sqeuclidean") / (-2 * self.width**2))
        return np.column_stack([np.ones(len(sites)), sites, bumps])


Basis = PolynomialBasis | RadialBasis


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The margin at a site is the length of its terms times `spread`, a scaled root of the covariance."""

    basis: Basis
    coefficients: Array
    spread: Array | None = None

    def predict(self, sites: Array) -> Array:
        return in_blocks(lambda block: self.basis(block) @ self.coefficients, sites)

    def bound(self, sites: Array) -> Array:
        return self.predict(sites) if self.spread is None else in_blocks(self._bound, sites)

    def _bound(self, sites: Array) -> Array:
        terms = self.basis(sites)
        return terms @ self.coefficients + np.linalg.norm(terms @ self.spread, axis=1)
