"""Each site's empirical quantile of the excess, smoothed: Section 4.2.1 of Balata et al. (2021)."""

from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.estimators.fixed_design import Below, warn_of_plateau
from rmcpc.admissible.estimators.site_summaries import SmoothedSummaries
from rmcpc.admissible.margins import NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import BorderedSobol, Design
from rmcpc.runtime.checks import Array


@dataclass(frozen=True, kw_only=True)
class EmpiricalQuantile(SmoothedSummaries):
    """Smooths each site's 1 − p quantile of the excess, and admits where that is at most zero.

    `Confidence` first adds the smoother's standard errors at the sites. `NoFailures` takes each
    site's largest excess.
    """

    design: Design = BorderedSobol(1_000, replicates=100)
    kernel: str = "squared_exponential"

    failures_a_site = 1.0
    refuses_severity = "one quantile of the excess does not determine that mean"

    def _fit(self, task: RiskTask) -> Below:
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
