"""Figures. Each function takes `ax=`, returns the axes, and only draws what it is given."""

from rmcpc.core.lazy import lazy_names

_HOMES = {
    "save_figure": "style",
    "convergence": "search",
    "observed_gradients": "search",
    "fitted_slopes": "search",
    "marginal_cost": "search",
    "admissibility_map": "maps",
    "boundaries": "maps",
    "policy_map": "maps",
    "probability_contours": "maps",
    "cost_against_risk": "outcomes",
    "failure_map": "outcomes",
    "admissible_moves": "plane",
    "plane_paths": "plane",
    "path_fan": "outcomes",
    "daily_profile": "calibration",
    "volatility_profile": "calibration",
    "residual_series": "calibration",
    "residual_quantiles": "calibration",
    "backtest_costs": "backtest",
    "backtest_risks": "backtest",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
