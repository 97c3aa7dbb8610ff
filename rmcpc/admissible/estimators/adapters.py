"""From what a user passes as an estimator to the estimator that is fitted."""

from typing import Any

from rmcpc.admissible.estimators.classifier import Classifier
from rmcpc.admissible.estimators.exact import Exact
from rmcpc.admissible.estimators.fixed_design import WithMargin
from rmcpc.admissible.estimators.nested_monte_carlo import NestedMonteCarlo
from rmcpc.admissible.protocol import Estimator
from rmcpc.runtime.errors import InputError


def as_estimator(given: Any) -> Estimator:
    """`given` itself, or a scikit-learn model wrapped in `Classifier`."""
    if hasattr(given, "predict_proba") or (hasattr(given, "get_params") and hasattr(given, "predict")):
        return Classifier(given)
    if isinstance(given, type) or not callable(getattr(given, "fit", None)):
        raise InputError(
            f"admissible must be an estimator, such as rmcpc.admissible.Logistic(); got {given!r}"
        )
    return given


def at_a_point(estimator: Estimator) -> Estimator | None:
    """What serves a region with no continuous input, where there is nothing to regress on; None for the default."""
    if isinstance(estimator, WithMargin) and estimator.budget is not None:
        return NestedMonteCarlo(margin=estimator.margin, budget=estimator.budget)
    return estimator if isinstance(estimator, Exact) else None
