import json

import pandas as pd
import pytest

import rmcpc
from rmcpc.cli import main


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_compare_storage_agrees_with_evaluate(capsys, tmp_path):
    policies = ("--policy", "untuned", "--policy", "static", "--policy", "constant")
    options = ("--paths", 300, "--budget", 400, "--seed", 2, "--json", "--out", tmp_path)
    assert run("compare", "storage", *policies, *options) == 0
    result = json.loads(capsys.readouterr().out)
    untuned, static, constant = result["policies"]
    problem = rmcpc.problems.Storage()
    assert untuned["cost"] == pytest.approx(
        rmcpc.evaluate(problem, rmcpc.cfa.Lookahead(problem), 300, 2).cost
    )
    assert untuned["above_bound"] == pytest.approx(5087, abs=4 * untuned["above_bound_se"])
    assert constant["difference"] < 0 < static["difference"]
    assert result["winner"] == "constant"
    assert list(pd.read_csv(tmp_path / "compare.csv").cost) == pytest.approx(
        [row["cost"] for row in result["policies"]]
    )


def test_compare_microgrid_prints_the_risk(capsys):
    assert (
        run("compare", "microgrid", "--policy", "load-following", "--paths", 50, "--budget", 200, "--seed", 0)
        == 0
    )
    header, row, *rest = capsys.readouterr().out.splitlines()
    assert "failed steps" in header and "on average" in row
    assert rest[-1] == "cheapest: load-following"


def test_tune_saves_the_policy_that_it_reports(capsys, tmp_path):
    file, options = tmp_path / "policy.rmcpc", ("--budget", 600, "--paths", 300, "--seed", 0, "--json")
    assert run("tune", "storage", "--policy", "constant", "--method", "grid", "--save", file, *options) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["theta"] == pytest.approx([0.74], abs=0.15)
    assert result["gain"] > 10 * result["gain_se"]
    assert rmcpc.load(file).theta == pytest.approx(result["theta"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("compare", "battery"), "storage"),
        (("compare", "storage", "--policy", "best"), "untuned"),
        (("compare", "storage", "--paths", 0), "at least 2"),
        (("compare", "microgrid", "--forecast-error", 0.1), "storage problem only"),
        (("tune", "storage", "--theta", "1,1"), "23 values"),
        (("tune", "storage", "--theta", "one"), "commas"),
        (("tune", "microgrid", "--method", "adam"), "sang"),
    ],
)
def test_bad_input_is_one_line(capsys, arguments, message):
    assert run(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
