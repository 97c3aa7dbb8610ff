"""Figures. Each function takes `ax=`, returns the axes, and solves or fits nothing.

It may import `sites` and the layers below it, for the types that it draws. Read `style.py` and `maps/` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
