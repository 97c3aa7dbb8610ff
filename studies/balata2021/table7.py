"""Table 7: margins of error at three levels of confidence."""

from rmcpc.admissible import Confidence
from studies.balata2021.case_runs import METHODS, Setting, compare
from studies.balata2021.published_tables import SPREADS, published, variant_rows, write_table
from studies.harness import Study

LEVELS = (0.9, 0.99, 0.9995)
MEASURES = ("cost", "w_freq", "w_rlzd")
PUBLISHED = {
    "LR": [(26.74, 0.090, 0.034), (26.87, 0.085, 0.032), (27.04, 0.085, 0.026)],
    "GPR": [(27.34, 0.012, 0.055), (28.06, 0.007, 0.037), (28.06, 0.005, 0.029)],
    "SVM": [(27.35, 4.975, 1.732), (29.20, 3.481, 1.117), (29.72, 3.395, 1.088)],
    "QR": [(27.20, 5.373, 0.793), (27.18, 4.880, 0.676), (27.04, 4.409, 0.591)],
    "CTE": [(27.93, 7.158, 1.153), (28.31, 6.766, 0.888), (28.61, 6.163, 0.714)],
    "EP": [(26.78, 7.990, 1.497), (27.17, 7.629, 1.183), (27.96, 7.102, 0.956)],
}


def run(study: Study) -> None:
    setting, levels = Setting.of(study), LEVELS[-1:] if study.quick else LEVELS
    margins = {"none": None} | {str(rho): Confidence(rho) for rho in levels}
    estimators = {
        f"{name}, {rho}": METHODS[name](margin=margins[rho]) for name in PUBLISHED for rho in margins
    }
    found = variant_rows(compare(study, setting, estimators, seeds=3), "rho", "none")
    rows = [
        row | published(PUBLISHED[name][LEVELS.index(float(rho))], MEASURES)
        for (name, rho), row in found.items()
        if rho != "none"
    ]
    note = (
        f"p = 5%, with the paper's regressor and levels of output. {setting.note} Each confidence `rho` is "
        "one-sided. The extra cost is over the same method with no margin, and its error includes that of training."
    )
    write_table(study, rows, ["method", "rho"], (*MEASURES, *SPREADS, "extra", "above_1.05p"), note)
