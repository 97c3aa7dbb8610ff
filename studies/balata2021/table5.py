"""Table 5: the estimators on a microgrid with a daily solar cycle."""

from studies.balata2021.case_runs import METHODS, OURS, Setting, compare, over_seeds
from studies.balata2021.published_tables import MEASURES, SPREADS, published, write_table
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
    setting = Setting.of(study, seasonal=True)
    estimators = {"GS": "GS"} | {name: method() for name, method in METHODS.items()} | OURS
    comparison = compare(study, setting, estimators, seeds=5 if study.full else 2)
    rows = [row | published(PUBLISHED.get(row["method"], ())) for row in over_seeds(comparison)]
    note = (
        f"p = 5%. {setting.note} The paper's demand profile is not published, so `Microgrid.seasonal()` stands in "
        "for it, and the rows compare in pattern only. GS to EP use the paper's regressor and levels of output; "
        "GS's time leaves out its set. `Adaptive` has 10⁵ simulations for each distinct step and `default` has no "
        "budget; both use the default regressor."
    )
    write_table(
        study, rows, ["method"], (*MEASURES, *SPREADS, "above_1.05p", "set_simulations", "seconds"), note
    )
