"""The base of the estimators that summarise each site's replicates, and smooth that by a Gaussian process."""

from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.estimators.fixed_design import Below, OnDesign, risk_model
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import BorderedSobol, Design
from rmcpc.regressors import gaussian_process
from rmcpc.runtime.checks import Array

# A mean severity is capped at this multiple of p, as a probability is at p = 5%: far larger ones
# would make the smoother ring by more than p.
SEVERITY_CAP = 20


@dataclass(frozen=True, kw_only=True)
class SmoothedSummaries(OnDesign):
    """The kernel's lengths are chosen by maximum likelihood on at most `tuning_sites` sites: by default, all."""

    design: Design = BorderedSobol(2_000, replicates=50)
    kernel: str = "matern32"
    tuning_sites: int = gaussian_process.MOST_SITES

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
