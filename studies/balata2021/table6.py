"""Table 6: the support vector machine at budgets from 10⁵ to 10⁸."""

from rmcpc.admissible import SupportVector
from rmcpc.designs import BorderedSobol
from studies.balata2021.case_runs import Setting, compare, over_seeds
from studies.balata2021.published_tables import MEASURES, SPREADS, published, write_table
from studies.harness import Study

DESIGNS = {
    10**5: BorderedSobol(1_000, replicates=100),
    10**6: BorderedSobol(2_000, replicates=500),
    10**7: BorderedSobol(5_000, replicates=2_000),
    10**8: BorderedSobol(10_000, replicates=10_000),
}
PUBLISHED = {
    (0.05, 10**5): (26.38, 5.93, 0.78, 2.80, 665, 9.73),
    (0.05, 10**6): (26.55, 5.28, 0.55, 1.84, 386, 9.77),
    (0.05, 10**7): (26.68, 4.96, 0.53, 1.64, 330, 9.75),
    (0.05, 10**8): (26.79, 1.50, 0.27, 0.30, -51, 9.22),
    (0.01, 10**5): (28.32, 6.63, 0.93, 2.43, 1460, 9.87),
    (0.01, 10**6): (28.26, 5.17, 0.66, 1.09, 631, 9.56),
    (0.01, 10**7): (28.52, 0.55, 0.24, 0.03, -39, 8.78),
    (0.01, 10**8): (28.41, 0.15, 0.22, 0.01, -51, 8.82),
}


def run(study: Study) -> None:
    budgets, rows = [10**5, 10**7] if study.quick else list(DESIGNS), []
    for p in (0.05, 0.01):
        estimators = {f"{budget:,}": SupportVector(design=DESIGNS[budget]) for budget in budgets}
        comparison = compare(study, Setting.of(study, p), estimators, seeds=10 if study.full else 3)
        rows += [
            row | {"method": "SVM", "p": p, "budget": budget} | published(PUBLISHED[p, budget])
            for budget, row in zip(budgets, over_seeds(comparison), strict=True)
        ]
    note = (
        f"With the paper's regressor and levels of output. {Setting.of(study).note} The budget is for each of the "
        "two pieces of the control set, as in the paper."
    )
    write_table(study, rows, ["p", "budget"], (*MEASURES, *SPREADS, "seconds"), note)
