import pandas as pd
import pytest

from studies.__main__ import main


@pytest.fixture
def quick(tmp_path):
    def run(name, *tables):
        options = ["--quick", "--n-jobs", "1", "--out", str(tmp_path), "--cache", str(tmp_path / "cache")]
        assert main([name, *options]) == 0
        return [pd.read_csv(tmp_path / f"{table}.csv") for table in (name, *tables)]

    return run


def test_the_peers_solve_the_same_problems(quick):
    pytest.importorskip("pystopt")
    pytest.importorskip("QuantLib")
    problems, regressions = quick("benchmark_peers", "benchmark_peers_regression")
    # On so few training paths, the peers fall short of the answer by up to 2%, or 4% on five assets.
    share = 0.02 + 0.02 * problems["problem"].str.contains("5 assets")
    allowance = 4 * problems["cost_se"] + share * problems["answer"].abs() * (problems["tool"] != "rmcpc")
    assert len(problems) == 8 and ((problems["cost"] - problems["answer"]).abs() < allowance).all()
    assert regressions["rmcpc error"].to_numpy() == pytest.approx(regressions["StOpt error"], rel=0.05)


def test_speed_compares_runs_of_one_problem(quick):
    (table,) = quick("benchmark_speed")
    costs = table.set_index("run")["cost"]
    assert (
        costs["simulation alone, generator off"] == 0 < costs["default"] < 1.1 * costs["the paper's recipe"]
    )


def test_accuracy(quick):
    (table,) = quick("benchmark_accuracy")
    assert len(table) == 2 and (table["worst gap %"] < 1 + 4 * table["gap se %"]).all()
    assert (table["worst % above 1.2 p"] == 0).all()


def test_known_problems(quick):
    (table,) = quick("benchmark_problems")
    assert len(table) == 2 and (table["gap %"].abs() < 0.5 + 4 * table["gap se %"]).all()
