"""Table 3: the seven estimators against the gold standard, on the stationary microgrid."""

from dataclasses import replace

from studies.balata2021.case_runs import METHODS, OURS, Setting, compare, optimum, over_seeds
from studies.balata2021.published_tables import MEASURES, SPREADS, gap, published, write_table
from studies.harness import Study

PUBLISHED = {
    "GS": (26.79, 0.00, 0.00, 0.37),
    "LR": (26.83, 0.09, 0.82, 0.03, -125, 8.69),
    "GPR": (26.89, 0.53, 0.16, 0.11, -98, 8.10),
    "PF": (26.79, 1.36, 0.27, 0.21, -69, 8.51),
    "SVM": (26.68, 5.26, 0.55, 1.83, 388, 9.67),
    "QR": (27.04, 5.95, 0.33, 0.98, 145, 9.49),
    "CTE": (26.99, 7.79, 0.43, 1.63, 320, 9.93),
    "EP": (26.36, 8.39, 0.49, 1.98, 403, 10.45),
}
SHOWN = (*MEASURES, *SPREADS, "gap", "above_1.05p", "set_simulations", "seconds")


def run(study: Study) -> None:
    # Even a quick run keeps the whole horizon, so that its costs compare with the paper's.
    setting = replace(Setting.of(study), n_steps=192)
    estimators = {"GS": "GS"} | {name: method() for name, method in METHODS.items()} | OURS
    comparison = compare(study, setting, estimators, seeds=5)
    best, optimal = optimum(study, setting)
    rows = [
        row | gap(comparison.costs(row["method"]), optimal) | published(PUBLISHED.get(row["method"], ()))
        for row in over_seeds(comparison)
    ]
    note = (
        f"p = 5%. {setting.note} GS to EP use the paper's regressor and levels of output; GS's time leaves out "
        "its set. `Adaptive` has 10⁵ simulations and `default` has no budget; both use the default regressor. "
        "`optimum` is a fine-grid dynamic program. A policy that breaks the constraint can cost less than it."
    )
    write_table(study, [*rows, {"method": "optimum", **best}], ["method"], SHOWN, note)
