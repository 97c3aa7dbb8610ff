"""Gaussian-process regression by scikit-learn, with compiled predictions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.kernels import KERNELS, KernelSum
from rmcpc.regressors.likelihood import most_likely
from rmcpc.regressors.training_data import training_data
from rmcpc.runtime.checks import Array, choice, count
from rmcpc.runtime.errors import InputError

# Memory grows as the square of the sites, and time as the cube.
MOST_SITES = 8_192
MOST_ITERATIONS = 100


@dataclass(frozen=True)
class GaussianProcess:
    """The posterior mean, with a length for each input and a constant level of noise.

    Those are chosen by maximum likelihood on `tuning_sites` of the sites; the mean uses them all.
    """

    kernel: str = "matern52"
    tuning_sites: int = 96

    def __post_init__(self) -> None:
        choice("kernel", self.kernel, KERNELS)
        sites = count("tuning_sites", self.tuning_sites, least=8, most=MOST_SITES)
        object.__setattr__(self, "tuning_sites", sites)

    def design(self, dim: int) -> Design:
        return Sobol(min(128 * 2 ** max(dim - 1, 0), 1_024), replicates=64, noise="common")

    def fit(self, sites: Array, targets: Array) -> KernelSum:
        sites, targets = training_data(sites, targets)
        return self.posterior_mean(self.library_fit(sites, targets), targets)

    def library_fit(self, sites: Array, targets: Array) -> Any:
        """The fitted `GaussianProcessRegressor`."""
        from sklearn.gaussian_process import GaussianProcessRegressor

        if len(sites) > MOST_SITES:
            raise InputError(
                f"a Gaussian process takes at most {MOST_SITES:,} sites; got {len(sites):,}. "
                "Use fewer sites with more replicates"
            )
        # A fixed shuffle keeps the fit a function of its data, whatever order a design has.
        some = np.random.default_rng(0).permutation(len(sites))[: self.tuning_sites]
        standard = (targets[some] - targets.mean()) / (targets.std() or 1)
        kernel = self._library_kernel(*most_likely(self.kernel, sites[some], standard, MOST_ITERATIONS))
        return GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True).fit(sites, targets)

    def posterior_mean(self, fitted: Any, targets: Array) -> KernelSum:
        """The mean that a library fit's kernel gives to any targets at its sites."""
        from scipy.linalg import cho_solve

        signal, mean = fitted.kernel_.k1, float(targets.mean())
        weights = signal.k1.constant_value * cho_solve((fitted.L_, True), targets - mean, check_finite=False)
        return KernelSum(self.kernel, fitted.X_train_, np.atleast_1d(signal.k2.length_scale), weights, mean)

    def _library_kernel(self, variance: float, *rest: float) -> Any:
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

        *lengths, noise = rest
        smoothness = {"matern32": 1.5, "matern52": 2.5}.get(self.kernel)
        shape = Matern(lengths, nu=smoothness) if smoothness else RBF(lengths)
        return ConstantKernel(variance) * shape + WhiteKernel(noise)
