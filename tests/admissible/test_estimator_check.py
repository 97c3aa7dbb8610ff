import numpy as np
import pytest

from rmcpc import InputError, regressors
from rmcpc.admissible import check_estimator


class Quantile:
    """A sound estimator, which each case below spoils in one way."""

    def fit(self, task):
        fitted = type(self)()
        fitted.plane = self.plane_of(task, task.rng)
        return fitted

    def plane_of(self, task, rng):
        sites = rng.random((200, task.dim))
        return regressors.Polynomial(1).fit(sites, np.quantile(task.sample(sites, 100), 0.95, axis=1))

    def score(self, sites):
        return self.plane.predict(sites)


def refit_in_place(self, task):
    self.plane = self.plane_of(task, task.rng)
    return self


def unseeded(self, task, rng):
    return Quantile().plane_of(task, np.random.default_rng())


@pytest.mark.parametrize(
    ("spoiled", "message"),
    [
        ({"fit": lambda self, task: None}, "must return an object"),
        ({"fit": refit_in_place}, "new object"),
        ({"plane_of": unseeded}, "task.rng"),
        ({"score": lambda self, sites: -self.plane.predict(sites)}, "admits 100%"),
        ({"score": lambda self, sites: np.ones(len(sites))}, "refuses 100%"),
        ({"score": lambda self, sites: np.where(self.plane.predict(sites) > 0, np.inf, 0)}, "infinity"),
        ({"probability": lambda self, sites: self.score(sites)}, "between 0 and 1"),
        ({"probability": lambda self, sites: 1.0 * (self.score(sites) < 0)}, "chance of failure"),
    ],
)
def test_the_check_names_an_estimators_fault(spoiled, message):
    with pytest.raises(InputError, match=f"Mine.*{message}"):
        check_estimator(type("Mine", (Quantile,), spoiled)())
