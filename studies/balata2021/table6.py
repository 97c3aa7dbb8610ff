"""Table 6: the support vector machine at budgets from 10⁵ to 10⁸."""

import pandas as pd

from rmcpc.admissible import SupportVector
from rmcpc.designs import BorderedSobol
from studies.balata2021.case_runs import Case, Setting, run_cases
from studies.balata2021.published_tables import MEASURES, published, write_table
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


def runs_at(study: Study, budget: int) -> int:
    return {10**5: 2, 10**7: 1}.get(budget, 0) if study.quick else 10


def run(study: Study) -> None:
    plan = [(p, budget, repeat) for p, budget in PUBLISHED for repeat in range(runs_at(study, budget))]
    cases = [
        Case(Setting.of(study, p), SupportVector(design=DESIGNS[budget]), repeat=repeat)
        for p, budget, repeat in plan
    ]
    figures = pd.DataFrame([outcome.figures for outcome in run_cases(study, cases)])
    figures[["p", "budget"]] = [(p, budget) for p, budget, _ in plan]

    rows = []
    for (p, budget), runs in figures.groupby(["p", "budget"], sort=False):
        row = {"p": p, "budget": int(budget), "runs": len(runs)}
        row |= runs[[*MEASURES, "t_binding_clustered", "set_simulations", "seconds"]].mean().to_dict()
        for measure in MEASURES:
            if f"{measure}_se" in runs:
                # The runs share their paths, so that error does not average out; the training error does.
                training = runs[measure].var() / len(runs) if len(runs) > 1 else 0
                row[f"{measure}_se"] = (runs[f"{measure}_se"].mean() ** 2 + training) ** 0.5
        row |= {"cost_spread": runs["cost"].std(), "w_freq_spread": runs["w_freq"].std()}
        rows.append(row | published(PUBLISHED[p, budget]))
    note = (
        f"Means over `runs` training seeds, with the paper's regressor. {Setting.of(study).note} The budget is for "
        "each of the two pieces of the control set. The standard errors include the error of training."
    )
    write_table(study, rows, ["p", "budget", "runs"], (*MEASURES, "w_freq_spread", "seconds"), note)
