"""The benchmarks of growth and of two cores, at their quick sizes. Their times are not judged here."""

import joblib
import pandas as pd
import pytest

from studies.__main__ import main


def quick(name, folder):
    assert main([name, "--quick", "--out", str(folder), "--cache", str(folder / "runs")]) == 0
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
@pytest.mark.slow
def test_two_cores_find_the_same_numbers_in_every_kind_of_work(tmp_path):
    table = quick("benchmark_parallel", tmp_path)
    assert all(
        table.index.str.contains(word).any() for word in ("solve", "evaluate", "compare", "tune", "study")
    )
    assert table["same bits"].all()


@pytest.mark.slow
def test_growth_is_measured_in_paths_sites_and_steps(tmp_path):
    table = quick("benchmark_growth", tmp_path)
    assert {name.split()[0].rstrip(",") for name in table.index} == {"paths", "design", "steps"}
    assert table["ratio"].tolist() == pytest.approx((table.iloc[:, 2] / table.iloc[:, 1]).tolist(), rel=1e-4)
    limits = pd.read_csv(tmp_path / "benchmark_growth_limits.csv")
    memory = limits[limits["unit"] == "MB"]
    assert memory["value"].between(20, memory["limit"]).all()
