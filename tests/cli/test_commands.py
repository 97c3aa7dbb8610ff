import base64
import csv
import json
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rmcpc
from rmcpc.cli import main
from rmcpc.cli.report.page import Page

HOSTILE = '=<script>alert(1)</script><img src="x"> $\\bad$'
SITE = """
p = 0.05
horizon = 2
[data]
file = "meter.csv"
[load]
column = 1
[battery]
capacity = 6
[generator]
max_output = 12
"""


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


@pytest.fixture
def answer(capsys):
    """The JSON that a command prints, which must be all that it prints."""

    def answer(*arguments):
        capsys.readouterr()
        assert run(*arguments, "--json") == 0
        return json.loads(capsys.readouterr().out)

    return answer


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    noise = np.random.default_rng(0).standard_normal(24 * 60 + 2)
    load = 4 + np.convolve(noise, [0.8, 0.6, 0.4], "valid")
    pd.Series(load, pd.date_range("2024", periods=len(load), freq="h"), name=HOSTILE).to_csv(
        folder / "meter.csv"
    )
    (folder / "site.toml").write_text(SITE)
    return folder


@pytest.fixture(scope="module")
def solved(folder):
    options = (
        "--seed",
        3,
        "--paths",
        500,
        "--p",
        0.02,
        "--save",
        folder / "policy.rmcpc",
        "--out",
        folder / "out",
    )
    assert run("solve", folder / "site.toml", *options) == 0
    return json.loads((folder / "out" / "result.json").read_text())


class Elements(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_help_lists_the_commands_and_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rmcpc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"pandas", "scipy", "numba", "matplotlib", "sklearn", "highspy"}
    assert {"solve", "inspect", "calibrate", "backtest", "decide"} <= set(done.stdout.split())


def test_the_command_gives_the_librarys_numbers(folder, solved, answer):
    policy = rmcpc.load(folder / "policy.rmcpc")
    report = rmcpc.evaluate(rmcpc.data.read_site(folder / "site.toml").microgrid(p=0.02), policy, 500, seed=3)
    assert (solved["cost"], solved["cost_se"], solved["p"], solved["seed"]) == (
        report.cost,
        report.cost_se,
        0.02,
        3,
    )
    assert answer("evaluate", folder / "policy.rmcpc", "--seed", 3, "--paths", 500)["cost"] == report.cost


def test_the_papers_microgrid_by_name(answer):
    result = answer("solve", "microgrid", "--paths", 2000, "--seed", 0)
    assert result["cost"] == pytest.approx(25.70, abs=4 * result["cost_se"])


def test_the_report_stands_alone_and_keeps_names_as_text(folder, solved):
    page = Elements(folder / "out" / "report.html")
    for heading in (
        "Inputs",
        "Fit",
        "Cost",
        "Risk audit",
        "Maps",
        "Backtest",
        "tested on",
        "<script>alert(1)",
    ):
        assert heading in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe"}
    images = {
        base64.b64decode(each["src"].removeprefix("data:image/png;base64,"))
        for tag, each in page.tags
        if tag == "img"
    }
    names = "admissibility", "policy", "paths", "calibration", "backtest"
    assert images == {(folder / "out" / f"{name}.png").read_bytes() for name in names}


def test_a_csv_cell_is_never_a_formula(tmp_path):
    Page(tmp_path, "title").csv("table", [[HOSTILE, -1.5]])
    assert list(csv.reader((tmp_path / "table.csv").read_text().splitlines())) == [["'" + HOSTILE, "-1.5"]]


def test_decide(folder, solved, answer):
    file = folder / "policy.rmcpc"
    easy = answer("decide", file, "--step", 1, "--state", "0,6,0")
    assert easy["control"] == {"output": 0} and easy["risk"] < 0.01 and not easy["binds"]
    hard = answer("decide", file, "--step", 1, "--state", "running=1,demand=6", "--state", "charge=0.5")
    assert hard["control"]["output"] == rmcpc.load(file)(1, [[6, 0.5, 1]])[0, 0] > 5
    assert hard["binds"] and not hard["infeasible"]
    # On the last step the cheapest admissible output sits on the edge of the set.
    assert 0.01 < hard["risk"] < 0.02 + 4 * hard["risk_se"]


def test_the_risk_of_a_decision_has_its_closed_form(tmp_path, answer):
    problem = rmcpc.problems.Microgrid(capacity=0, substeps=2, n_steps=2)
    rmcpc.save(rmcpc.problems.LoadFollowing(problem, reserve=1), tmp_path / "rule.rmcpc")
    found = answer("decide", tmp_path / "rule.rmcpc", "--state", "3,0,1")
    halfway = stats.norm(3 * np.exp(-0.0625), 2 * np.sqrt(1 - np.exp(-0.125)))
    assert found["risk"] == pytest.approx(halfway.sf(found["control"]["output"]), abs=4 * found["risk_se"])


def test_plot(folder, solved, tmp_path):
    assert run("plot", folder / "policy.rmcpc", "--step", 1, "--out", tmp_path) == 0
    assert {path.stem for path in tmp_path.glob("*.png")} == {"admissibility", "policy", "paths"}


def test_backtest(folder, solved, answer, capsys):
    saved = str(folder / "policy.rmcpc")
    result = answer(
        "backtest",
        folder / "site.toml",
        "--policy",
        saved,
        "--policy",
        "load-following",
        "--split",
        0.5,
        "--seed",
        0,
    )
    assert (result["n_runs"], result["tested_on"]) == (30, "2024-01-31 to 2024-02-29")
    first, second = result["policies"][saved], result["policies"]["load-following"]
    assert second["difference"] == pytest.approx(second["cost"] - first["cost"])
    assert first["cost"] == pytest.approx(first["expected_cost"], abs=4 * first["cost_se"])


def test_inspect_and_calibrate_take_the_reading_options(tmp_path, answer):
    index = pd.date_range("2024-02-01", periods=96 * 5, freq="15min")
    rows = [f"{time:%d/%m/%Y %H:%M};A;{1000 + 250 * n + n % 2};1.234" for n, time in enumerate(index)]
    (file := tmp_path / "meter.csv").write_text("\n".join(["t;Meter;Import (Wh);Other", *rows]))
    assert run("inspect", file) == 2
    found = answer("inspect", file, "--dayfirst", "--where", "meter=A")
    assert (found["rows"], found["step_minutes"], found["last"]) == (480, 15, "2024-02-05 23:45:00")
    assert "ambiguous" in found["columns"][1]["problem"]
    assert run("inspect", file, "--dayfirst", "-c", "other") == 2
    fitted = answer("calibrate", file, "-c", "import", "--kind", "counter", "--dayfirst", "--step", 1)
    assert fitted["unit"] == "W" and fitted["mean"] == pytest.approx([1004] * 24)


def test_inspect_shows_a_file_of_counters_without_their_means(tmp_path, answer):
    readings = np.random.default_rng(0).random(48).cumsum()
    pd.Series(readings, pd.date_range("2024-01-01", periods=48, freq="h"), name="kWh").to_csv(
        tmp_path / "a.csv"
    )
    (counter,) = answer("inspect", tmp_path / "a.csv")["columns"]
    assert "--kind" in counter["problem"] and "mean" not in counter


def test_init_replaces_nothing(tmp_path):
    (tmp_path / "sample.csv").write_text("mine")
    assert run("init", tmp_path) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve microgird", "microgrid, seasonal"),
        ("solve microgrid --p 1.5", "1.5"),
        ("solve microgrid --paths 0", "--paths"),
        ("solve microgrid --admissible magic", "logistic"),
        ("solve microgrid --out meter.csv", "--out"),
        ("solve microgrid --save meter.csv/policy", "--save"),
        ("solve meter.csv", "TOML"),
        ("inspect absent.csv", "absent.csv"),
        ("calibrate meter.csv --months 13", "months"),
        ("backtest site.toml --policy best", "load-following"),
        ("backtest site.toml --split 2031-01-01", "split"),
        ("decide meter.csv --state 1,1,1", "not a saved"),
        ("decide policy.rmcpc --state 1,1", "demand, charge, running"),
        ("decide policy.rmcpc --state 1,nan,0", "demand, charge, running"),
        ("decide policy.rmcpc --state 1,1,2", "running"),
        ("decide policy.rmcpc --state 1,1,0 --step 2", "--step"),
    ],
)
def test_bad_input_prints_one_line_and_exits_with_2(folder, solved, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(folder)
    capsys.readouterr()
    assert run(*arguments.split()) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and error.startswith("error: ") and message in error
