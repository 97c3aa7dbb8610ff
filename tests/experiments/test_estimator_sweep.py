import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

import rmcpc
from rmcpc import FitWarning, InputError, compare_estimators
from rmcpc.admissible import Adaptive, Exact, FixedMargin, Logistic
from rmcpc.experiments.finished_runs import FinishedRuns

COVER = stats.norm.ppf(0.95)
FITS, INTERRUPTED = [], set()


class Stock(rmcpc.Problem):
    """Stock and order must cover a demand of N(5, 1), and nothing keeps. An order costs `price` a unit."""

    n_steps, noise_dim, initial_state, p = 2, 1, [0.0], 0.05
    states = {"stock": rmcpc.Interval(0, 1)}
    controls = {"order": rmcpc.Interval(0, 10)}

    def __init__(self, price=1.0):
        self.price = price

    def step(self, n, x, u, z):
        return rmcpc.Step(0 * x, self.price * u[:, 0] + z[:, 0], 5 + z[:, 0] - x[:, 0] - u[:, 0])


EXACT = Exact(Stock(), lambda n, x, u: stats.norm.sf(x[:, 0] + u[:, 0] - 5))


@dataclass
class Cover:
    """A user's estimator that asks for this much above the mean demand, and logs its fits."""

    spare: float

    def fit(self, task):
        FITS.append(self.spare)
        if self.spare in INTERRUPTED:
            INTERRUPTED.clear()
            raise KeyboardInterrupt
        task.sample(np.zeros((100, task.dim)))
        return self

    def score(self, sites):
        return 5 + self.spare - sites @ [1, 10]


class Broken:
    def fit(self, task):
        raise RuntimeError("=no\nluck")


def sweep(estimators, problem=None, **settings):
    settings = {"seeds": [0], "reference": EXACT, "n_paths": 200} | settings
    return compare_estimators(problem or Stock(), estimators, **settings)


def test_the_measures_are_those_of_the_closed_form():
    study = sweep({"exact": EXACT, "short": Cover(1.0), "long": Cover(2.0)}, n_paths=4_000)
    rows = study.to_frame().set_index("estimator")
    assert rows["w_freq"].tolist() == [0, 1, 0]
    assert rows.loc["short", "w_avm"] == pytest.approx(COVER - 1, abs=1e-3)
    assert (np.abs(rows["w_rlzd"] - stats.norm.sf([COVER, 1, 2])) < 4 * rows["w_rlzd_se"]).all()
    assert abs(rows.loc["long", "cost"] - 14) < 4 * rows.loc["long", "cost_se"]
    # Only on common paths does the noise in the cost cancel.
    assert study.difference("long", "short") == pytest.approx((2, 0), abs=1e-4)


@pytest.fixture(scope="module")
def study():
    estimators = {"LR": Logistic(), "library": LogisticRegression(), "ours": Adaptive()}
    return sweep(estimators, budgets=[10_000, 20_000], seeds=range(2), reference=None)


def test_a_row_a_run_within_its_budget(study):
    frame = study.to_frame()
    assert " ".join(frame.columns[:10]) == (
        "estimator budget seed simulations seconds cost cost_se w_freq w_avm w_rlzd"
    )
    assert len(frame.drop_duplicates(["estimator", "budget", "seed"])) == len(frame) == 12
    assert (frame["simulations"] <= frame["budget"]).all() and frame.iloc[:, 3:10].notna().all(axis=None)
    policy = rmcpc.solve(Stock(), Logistic(budget=20_000), seed=1, verify=False)
    assert frame["cost"][3] == pytest.approx(rmcpc.evaluate(Stock(), policy, 200, study.seed).cost)


def test_the_summary_and_its_tables(study):
    frame, summary = study.to_frame(), study.summary()
    assert summary[["estimator", "budget", "runs"]].to_numpy()[1].tolist() == ["LR", 20_000, 2]
    one, other = frame["cost"][2:4]
    assert summary["cost"][1] == pytest.approx((one + other) / 2)
    assert summary["cost_spread"][1] == pytest.approx(abs(one - other) / np.sqrt(2))
    for text in (study.to_latex(), repr(study), study._repr_html_()):
        assert f"{(one + other) / 2:.3f}" in text and text.count("20,000") >= 3
    # A gap is the same on every path here, so all of its error is the training seeds'.
    gaps = frame["cost"][2:4].to_numpy() - frame["cost"][10:].to_numpy()
    assert study.difference("LR", "ours") == pytest.approx((gaps.mean(), np.ptp(gaps) / 2))


def test_workers_change_nothing(study):
    again = sweep({"LR": Logistic()}, budgets=20_000, seeds=range(2), reference=None, n_jobs=2)
    assert np.array_equal(again.costs("LR"), study.costs("LR"))


def test_a_failed_run_is_a_row_with_its_reason_and_users_text_stays_text():
    estimators = {"=a_<b>": Broken(), "ours": Adaptive(), "greedy": Cover(2.0)}
    with pytest.warns(FitWarning, match="failed in 1 run: RuntimeError: =no luck"):
        study = sweep(estimators, budgets=[50])
    frame = study.to_frame()
    assert frame["cost"].isna().tolist() == [True, True, False]
    assert "budget" in frame["error"][1] and "more than its budget" in frame["warnings"][2]
    assert study.summary()["failed"].tolist() == [1, 1, 0]
    assert "a_<b>" not in study._repr_html_() and r"a\_" in study.to_latex() and "\n'=a_" in study.to_csv()
    with pytest.raises(InputError, match="no run of 'ours' and 'greedy' finished"):
        study.difference("ours", "greedy")


def test_a_sweep_resumes_and_never_takes_a_run_of_other_settings(tmp_path):
    def fits(estimators, **settings):
        FITS.clear()
        return sweep(estimators, folder=tmp_path, **settings).to_frame(), list(FITS)

    both = {"a": Cover(1.0), "b": Cover(2.0)}
    INTERRUPTED.add(2.0)
    with pytest.raises(KeyboardInterrupt):
        fits(both)
    first, made = fits(both)
    assert made == [2.0]
    again, made = fits(both)
    assert made == []
    pd.testing.assert_frame_equal(first, again)
    for file in tmp_path.iterdir():
        file.write_text(file.read_text()[:50])
    assert fits(both)[1] == [1.0, 2.0]
    assert fits({"a": Cover(1.5)})[1] == [1.5]
    stricter = Exact(Stock(), lambda n, x, u: stats.norm.sf(x[:, 0] + u[:, 0] - 6))
    for change in ({"problem": Stock(1.01)}, {"n_paths": 100}, {"seed": 1}, {"reference": stricter}):
        assert fits({"a": Cover(1.0)}, **change)[1] == [1.0]


def test_problems_that_differ_only_in_a_start_or_a_discount_share_no_run(tmp_path):
    started = Stock()
    started.initial_state = [0.5]
    problems = [Stock(), started, *(rmcpc.Endless(Stock(), discount=each) for each in (0.9, 0.9001))]
    assert len({FinishedRuns(tmp_path, {"problem": each}, [0]).paths[0] for each in problems}) == 4


def test_a_run_has_the_same_name_in_another_process(tmp_path):
    code = """
from sklearn.ensemble import RandomForestClassifier
import rmcpc
from rmcpc.experiments.finished_runs import FinishedRuns
class Mine:
    names = {"a", "b", "c"}
    def fit(self, task): return self
shared = {"problem": rmcpc.problems.Dam(), "solver": lambda *given: rmcpc.solve(*given)}
each = [Mine(), *(rmcpc.admissible.Classifier(RandomForestClassifier(n)) for n in (10, 11))]
names = [path.name for path in FinishedRuns(".", shared, each).paths]
"""
    here = {"__name__": "__main__"}
    exec(code, here)
    there = subprocess.check_output([sys.executable, "-c", f"{code}print(*names)"], text=True).split()
    assert there == here["names"] and len(set(there)) == 3


def test_a_solver_and_measures_of_ones_own():
    study = sweep(
        {"LR": Logistic(budget=1_000, margin=FixedMargin(0.01))},
        solver=lambda problem, learned, seed: lambda n, x: np.full((len(x), 1), 8.0),
        measures=lambda audit: {"order": audit.report.paths.controls.mean()},
    )
    assert study.summary()[["order", "simulations"]].to_numpy().tolist() == [[8, 1_000]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimators": [Logistic()]}, "dict by name"),
        ({"estimators": {"LR": Logistic}}, "'LR'.*must be an estimator"),
        ({"seeds": 5}, r"range\(5\)"),
        ({"seeds": [1, 1]}, "different"),
        ({"seeds": range(10**12)}, "at most 100,000"),
        ({"budgets": []}, "one or more"),
        ({"budgets": [0]}, "each of budgets"),
        ({"n_paths": 1}, "n_paths"),
        ({"n_paths": 10**10}, "n_paths"),
        ({"reference": "gold"}, "reference must be"),
        ({"solver": "solve"}, "solver must be"),
        ({"folder": __file__}, "cannot write"),
    ],
)
def test_slips_are_refused_before_any_run(settings, message):
    FITS.clear()
    with pytest.raises(InputError, match=message):
        sweep(**{"estimators": {"a": Cover(1.0)}} | settings)
    assert not FITS
