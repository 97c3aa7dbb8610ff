"""Lookahead policies with tunable parameters: parametric cost function approximations (CFA).

Ghadimi, Perkins and Powell (2019), and Ghadimi and Powell (2022). A lookahead solves a
deterministic model of the next `horizon` steps, and carries out its first stage. Its parameters θ
change that model, and are tuned in the simulator. A stage's *lead* is its distance from now.

It may import `emulation` and the layers below it, and never a concrete problem. Read `lookahead.py` first.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
