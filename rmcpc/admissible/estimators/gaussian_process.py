"""Gaussian-process regression of each site's share of failures: Section 4.1.2 of Balata et al. (2021)."""

from dataclasses import dataclass

from rmcpc.admissible.estimators.fixed_design import Below
from rmcpc.admissible.estimators.site_summaries import SmoothedSummaries
from rmcpc.admissible.margins import NoFailures
from rmcpc.admissible.protocol import RiskTask


@dataclass(frozen=True, kw_only=True)
class GaussianProcess(SmoothedSummaries):
    """Smooths each site's share of failures. `Confidence` first adds that share's standard errors."""

    refused_margins = {NoFailures: "a smoothed probability is never exactly zero"}

    def _fit(self, task: RiskTask) -> Below:
        return self._smooth_risk(task, *self._simulate_risk(task))
