"""Logistic regression of failures on the sites: Section 4.1.3 of Balata et al. (2021)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from rmcpc.admissible.estimators.fixed_design import OnDesign
from rmcpc.admissible.estimators.linear_fit import Basis, LinearFit, RadialBasis
from rmcpc.admissible.margins import NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import Design, Sobol
from rmcpc.numerics.quadrature import sobol
from rmcpc.regressors.polynomial import MOST_DEGREE, PolynomialBasis
from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.errors import FitWarning

MOST_GRADIENT = 1e-4  # of the mean loss, at a fit that counts as converged


@dataclass(frozen=True, eq=False)
class LogOdds:
    """The margin is added on the scale of the log odds, where the estimate is nearest to normal."""

    fit: LinearFit
    level: float

    def score(self, sites: Array) -> Array:
        return self.fit.bound(sites) - logit(self.level)

    def probability(self, sites: Array) -> Array:
        return expit(self.fit.predict(sites))


def constant_odds(dim: int, share: float, trials: int, level: float) -> LogOdds:
    """For a sample with one outcome only. Half a failure and half a success keep the odds finite."""
    odds = logit([(share * trials + 0.5) / (trials + 1)])
    return LogOdds(LinearFit(PolynomialBasis(dim, 0), odds), level)


@dataclass(frozen=True, kw_only=True)
class _Logit(OnDesign):
    max_iterations: int = 100

    # A normal prior this wide moves no ordinary fit, and keeps one finite under perfect separation.
    _prior_variance = 1e6
    refused_margins = {NoFailures: "a logistic probability is never zero"}
    refuses_severity = "it models only whether a step fails"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "max_iterations", count("max_iterations", self.max_iterations))

    def _regress(self, task: RiskTask, basis: Basis) -> LogOdds:
        margin, replicates = self._margin(task), self.design.replicates
        sites, share = self._simulate(task, lambda excess: (excess > 0).mean(axis=1))
        if share.max() == 0 or share.min() == 1:
            return constant_odds(task.dim, share[0], len(sites) * replicates, margin.level(task.p))
        terms = basis(sites)
        coefficients = self._maximise(terms, share)
        spread = None
        if margin.deviations:
            chance = expit(terms @ coefficients)
            information = (terms.T * (replicates * chance * (1 - chance))) @ terms
            precision = information + np.eye(len(basis)) / self._prior_variance
            spread = margin.deviations * np.linalg.inv(np.linalg.cholesky(precision)).T
        return LogOdds(LinearFit(basis, coefficients, spread), margin.level(task.p))

    def _maximise(self, terms: Array, share: Array) -> Array:
        """The binomial likelihood is that of a failure and a success at each site, with weights."""
        from scipy.linalg import LinAlgWarning
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression

        failed, held = np.flatnonzero(share > 0), np.flatnonzero(share < 1)
        rows, outcome = np.concatenate([failed, held]), np.arange(len(failed) + len(held)) < len(failed)
        weights = self.design.replicates * np.where(outcome, share[rows], 1 - share[rows])
        model: Any = LogisticRegression(
            C=self._prior_variance,
            fit_intercept=False,
            solver="newton-cholesky",
            tol=1e-8,
            max_iter=self.max_iterations,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", LinAlgWarning)
            model.fit(terms[rows], outcome, weights)
        # At a singular Hessian the library turns to L-BFGS, whose failure does not show in n_iter_.
        misses = expit(terms @ model.coef_[0]) - share
        gradient = (misses @ terms + model.coef_[0] / self._prior_variance / self.design.replicates) / len(
            share
        )
        if model.n_iter_[0] >= self.max_iterations or np.abs(gradient).max() > MOST_GRADIENT:
            warnings.warn(
                f"{type(self).__name__} did not converge in {self.max_iterations} iterations, so its set may be "
                "wrong; raise max_iterations, or use fewer terms",
                FitWarning,
                stacklevel=4,
            )
        return model.coef_[0]


@dataclass(frozen=True, kw_only=True)
class Logistic(_Logit):
    """Log odds that are a polynomial of `degree`. A design with replicates gives the binomial variant."""

    design: Design = Sobol(100_000)
    degree: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "degree", count("degree", self.degree, most=MOST_DEGREE))

    def _terms(self, dim: int) -> int:
        return len(PolynomialBasis(dim, self.degree))

    def _fit(self, task: RiskTask) -> LogOdds:
        return self._regress(task, PolynomialBasis(task.dim, self.degree))


@dataclass(frozen=True, kw_only=True)
class KernelLogistic(_Logit):
    """Log odds that are a plane plus Gaussian bumps at evenly spread `centres`, as in Remark 4.3.

    `width` is a bump's deviation as a share of each axis; by default, the gap between centres.
    """

    design: Design = Sobol(20_000, replicates=5)
    centres: int = 64
    width: float | None = None

    # Where nothing fails, bumps under a wider prior can swing so far that a safe corner looks risky.
    _prior_variance = 1e3

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "centres", count("centres", self.centres, most=2_000))
        if self.width is not None:
            object.__setattr__(self, "width", number("width", self.width, above=0))

    def _terms(self, dim: int) -> int:
        return 1 + dim + self.centres

    def _fit(self, task: RiskTask) -> LogOdds:
        width = self.width or self.centres ** (-1 / max(task.dim, 2))
        return self._regress(task, RadialBasis(sobol(self.centres, task.dim, task.rng), width))
