"""Ready-made problems, their demand and forecast processes, and the policies made for them.

It may import `cfa` and the layers below it. Read `microgrid/dynamics.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
