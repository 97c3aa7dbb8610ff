"""Stochastic search: optimise any noisy simulator. It knows nothing of energy.

It may import `numerics` and `runtime`. Read `minimization.py`, and then `driver.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
