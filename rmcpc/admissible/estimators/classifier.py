"""Any scikit-learn classifier, as an estimator of the probability of failure."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logit

from rmcpc.admissible.estimators.fixed_design import OnDesign
from rmcpc.admissible.estimators.logistic import LogOdds, constant_odds
from rmcpc.admissible.margins import Confidence, NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import BorderedSobol, Design
from rmcpc.regressors.training_data import in_blocks
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

# A tree's probability is often exactly 0 or 1, so it is kept this multiple of p away from both.
NEAREST_CERTAINTY = 1e-4


@dataclass(frozen=True)
class Classifier(OnDesign):
    """Fits a clone of a scikit-learn `classifier` to whether each simulation failed, and reads `predict_proba`.

    A bare classifier is wrapped in this wherever an estimator is expected; wrap it yourself to set
    a `design`, `budget` or `margin`. Its inputs are the continuous states and the free controls,
    scaled to unit variance. A `random_state` left at None is drawn from the run's seed.
    """

    classifier: Any
    design: Design = field(default=BorderedSobol(20_000), kw_only=True)

    refused_margins = {
        NoFailures: "it has no batch of replicates in which to count failures",
        Confidence: "a classifier gives no standard error",
    }
    refuses_severity = "it models only whether a step fails"

    def __post_init__(self) -> None:
        from sklearn.base import is_classifier

        super().__post_init__()
        given = self.classifier
        methods = not isinstance(given, type) and hasattr(given, "fit") and hasattr(given, "predict_proba")
        if not methods or (hasattr(given, "__sklearn_tags__") and not is_classifier(given)):
            raise InputError(
                "a scikit-learn model serves as an estimator only if it is an instance of a classifier with "
                f"predict_proba, such as RandomForestClassifier() or CalibratedClassifierCV(SVC()); got {given!r}"
            )

    def _fit(self, task: RiskTask) -> "_ClassOdds | LogOdds":
        level, replicates = self._margin(task).level(task.p), self.design.replicates
        sites, failed = self._simulate(task, lambda excess: excess > 0, rows=replicates * task.dim)
        if failed.all() or not failed.any():
            return constant_odds(task.dim, failed.mean(), failed.size, level)
        model = _ClassOdds(_seeded_clone(self.classifier, task.rng), _centre(self.classifier), level)
        try:
            model.fitted.fit(model.inputs(sites.repeat(replicates, axis=0)), failed.ravel().astype(int))
        except ValueError as error:
            raise InputError(
                f"{type(self.classifier).__name__} could not be fitted to {failed.size:,} simulations, of which "
                f"{failed.sum():,} failed: {error}"
            ) from error
        return model


@dataclass(frozen=True, eq=False)
class _ClassOdds:
    fitted: Any
    centre: float
    level: float

    def inputs(self, sites: Array) -> Array:
        """Default penalties and kernel widths suppose inputs of unit variance."""
        return (sites - self.centre) * np.sqrt(12)

    def probability(self, sites: Array) -> Array:
        return in_blocks(lambda block: self.fitted.predict_proba(self.inputs(block))[:, 1], sites)

    def score(self, sites: Array) -> Array:
        least = NEAREST_CERTAINTY * self.level
        return logit(np.clip(self.probability(sites), least, 1 - least)) - logit(self.level)


def _centre(classifier: Any) -> float:
    from sklearn.utils import get_tags

    tagged = hasattr(classifier, "__sklearn_tags__")
    return 0.0 if tagged and get_tags(classifier).input_tags.positive_only else 0.5


def _seeded_clone(classifier: Any, rng: np.random.Generator) -> Any:
    from sklearn.base import clone

    copy = clone(classifier, safe=False)
    for key, value in copy.get_params().items() if hasattr(copy, "get_params") else ():
        if key.split("__")[-1] == "random_state" and value is None:
            copy.set_params(**{key: int(rng.integers(2**31))})
    return copy
