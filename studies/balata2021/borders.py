"""Table 3's local estimators on the paper's plain Sobol design, and on ours, which has sites on the faces."""

from dataclasses import replace

from studies.balata2021.case_runs import METHODS, Setting, compare
from studies.balata2021.published_tables import MEASURES, SPREADS, published, variant_rows, write_table
from studies.balata2021.table3 import PUBLISHED
from studies.harness import Study

LOCAL = ("GPR", "PF", "SVM", "CTE", "EP")


def run(study: Study) -> None:
    setting, estimators = Setting.of(study), {}
    for name in LOCAL[-2:] if study.quick else LOCAL:
        usual = METHODS[name]()
        estimators[f"{name}, plain"] = replace(usual, design=replace(usual.design, border=0))
        estimators[f"{name}, bordered"] = usual
    found = variant_rows(compare(study, setting, estimators, seeds=2), "design", "plain")
    rows = [row | published(PUBLISHED[name]) for (name, _), row in found.items()]
    note = (
        f"p = 5%, with the paper's regressor and levels of output. {setting.note} The bordered design, which these "
        "estimators use by default, moves 5% of the sites onto each face of the box, such as the empty battery."
    )
    write_table(study, rows, ["method", "design"], (*MEASURES[:5], *SPREADS, "near_empty"), note)
