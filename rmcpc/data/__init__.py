"""From measured time series to a calibrated microgrid, and back to the history to test it."""

from rmcpc.core.lazy import lazy_names

_HOMES = {
    "DataWarning": "options",
    "read_series": "series",
    "calibrate": "calibration",
    "split_history": "history",
    "backtest": "history",
    "Backtest": "history",
    "Site": "site",
    "read_site": "site",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
