"""The admissible set: the controls whose chance of failing is below p, and the estimators that learn it.

It may import `regressors` and the layers below it. Read `protocol.py`, and then `training.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
