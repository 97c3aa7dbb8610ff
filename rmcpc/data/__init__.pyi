from ..sites.backtest import Backtest as Backtest
from ..sites.backtest import backtest as backtest
from ..sites.backtest import split_history as split_history
from ..sites.calibration import calibrate as calibrate
from ..sites.site import Site as Site
from ..sites.site import read_site as read_site
from .options import DataWarning as DataWarning
from .series import read_series as read_series
