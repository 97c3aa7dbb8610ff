"""Table 3: the seven estimators against the gold standard, on the stationary microgrid."""

from dataclasses import replace

from rmcpc.admissible import Adaptive
from studies.balata2021.case_runs import METHODS, Case, Setting, over_seeds, run_cases, run_repeated
from studies.balata2021.published_tables import MEASURES, paired, published, write_table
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
SHOWN = (
    "cost",
    "cost_mean",
    "cost_spread",
    "gap",
    "w_freq",
    "w_freq_mean",
    *MEASURES[2:],
    "above_1.05p",
    "set_simulations",
    "seconds",
)


def run(study: Study) -> None:
    # Even a quick run keeps the whole horizon, so that its costs compare with the paper's.
    setting, seeds = replace(Setting.of(study), n_steps=192), 1 if study.quick else 5
    cases = {
        "GS": Case(setting, "GS"),
        **{name: Case(setting, method()) for name, method in METHODS.items()},
        "Adaptive": Case(setting, Adaptive(budget=100_000), paper_regressor=False),
        "default": Case(setting, Adaptive(), paper_regressor=False),
    }
    (optimum,) = run_cases(study, [Case(setting, "optimum")])
    rows = [
        {
            "method": name,
            **over_seeds(runs),
            **paired("gap", runs[0], optimum),
            **published(PUBLISHED.get(name, ())),
        }
        for name, runs in run_repeated(study, cases, seeds).items()
    ]
    rows.append({"method": "optimum", **optimum.figures})
    note = (
        f"p = 5%. {setting.note} Training seeds: {seeds}. Each row is the first; the spread is their standard "
        "deviation, and the time to learn and solve is their median. GS to EP use the paper's regressor. "
        "`Adaptive` has 10⁵ simulations and the default regressor, `default` is `rmcpc.solve` with no "
        "settings, and `optimum` is a fine-grid dynamic program. A policy that breaks the constraint can "
        "cost less than the optimum."
    )
    write_table(study, rows, ["method"], SHOWN, note)
