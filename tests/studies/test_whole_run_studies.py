"""The studies of endless runs and of budgets, at their quick sizes."""

import pandas as pd
import pytest

from studies.__main__ import main


@pytest.mark.parametrize(("name", "most"), [("endless", 0.2), ("failure_budget", 0.4)])
def test_each_case_is_near_its_optimum(name, most, tmp_path):
    assert (
        main([name, "--quick", "--n-jobs", "1", "--out", str(tmp_path), "--cache", str(tmp_path / "runs")])
        == 0
    )
    assert pd.read_csv(tmp_path / f"{name}.csv")["gap (%)"].between(-0.01, most).all()
