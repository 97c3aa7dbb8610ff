"""A polynomial for the 1 − p quantile of the excess: Section 4.2.3 of Balata et al. (2021)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.admissible.estimators.fixed_design import OnDesign, warn_of_plateau
from rmcpc.admissible.estimators.linear_fit import LinearFit
from rmcpc.admissible.margins import NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import Design, Sobol
from rmcpc.regressors.polynomial import MOST_DEGREE, PolynomialBasis
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import FitWarning, InputError

# The fit stops when no coefficient moves by this share of the excess's deviation: far below its own error.
TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class FittedQuantile:
    fit: LinearFit

    def score(self, sites: Array) -> Array:
        return self.fit.bound(sites)


@dataclass(frozen=True, kw_only=True)
class QuantileRegression(OnDesign):
    """statsmodels' `QuantReg` on a polynomial of `degree`. `Confidence` uses its robust covariance."""

    design: Design = Sobol(100_000)
    degree: int = 4
    max_iterations: int = 1_000

    refused_margins = {NoFailures: "it has no batch of replicates in which to count failures"}
    refuses_severity = "one quantile of the excess does not determine that mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "degree", count("degree", self.degree, most=MOST_DEGREE))
        object.__setattr__(self, "max_iterations", count("max_iterations", self.max_iterations))

    def _terms(self, dim: int) -> int:
        return len(PolynomialBasis(dim, self.degree))

    def _fit(self, task: RiskTask) -> FittedQuantile:
        margin, basis = self._margin(task), PolynomialBasis(task.dim, self.degree)
        sites, excess = self._simulate(task, lambda excess: excess, self.design.replicates)
        if np.ptp(excess) == 0:
            return FittedQuantile(LinearFit(PolynomialBasis(task.dim, 0), excess[0, :1]))
        warn_of_plateau(self, excess)
        # The library's tolerances are absolute, so it gets an excess of deviation 1.
        centre, scale = excess.mean(), excess.std()
        terms = basis(sites.repeat(excess.shape[1], axis=0))
        result = self._minimise(terms, (excess.ravel() - centre) / scale, 1 - margin.level(task.p))
        coefficients, spread = scale * result.params, None
        coefficients[0] += centre
        if margin.deviations:
            if not np.isfinite(result.cov_params()).all():
                raise InputError(
                    "QuantileRegression found no standard errors for Confidence, since too few simulations "
                    "lie near the quantile: enlarge its design, or use FixedMargin"
                )
            variances, directions = np.linalg.eigh(result.cov_params())
            spread = margin.deviations * scale * directions * np.sqrt(np.maximum(variances, 0))
        return FittedQuantile(LinearFit(basis, coefficients, spread))

    def _minimise(self, terms: Array, excess: Array, quantile: float) -> Any:
        from statsmodels.regression.quantile_regression import QuantReg
        from statsmodels.tools.sm_exceptions import ModelWarning

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ModelWarning)
            model = QuantReg(excess, terms, hasconst=True)
            result = model.fit(quantile, max_iter=self.max_iterations, p_tol=TOLERANCE)
        # The library also stops early where its iterates cycle, so the last move is what tells.
        last = result.history["params"][-2:]
        if len(last) < 2 or np.abs(last[1] - last[0]).max() > TOLERANCE:
            warnings.warn(
                f"QuantileRegression did not converge in {result.iterations:,} iterations, so its set may be "
                "wrong; raise max_iterations, or lower the degree",
                FitWarning,
                stacklevel=3,
            )
        return result
