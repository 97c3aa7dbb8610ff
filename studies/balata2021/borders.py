"""Table 3's local estimators on the paper's plain Sobol design, and on ours, which has sites on the faces."""

from dataclasses import replace

from studies.balata2021.case_runs import METHODS, Case, Setting, run_cases
from studies.balata2021.published_tables import MEASURES, published, write_table
from studies.balata2021.table3 import PUBLISHED
from studies.harness import Study

LOCAL = ("GPR", "PF", "SVM", "CTE", "EP")


def run(study: Study) -> None:
    setting, cases = Setting.of(study), {}
    for name in LOCAL[-2:] if study.quick else LOCAL:
        usual = METHODS[name]()
        cases[name, "plain"] = Case(setting, replace(usual, design=replace(usual.design, border=0)))
        cases[name, "bordered"] = Case(setting, usual)
    rows = [
        {"method": name, "design": design, **outcome.figures, **published(PUBLISHED[name])}
        for (name, design), outcome in zip(cases, run_cases(study, list(cases.values())), strict=True)
    ]
    note = (
        f"p = 5%, with the paper's regressor and one training seed. {setting.note} The bordered design, which "
        "these estimators use by default, moves 5% of the sites onto each face of the box, such as the empty battery."
    )
    write_table(study, rows, ["method", "design"], (*MEASURES[:2], "near_empty", *MEASURES[2:5]), note)
