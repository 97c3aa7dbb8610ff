"""Figures. Each function takes `ax=`, returns the axes, and only draws what it is given.

It may import `sites` and the layers below it, for the types that it draws. Read `maps.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
