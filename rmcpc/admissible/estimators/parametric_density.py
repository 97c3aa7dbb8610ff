"""A density fitted to each site's excess: Section 4.1.4 of Balata et al. (2021)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from rmcpc.admissible.estimators.excess_distributions import (
    CensoredGaussian,
    Family,
    checked_family,
    fit_rows,
)
from rmcpc.admissible.estimators.fixed_design import Below
from rmcpc.admissible.estimators.site_summaries import SmoothedSummaries
from rmcpc.admissible.margins import Confidence, NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

# Normal scores of the quantiles over which a fitted density's mean severity is summed.
SCORES = np.linspace(-6, 6, 481)


@dataclass(frozen=True, kw_only=True)
class ParametricDensity(SmoothedSummaries):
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

    def _fit(self, task: RiskTask) -> Below:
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
