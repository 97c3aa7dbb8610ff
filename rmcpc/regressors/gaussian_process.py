"""Gaussian-process regression by scikit-learn, with compiled predictions."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.kernels import KERNELS, KernelSum
from rmcpc.regressors.training_data import training_data
from rmcpc.runtime.checks import Array, choice, count
from rmcpc.runtime.errors import FitWarning, InputError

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
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor

        if len(sites) > MOST_SITES:
            raise InputError(
                f"a Gaussian process takes at most {MOST_SITES:,} sites; got {len(sites):,}. "
                "Use fewer sites with more replicates"
            )
        kernel = self._first_guess(sites.shape[1])
        # A fixed shuffle keeps the fit a function of its data, whatever order a design has.
        some = np.random.default_rng(0).permutation(len(sites))[: self.tuning_sites]
        if np.ptp(targets[some]) > 0:
            with warnings.catch_warnings():
                # A length at its bound is no fault: it means that an input does not matter.
                warnings.simplefilter("ignore", ConvergenceWarning)
                tuner = GaussianProcessRegressor(kernel, optimizer=_maximise_likelihood)
                standard = (targets[some] - targets.mean()) / targets.std()
                kernel = tuner.fit(sites[some], standard).kernel_
        return GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True).fit(sites, targets)

    def posterior_mean(self, fitted: Any, targets: Array) -> KernelSum:
        """The mean that a library fit's kernel gives to any targets at its sites."""
        from scipy.linalg import cho_solve

        signal, mean = fitted.kernel_.k1, float(targets.mean())
        weights = signal.k1.constant_value * cho_solve((fitted.L_, True), targets - mean, check_finite=False)
        return KernelSum(self.kernel, fitted.X_train_, np.atleast_1d(signal.k2.length_scale), weights, mean)

    def _first_guess(self, dim: int) -> Any:
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

        lengths = np.full(dim, 0.4), (1e-2, 1e2)
        smoothness = {"matern32": 1.5, "matern52": 2.5}.get(self.kernel)
        shape = Matern(*lengths, nu=smoothness) if smoothness else RBF(*lengths)
        return ConstantKernel(1.0, (1e-2, 1e3)) * shape + WhiteKernel(1e-2, (1e-6, 2.0))


def _maximise_likelihood(loss: Callable[..., Any], start: Array, bounds: Array) -> tuple[Array, float]:
    """scikit-learn's search with a looser stop. A loss near 1 keeps the first step short."""
    from scipy.optimize import minimize

    scale = max(float(np.abs(loss(start)[1]).max()), 1.0)
    options = {"maxiter": MOST_ITERATIONS, "ftol": 0.01 / scale / 10, "gtol": 0.1 / scale}
    result = minimize(
        lambda theta: tuple(part / scale for part in loss(theta)),
        start,
        jac=True,
        bounds=bounds,
        method="L-BFGS-B",
        options=options,
    )
    if result.nit >= MOST_ITERATIONS or not np.isfinite(result.fun):
        warnings.warn(
            f"the Gaussian process's likelihood did not converge in {MOST_ITERATIONS} iterations, so it may "
            "smooth too much or too little; try another kernel, or more replicates",
            FitWarning,
            stacklevel=2,
        )
    return result.x, result.fun * scale
