"""A classifier of the sites that look admissible: Section 4.2.2 of Balata et al. (2021)."""

import warnings
from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.estimators.fixed_design import Below, OnDesign
from rmcpc.admissible.margins import NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import BorderedSobol, Design
from rmcpc.regressors.kernels import KernelSum
from rmcpc.runtime.checks import count, number
from rmcpc.runtime.errors import FitWarning


@dataclass(frozen=True, kw_only=True)
class SupportVector(OnDesign):
    """scikit-learn's `SVC` with a Gaussian kernel, on labels that a margin makes stricter.

    `gamma` is for sites in the unit cube; by default 100 / dim, which is the library's "auto" on
    axes ten units long, as the paper's are.
    """

    design: Design = BorderedSobol(2_000, replicates=50)
    C: float = 1.0
    gamma: float | None = None
    max_iterations: int = 10_000_000

    most_sites = 200_000
    least_replicates = 2
    failures_a_site = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "C", number("C", self.C, above=0))
        iterations = count("max_iterations", self.max_iterations, most=2**31 - 1)
        object.__setattr__(self, "max_iterations", iterations)
        if self.gamma is not None:
            object.__setattr__(self, "gamma", number("gamma", self.gamma, above=0))

    def _fit(self, task: RiskTask) -> Below:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import SVC

        margin = self._margin(task)
        sites, _, bound = self._simulate_risk(task)
        if isinstance(margin, NoFailures):
            margin.require(task.p, self.design.replicates)
        risky = bound > 0 if isinstance(margin, NoFailures) else bound >= margin.level(task.p)
        gamma = self.gamma or 100 / task.dim
        if risky.all() or not risky.any():
            centres, weights, offset = sites[:0], np.empty(0), 1.0 if risky[0] else -1.0
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                model = SVC(C=self.C, gamma=gamma, max_iter=self.max_iterations).fit(sites, risky)
            if model.fit_status_:
                warnings.warn(
                    f"SupportVector did not converge in {self.max_iterations:,} iterations, so its set may be "
                    "wrong; raise max_iterations, or lower C",
                    FitWarning,
                    stacklevel=2,
                )
            centres, weights, offset = model.support_vectors_, model.dual_coef_[0], model.intercept_[0]
        lengths = np.full(task.dim, (2 * gamma) ** -0.5)
        return Below(KernelSum("squared_exponential", centres, lengths, weights.copy(), float(offset)))
