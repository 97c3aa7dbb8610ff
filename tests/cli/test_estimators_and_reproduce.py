import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import norm

from rmcpc.cli import main

ROOT = Path(__file__).parents[2]
MODEL = """
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
import rmcpc

class Stock(rmcpc.Problem):
    n_steps, noise_dim, initial_state, p, price = 1, 1, [0.0], 0.05, 1
    states, controls = {"stock": rmcpc.Interval(0, 1)}, {"order": rmcpc.Interval(0, 10)}

    def step(self, n, x, u, z):
        return rmcpc.Step(x, self.price * u[:, 0], 5 + z[:, 0] - x[:, 0] - u[:, 0])

def risk(n, x, u):
    return norm.sf(x[:, 0] + u[:, 0] - 5)

class Needy:
    def __init__(self, size): ...
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    (tmp_path / "mine.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed.err if code else printed.out

    return run


def test_estimators_on_a_users_problem_with_a_users_risk_and_classifier(run, tmp_path):
    line = (
        "estimators mine.py:Stock --set price=2 --reference mine.py:risk --estimator mine.py:risk --estimator "
        "logistic --estimator mine.py:LogisticRegression --budget 5000 --seeds 2 --paths 50 --out T --format svg"
    )
    result = json.loads(run(f"{line} --json"))
    exact, *learned = result["summary"]
    best = 2 * (5 + norm.isf(0.05))
    assert (exact["cost"], exact["w_freq"]) == pytest.approx((best, 0), abs=3e-3)
    for row in learned:
        assert row["simulations"] == 5_000 and row["cost"] == pytest.approx(best, abs=0.6)
    assert f"{exact['cost']:.2f}" in run(line)
    # The second command took the first's runs, whose times it could not have repeated.
    seconds = pd.read_csv(tmp_path / "T" / "estimators.csv")["seconds"]
    assert seconds.tolist() == pytest.approx([row["seconds"] for row in result["runs"]], rel=1e-9)
    assert "logistic" in (tmp_path / "T" / "estimators.tex").read_text()
    assert (tmp_path / "T" / "estimators.svg").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimators mine.py:Stock --estimator lasso", "must be one of"),
        ("estimators mine.py:Stock --estimator mine.py:Needy", "needs arguments"),
        ("estimators mine.py:Stock --seeds 0", "--seeds"),
        ("estimators mine.py:Stock --out mine.py", "cannot write"),
        ("estimators mine.py:Stock --estimator logistic --budget 9 --reference mine.py:risk", "raise it to"),
        ("reproduce tabel3", "did you mean table3"),
        ("reproduce table3 --quick --full", "exclude each other"),
        ("reproduce table3 --format gif", "png, pdf, svg"),
        ("reproduce table3 --out mine.py", "cannot make the folder"),
    ],
)
def test_slips_get_one_line(run, line, message):
    (printed,) = run(line, code=2).splitlines()
    assert message in printed


def test_reproduce_runs_a_study_and_signs_it(run, tmp_path):
    run("reproduce figure5 --quick --out T --seed 3 --n-jobs 1 --format pdf")
    assert "`rmcpc reproduce figure5 --seed 3 --quick`" in (tmp_path / "T" / "figure5.md").read_text("utf-8")
    assert (tmp_path / "T" / "figure5.pdf").read_bytes().startswith(b"%PDF")


def test_a_built_package_holds_the_studies_under_its_own_name_only(tmp_path):
    pytest.importorskip("setuptools")
    shutil.copy(ROOT / "setup.py", tmp_path)
    for folder in ("rmcpc", "studies"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    subprocess.run([sys.executable, "setup.py", "-q", "build_py", "-d", "built"], cwd=tmp_path, check=True)
    assert os.listdir(tmp_path / "built") == ["rmcpc"]
    shutil.rmtree(tmp_path / "studies")
    shutil.move(tmp_path / "built" / "rmcpc" / "bundled", tmp_path / "rmcpc")
    command, settings = [sys.executable, "-m", "rmcpc", "reproduce"], os.environ | {"PYTHONPATH": ""}
    assert " min  Table 3" in subprocess.check_output(command, cwd=tmp_path, env=settings, text=True)
