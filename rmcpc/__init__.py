"""Sequential decisions under uncertainty, with a probability constraint on every step.

Each package lists its public names in `__init__.pyi`, which type checkers read too. The names load
on first use, so that importing stays quick.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
