"""Regressors for continuation values, one file each.

It may import `designs` and the layers below it. Read `protocol.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
