"""Regressors for continuation values."""

from rmcpc.core.lazy import lazy_names

_HOMES = {
    "Regressor": "protocol",
    "Surface": "protocol",
    "Interpolation": "interpolation",
    "Spline": "spline",
    "Polynomial": "polynomial",
    "Piecewise": "piecewise",
    "GaussianProcess": "gaussian_process",
    "LocalLinear": "local_linear",
    "ScikitLearn": "scikit_learn",
    "LocalPolynomial": "local_polynomial",
    "check_regressor": "conformance",
    "Lines": "piecewise",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
