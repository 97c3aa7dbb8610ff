"""Estimators of the admissible set: the controls whose chance of failing is below p."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
