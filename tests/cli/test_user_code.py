import json
import sys

import pytest
from scipy.stats import norm

from rmcpc.cli import main

MODEL = """
from dataclasses import dataclass
import numpy as np
import rmcpc
from beside import HOLDING

class Stock(rmcpc.Problem):
    n_steps, noise_dim, initial_state, p, mean = 2, 1, [0.0], 0.05, 5
    states, controls = {"stock": rmcpc.Interval(-5, 20)}, {"order": rmcpc.Interval(0, 12)}

    def step(self, n, x, u, z):
        stock = x + u - (self.mean + z)
        return rmcpc.Step(stock, u[:, 0] + HOLDING * np.maximum(stock[:, 0], 0), -stock[:, 0])

class Derived(Stock):
    weeks = 1
    def __init__(self):
        self.mean = 2 * self.weeks

@dataclass
class Needy(Stock):
    size: float
    def __post_init__(self):
        self.mean = 12 / self.size

def made(mean=3):
    return Needy(12 / mean)

ready, number = Stock(), 3

def generous(n, x):
    return np.clip(9 - x, 0, 12)

def reckless(n, x):
    return np.clip(5 - x, 0, 12)

if __name__ == "__main__":
    raise SystemExit("a script's own work must not run")
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    (tmp_path / "random.py").write_text(MODEL)
    (tmp_path / "beside.py").write_text("HOLDING = 0.1\n")
    (tmp_path / "broken.py").write_text("import rmcpc\nrmcpc.Interval(0, 1 / 0)\n")
    (tmp_path / "unfinished.py").write_text("class Stock(\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [each for each in sys.path if each])

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return json.loads(printed.out) if "--json" in line else printed.err if code else printed.out

    return run


@pytest.mark.parametrize(
    ("problem", "mean"),
    [
        ("random.py:Stock --set mean=4", 4),
        ("random.py:Derived --set weeks=3", 6),
        ("random.py:Needy --set size=4", 3),
        ("random.py:made --set mean=2", 2),
        ("random.py:ready --set mean=7", 7),
    ],
)
def test_a_setting_reaches_the_problem(run, problem, mean):
    order = run(f"decide {problem} --state 0 --json")["control"]["order"]
    assert order == pytest.approx(mean + norm.ppf(0.95), abs=0.1)


def test_a_saved_policy_runs_only_the_code_that_is_named(run):
    solved = run("solve random.py:Stock --set mean=4 --save stock.rmcpc --paths 200 --seed 1 --json")
    assert solved["settings"]["mean"] == 4
    assert "--problem FILE.py:CLASS" in run("evaluate stock.rmcpc", code=2)
    assert "stock.rmcpc" in run("evaluate stock.rmcpc --problem random.py:Stock", code=2)
    named = "stock.rmcpc --problem random.py:Stock --set mean=4"
    assert run(f"evaluate {named} --paths 200 --seed 1 --json")["cost"] == solved["cost"]
    assert "maps.html" in run(f"plot {named}")


def test_a_cheaper_rule_that_breaks_the_promise_does_not_win(run):
    rules = "--policy random.py:generous --policy random.py:reckless"
    result = run(f"compare random.py:Stock {rules} --paths 100 --seed 0 --json")
    solved, generous, reckless = result["policies"]
    assert reckless["cost"] < solved["cost"] < generous["cost"]
    assert (reckless["breach_rate"], result["winner"], result["bound"]) == (1, "regression", None)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve absent.py:Stock", "no file absent.py"),
        ("solve random.py:Stok", "random.py:Stock"),
        ("solve random.py", "defines 3 problems"),
        ("solve random.py:number", "gives a int"),
        ("solve random.py:Needy", "--set size="),
        ("solve random.py:Needy --set size=0", "ZeroDivisionError at line"),
        ("solve random.py:Stock --set maen=4", "try mean"),
        ("solve random.py:Stock --set mean", "NAME=VALUE"),
        ("solve broken.py:Stock", "line 2 of broken.py"),
        ("solve unfinished.py:Stock", "SyntaxError"),
        ("solve microgrid --set size=3", "capacity"),
        ("tune random.py:Stock", "no policy to tune"),
        ("compare random.py:Stock --policy random.py:number", "must be a function"),
    ],
)
def test_bad_input_is_one_line(run, line, message):
    (printed,) = run(line, code=2).splitlines()
    assert message in printed


def test_a_budget_of_failures_is_kept_and_reported(run):
    result = run("solve random.py:Stock --max-failures 0.02 --paths 20000 --seed 0 --json")
    assert result["failures"]["holds"] and result["failures"]["budget"] == 0.02
    assert 0.01 < result["any_failure_rate"] < 0.02 + 4 * result["any_failure_se"]


def test_the_gap_and_the_certificate_are_printed_and_reported(run, tmp_path):
    printed = run("solve random.py:Stock --bound --paths 200 --seed 0 --out report")
    for text in printed, (tmp_path / "report" / "report.html").read_text():
        assert "% of the best possible" in text and "holds; at most" in text
    safety = norm.ppf(0.95)
    optimum = 10 + safety + 2 * 0.1 * (safety * 0.95 + norm.pdf(safety))
    bound = json.loads((tmp_path / "report" / "result.json").read_text())["bound"]
    assert 0.98 * optimum < bound["value"] < optimum + 4 * bound["se"]
