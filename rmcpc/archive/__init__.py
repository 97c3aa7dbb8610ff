"""Saved policies: one versioned file of JSON and plain arrays. Loading runs no code from it.

It may import `sites` and the layers below it. Read `store.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
