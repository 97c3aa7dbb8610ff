"""Table 5: the estimators on a microgrid with a daily solar cycle."""

from rmcpc.admissible import Adaptive
from studies.balata2021.case_runs import METHODS, Case, Setting, over_seeds, run_repeated
from studies.balata2021.published_tables import MEASURES, published, write_table
from studies.harness import Study

PUBLISHED = {
    "GS": (53.38, 0, 0, 0.30),
    "LR": (53.78, 0.03, 0.79, 0.01, -301, 45.2),
    "GPR": (54.04, 1.17, 0.14, 0.19, -220, 31.0),
    "PF": (54.55, 0.02, 0.26, 0.01, -226, 25.7),
    "SVM": (40.52, 43.37, 0.91, 43.37, 5306, 46.4),
    "QR": (52.56, 42.87, 0.28, 38.41, 4772, 46.3),
    "CTE": (53.02, 21.62, 0.21, 10.43, 1079, 46.0),
    "EP": (52.82, 21.91, 0.23, 11.57, 1227, 46.1),
}


def run(study: Study) -> None:
    setting, seeds = Setting.of(study, seasonal=True), 5 if study.full else 1
    cases = {
        "GS": Case(setting, "GS"),
        **{name: Case(setting, method()) for name, method in METHODS.items()},
        "Adaptive": Case(setting, Adaptive(budget=100_000), paper_regressor=False),
        "default": Case(setting, Adaptive(), paper_regressor=False),
    }
    rows = [
        {"method": name, **over_seeds(runs), **published(PUBLISHED.get(name, ()))}
        for name, runs in run_repeated(study, cases, seeds).items()
    ]
    note = (
        f"p = 5%. {setting.note} Training seeds: {seeds}; `--full` runs five. Each row is the first. "
        "The paper's demand profile is not published, so "
        "`Microgrid.seasonal()` stands in for it, and the rows compare in pattern only. GS to EP use the "
        "paper's regressor. `Adaptive` has 10⁵ simulations for each distinct step and the default regressor; "
        "`default` is `rmcpc.solve` with no settings."
    )
    spreads = ("cost_spread", "w_freq_spread") if study.full else ()
    write_table(
        study, rows, ["method"], (*MEASURES, *spreads, "above_1.05p", "set_simulations", "seconds"), note
    )
