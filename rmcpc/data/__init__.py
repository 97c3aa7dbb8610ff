"""Reading time series from the files that meters and people write.

Users also reach the public names of `rmcpc.sites` here, so those are forwarded by name.

It may import `runtime` alone. Read `series.py` first.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

_HOMES = {
    "DataWarning": "data.options",
    "read_series": "data.series",
    "Backtest": "sites.backtest",
    "backtest": "sites.backtest",
    "split_history": "sites.backtest",
    "calibrate": "sites.calibration",
    "Action": "sites.operation.controller",
    "Controller": "sites.operation.controller",
    "ContinuousBacktest": "sites.year.result",
    "continuous_backtest": "sites.year.contest",
    "Site": "sites.site",
    "read_site": "sites.site",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _Any:
    if name == "sample":
        return _import_module("rmcpc.data.sample")
    if name not in _HOMES:
        raise AttributeError(f"rmcpc.data has no attribute {name!r}")
    return getattr(_import_module(f"rmcpc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
