"""Lookahead policies with tunable parameters: parametric cost function approximations (CFA).

Ghadimi, Perkins and Powell (2019), and Ghadimi and Powell (2022). A lookahead solves a
deterministic model of the next `horizon` steps, and carries out its first stage. Its parameters θ
change that model, and are tuned in the simulator. A stage's *lead* is its distance from now.
"""

from rmcpc.core.lazy import lazy_names

_HOMES = {
    "LinearModel": "model",
    "Lookahead": "lookahead",
    "Static": "lookahead",
    "Parameterisation": "parameters",
    "Setting": "parameters",
    "Combined": "parameters",
    "Constant": "forms",
    "Lookup": "forms",
    "Exponential": "forms",
    "Affine": "forms",
    "Quantile": "forms",
    "Reserve": "forms",
    "Buffers": "forms",
    "Cost": "forms",
    "Entry": "forms",
    "Bound": "bound",
    "hindsight": "bound",
    "Gradient": "gradient",
    "basis_gradient": "gradient",
    "Tuned": "tuning",
    "tune": "tuning",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
