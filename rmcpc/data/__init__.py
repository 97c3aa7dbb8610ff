"""From measured time series to a calibrated microgrid, and back to the history to test it."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
