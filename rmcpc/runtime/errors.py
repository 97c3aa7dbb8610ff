"""The errors and warnings that users see."""


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class ConstraintWarning(UserWarning):
    """The probability constraint could not be met."""


class FitWarning(UserWarning):
    """A statistical fit did not converge, or had too little to learn from."""


class RiskWarning(UserWarning):
    """A policy may break its probability constraint, or the check of it could not be settled."""
