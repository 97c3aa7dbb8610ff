from .calibration import calibrate as calibrate
from .history import Backtest as Backtest
from .history import backtest as backtest
from .history import split_history as split_history
from .options import DataWarning as DataWarning
from .series import read_series as read_series
from .site import Site as Site
from .site import read_site as read_site
