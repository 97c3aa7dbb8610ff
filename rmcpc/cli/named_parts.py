"""From the short names that `--admissible` and `--regressor` take to the parts, with their defaults."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import rmcpc

if TYPE_CHECKING:
    from rmcpc.admissible.protocol import Estimator
    from rmcpc.regressors.protocol import Regressor

# Classes are given by name, so that `--help` loads none of them.
ESTIMATORS = {
    "adaptive": "Adaptive",
    "logistic": "Logistic",
    "kernel-logistic": "KernelLogistic",
    "gaussian-process": "GaussianProcess",
    "parametric-density": "ParametricDensity",
    "empirical-quantile": "EmpiricalQuantile",
    "tail-expectation": "TailExpectation",
    "support-vector": "SupportVector",
    "quantile-regression": "QuantileRegression",
    "nested-monte-carlo": "NestedMonteCarlo",
    "interpolated-monte-carlo": "InterpolatedMonteCarlo",
    "gold-standard": "GoldStandard",
}
REGRESSORS = {
    "interpolation": "Interpolation",
    "spline": "Spline",
    "bends": "Bends",
    "piecewise": "Piecewise",
    "polynomial": "Polynomial",
    "gaussian-process": "GaussianProcess",
    "local-polynomial": "LocalPolynomial",
    "local-linear": "LocalLinear",
}

EstimatorName = Annotated[
    str | None,
    Option("--admissible", metavar="NAME", help=f"Estimator of the admissible set: {', '.join(ESTIMATORS)}."),
]
RegressorName = Annotated[
    str | None,
    Option(
        "--regressor", metavar="NAME", help=f"Regressor for continuation values: {', '.join(REGRESSORS)}."
    ),
]


def estimator_named(name: str | None) -> "Estimator | None":
    """None stays None, which leaves the choice to `solve`."""
    if name is None:
        return None
    return getattr(rmcpc.admissible, _class_name("--admissible", name, ESTIMATORS))()


def regressor_named(name: str | None) -> "Regressor | None":
    if name is None:
        return None
    return getattr(rmcpc.regressors, _class_name("--regressor", name, REGRESSORS))()


def _class_name(option: str, name: str, classes: dict[str, str]) -> str:
    """The class's own name serves too, in any case."""
    from rmcpc.runtime.checks import choice

    by_class = {value.lower(): value for value in classes.values()}
    plain = name.lower().replace("-", "").replace("_", "")
    return by_class.get(plain) or classes[choice(option, name, classes)]
