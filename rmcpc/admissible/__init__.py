"""Estimators of the admissible set: the controls whose chance of failing is below p."""

from rmcpc.core.lazy import lazy_names

_HOMES = {
    "Estimator": "protocol",
    "RiskModel": "protocol",
    "RiskTask": "protocol",
    "AdmissibleSet": "learned",
    "learn": "learning",
    "Adaptive": "adaptive",
    "GoldStandard": "adaptive",
    "Logistic": "logistic",
    "KernelLogistic": "logistic",
    "FixedMargin": "margins",
    "Confidence": "margins",
    "NoFailures": "margins",
    "GaussianProcess": "smoothed",
    "ParametricDensity": "smoothed",
    "EmpiricalQuantile": "smoothed",
    "TailExpectation": "smoothed",
    "CensoredGaussian": "families",
    "SupportVector": "support_vector",
    "NestedMonteCarlo": "nested",
    "InterpolatedMonteCarlo": "nested",
    "QuantileRegression": "quantile_regression",
    "BorderedSobol": "bordered",
    "check_estimator": "conformance",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
