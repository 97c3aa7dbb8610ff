import warnings

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from rmcpc.regressors import likelihood

SHAPES = {
    "matern32": Matern([1, 1], nu=1.5),
    "matern52": Matern([1, 1], nu=2.5),
    "squared_exponential": RBF([1, 1]),
}
RNG = np.random.default_rng(0)
SITES = RNG.random((300, 2))
TARGETS = np.tanh(8 * (SITES[:, 0] - SITES[:, 1] ** 2)) + 0.1 * RNG.standard_normal(300)


@pytest.mark.parametrize("kernel", SHAPES)
def test_scikit_learn_finds_no_likelier_kernel(kernel):
    logs = np.log(likelihood.most_likely(kernel, SITES, TARGETS, 100))
    ours = (ConstantKernel() * SHAPES[kernel] + WhiteKernel()).clone_with_theta(logs)
    with warnings.catch_warnings(action="ignore"):
        library = GaussianProcessRegressor(ours).fit(SITES, TARGETS)
    assert library.log_marginal_likelihood(logs) > library.log_marginal_likelihood_value_ - 0.3
    gradient = library.log_marginal_likelihood(logs - 0.5, eval_gradient=True)[1]
    assert likelihood._loss(kernel, SITES, TARGETS, logs - 0.5).gradient == pytest.approx(-gradient, rel=1e-5)
