"""Regressors for continuation values."""

from rmcpc.core.lazy import lazy_names

_HOMES = {
    "Regressor": "protocol",
    "Surface": "protocol",
    "Interpolation": "interpolation",
    "Spline": "spline",
    "Polynomial": "polynomial",
    "Piecewise": "piecewise",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
