"""Table 4: what a margin of error costs, and how much safety it buys."""

from typing import Any

from rmcpc.admissible import Confidence, FixedMargin
from studies.balata2021.case_runs import METHODS, Setting, compare
from studies.balata2021.published_tables import SPREADS, published, variant_rows, write_table
from studies.harness import Study

# The paper's "95%" adds 1.96 standard errors.
MARGINS = {"none": None, "1.96 standard errors": Confidence(0.975), "fixed 4%": FixedMargin(0.04)}
MEASURES = ("cost", "w_freq", "t_binding")
PUBLISHED: dict[str, list[tuple[float, ...] | None]] = {
    "LR": [(26.83, 0.09, -125), (26.95, 0.08, -124), (27.86, 0.04, -112)],
    "GPR": [(26.89, 0.53, -98), (28.00, 0.01, -110), (28.12, 0.00, -107)],
    "PF": [(26.79, 1.36, -69), None, (27.91, 0.44, -96)],
    "SVM": [(26.68, 5.26, 388), (29.65, 3.41, 225), (29.60, 3.41, 225)],
    "QR": [(27.04, 5.95, 145), (26.89, 5.17, 72), (28.61, 0.00, -117)],
    "CTE": [(26.99, 7.79, 320), (27.36, 7.52, 274), (28.44, 6.83, 248)],
    "EP": [(26.36, 8.39, 403), (26.97, 7.78, 225), (28.13, 7.08, 283)],
}


def run(study: Study) -> None:
    setting = Setting.of(study)
    estimators: dict[str, Any] = {"GS, none": "GS"}
    printed = {("GS", "none"): published((26.79, 0), MEASURES)}
    for name, method in METHODS.items():
        for (label, margin), values in zip(MARGINS.items(), PUBLISHED[name], strict=True):
            if values:
                estimators[f"{name}, {label}"] = method(margin=margin)
                printed[name, label] = published(values, MEASURES)
    rows = variant_rows(compare(study, setting, estimators, seeds=3), "margin", "none")
    note = (
        f"p = 5%, with the paper's regressor and levels of output. {setting.note} The extra cost is over the same "
        "method with no margin, and its error includes that of training. A fitted density has no standard error, "
        "so PF has no such margin."
    )
    shown = (*MEASURES, *SPREADS, "extra", "t_binding_clustered", "above_1.05p")
    write_table(study, [row | printed[key] for key, row in rows.items()], ["method", "margin"], shown, note)
