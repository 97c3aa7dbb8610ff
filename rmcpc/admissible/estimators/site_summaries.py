"""Estimators that summarise each site's replicates, and smooth the summaries by a Gaussian process.

Sections 4.1.2, 4.1.4 and 4.2.1 of Balata et al. (2021).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from rmcpc.admissible._fixed import Below, OnDesign, risk_model, warn_of_plateau
from rmcpc.admissible.families import CensoredGaussian, Family, checked_family, fit_rows
from rmcpc.admissible.margins import Confidence, NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.core.checks import Array
from rmcpc.core.errors import InputError
from rmcpc.designs import BorderedSobol, Design
from rmcpc.regressors import gaussian_process

# A mean severity is capped at this multiple of p, as a probability is at p = 5%: far larger ones
# would make the smoother ring by more than p.
SEVERITY_CAP = 20
# Normal scores of the quantiles over which a fitted density's mean severity is summed.
SCORES = np.linspace(-6, 6, 481)


@dataclass(frozen=True, kw_only=True)
class _Smoothed(OnDesign):
    """The kernel's lengths are chosen by maximum likelihood on `tuning_sites` of the sites."""

    design: Design = BorderedSobol(2_000, replicates=50)
    kernel: str = "matern32"
    tuning_sites: int = 256

    most_sites = gaussian_process.MOST_SITES
    least_replicates = 2
    failures_a_site = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._smoother()

    def _smoother(self) -> gaussian_process.GaussianProcess:
        return gaussian_process.GaussianProcess(self.kernel, self.tuning_sites)

    def _smooth_risk(self, task: RiskTask, sites: Array, risk: Array, bound: Array) -> Below:
        smoother = self._smoother()
        if task.general:
            cap = max(SEVERITY_CAP * task.p, -risk.min())
            risk, bound = np.minimum(risk, cap), np.minimum(bound, cap)
        fitted = smoother.library_fit(sites, bound)
        estimate, upper = (smoother.posterior_mean(fitted, targets) for targets in (risk, bound))
        return risk_model(task, estimate, upper, self._margin(task).level(task.p))


@dataclass(frozen=True, kw_only=True)
class GaussianProcess(_Smoothed):
    """Smooths each site's share of failures. `Confidence` first adds that share's standard errors."""

    refused_margins = {NoFailures: "a smoothed probability is never exactly zero"}

    def fit(self, task: RiskTask) -> Below:
        return self._smooth_risk(task, *self._simulate_risk(task))


@dataclass(frozen=True, kw_only=True)
class ParametricDensity(_Smoothed):
    """Fits `family` to each site's excess, and smooths the fitted chances of failure.

    `family` is `CensoredGaussian()`, a continuous distribution of `scipy.stats` or its name, or
    any object with the same `fit`, `sf` and `ppf`.
    """

    family: Family | CensoredGaussian | str = CensoredGaussian()

    least_replicates = 5
    refused_margins = {
        NoFailures: "a fitted density leaves some chance of failure everywhere",
        Confidence: "its error comes from the choice of family, which no standard error measures",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "family", checked_family(self.family))

    def fit(self, task: RiskTask) -> Below:
        sites, risk = self._simulate(task, partial(self._fitted_risk, task))
        return self._smooth_risk(task, sites, risk, risk)

    def _fitted_risk(self, task: RiskTask, excess: Array) -> Array:
        risk, varied = task.harm(excess[:, 0]).copy(), np.ptp(excess, axis=1) > 0
        if not varied.any():
            return risk
        family, parameters = fit_rows(self.family, excess[varied])
        if task.general:
            weights = np.exp(-(SCORES**2) / 2)
            risk[varied] = weights @ task.harm(family.ppf(ndtr(SCORES)[:, None], *parameters)) / weights.sum()
        else:
            risk[varied] = family.sf(0.0, *parameters)
        if not np.isfinite(risk).all():
            raise InputError(f"the family {self.family!r} gave NaN for this excess: choose another")
        return risk


@dataclass(frozen=True, kw_only=True)
class EmpiricalQuantile(_Smoothed):
    """Smooths each site's 1 − p quantile of the excess, and admits where that is at most zero.

    `Confidence` first adds the smoother's standard errors at the sites. `NoFailures` takes each
    site's largest excess.
    """

    design: Design = BorderedSobol(1_000, replicates=100)
    kernel: str = "squared_exponential"

    failures_a_site = 1.0
    refuses_severity = "one quantile of the excess does not determine that mean"

    def fit(self, task: RiskTask) -> Below:
        margin, smoother = self._margin(task), self._smoother()
        level = margin.level(task.p)
        if isinstance(margin, NoFailures):
            margin.require(task.p, self.design.replicates)
            level = 0.0
        sites, tails = self._simulate(task, lambda excess: self._tail(excess, level))
        warn_of_plateau(self, tails)
        fitted = smoother.library_fit(sites, tails)
        if margin.deviations:
            # The library's deviation includes the noise, which is no error of the regression.
            variance = fitted.predict(sites, return_std=True)[1] ** 2
            noise = fitted.kernel_.k2.noise_level * (tails.var() or np.inf)
            tails = tails + margin.deviations * np.sqrt(np.maximum(variance - noise, 0))
        return Below(smoother.posterior_mean(fitted, tails))

    def _tail(self, excess: Array, level: float) -> Array:
        return np.quantile(excess, 1 - level, axis=1)


@dataclass(frozen=True, kw_only=True)
class TailExpectation(EmpiricalQuantile):
    """The more cautious variant of Remark 4.4: it smooths the mean of the excess beyond that quantile."""

    def _tail(self, excess: Array, level: float) -> Array:
        return excess.mean(axis=1, where=excess >= super()._tail(excess, level)[:, None])
