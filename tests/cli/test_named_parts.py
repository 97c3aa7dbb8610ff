import pytest

import rmcpc
from rmcpc.cli.named_parts import ESTIMATORS, REGRESSORS, estimator_named, regressor_named


@pytest.mark.parametrize(
    ("package", "names", "named"),
    [(rmcpc.admissible, ESTIMATORS, estimator_named), (rmcpc.regressors, REGRESSORS, regressor_named)],
)
def test_every_part_that_needs_no_argument_has_a_short_name(package, names, named):
    parts = {name for name in package.__all__ if hasattr(getattr(package, name), "fit")}
    others = {"Estimator", "Regressor", "ScikitLearn", "CensoredGaussian", "Classifier", "Exact"}
    assert {type(named(name)).__name__ for name in names} == parts - others
    assert named(None) is None


@pytest.mark.parametrize("name", ["gaussian-process", "gaussian_process", "GaussianProcess"])
def test_spelling_is_forgiving(name):
    assert estimator_named(name) == rmcpc.admissible.GaussianProcess()


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(rmcpc.InputError, match="--regressor must be one of interpolation, spline"):
        regressor_named("magic")
