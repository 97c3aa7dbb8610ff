"""Any scikit-learn regressor, as a regressor for continuation values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.training_data import training_data
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class LibrarySurface:
    fitted: Any

    def predict(self, sites: Array) -> Array:
        return np.ravel(self.fitted.predict(sites)).astype(float) if len(sites) else np.empty(0)


@dataclass(frozen=True)
class ScikitLearn:
    """Fits a clone of `estimator`. A `random_state` left at None is fixed, so that a seed repeats a solve."""

    estimator: Any

    def __post_init__(self) -> None:
        from sklearn.base import is_classifier

        methods = all(hasattr(self.estimator, name) for name in ("fit", "predict", "get_params"))
        tagged = hasattr(self.estimator, "__sklearn_tags__")
        if isinstance(self.estimator, type) or not methods or (tagged and is_classifier(self.estimator)):
            raise InputError(
                f"ScikitLearn needs an instance of a scikit-learn regressor, such as Ridge(); got {self.estimator!r}"
            )

    def design(self, dim: int) -> Design:
        return Sobol(2_048, replicates=16, noise="common")

    def fit(self, sites: Array, targets: Array) -> LibrarySurface:
        from sklearn.base import clone

        fitted = clone(self.estimator)
        settings = fitted.get_params().items()
        unset = [key for key, value in settings if key.split("__")[-1] == "random_state" and value is None]
        fitted.set_params(**dict.fromkeys(unset, 0))
        fitted.fit(*training_data(sites, targets))
        return LibrarySurface(fitted)
