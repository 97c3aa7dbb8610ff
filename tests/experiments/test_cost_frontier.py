import matplotlib.pyplot as plt
import numpy as np
import pytest

import rmcpc
from rmcpc.emulation.whole_run import failures
from studies.references.endless_problems import Guard, Reserve


@pytest.fixture(autouse=True)
def fewer_simulations(monkeypatch):
    monkeypatch.setattr(failures, "DECISIONS", 10_000)
    monkeypatch.setattr(failures, "REPLICATES", 200_000)


def test_each_point_lies_on_the_exact_frontier_and_all_share_one_set():
    found = rmcpc.frontier(Reserve(), n_paths=100, seed=0, verify=False)
    table = found.to_frame()
    assert table["failure_cost"].iloc[0] == 0 and (np.diff(table["failures"]) < 0).all()
    assert table["failures"].iloc[-1] < 0.02 * table["failures"].iloc[0]
    least = [Reserve().best(budget) for budget in table["failures"].iloc[1:]]
    assert table["cost"].iloc[1:].tolist() == pytest.approx(least, rel=0.01)
    assert len({id(policy.admissible) for policy in found.policies.values()}) == 1
    line = found.plot().lines[0]
    assert line.get_xydata().tolist() == table[["failures", "cost"]].to_numpy().tolist()
    plt.close("all")


def test_given_prices_are_all_kept_in_order():
    found = rmcpc.frontier(Guard(), [50, 0, 10], n_paths=100, seed=0, verify=False)
    assert found.to_frame()[["failure_cost", "cost"]].to_numpy().tolist() == [[0, 20], [10, 20], [50, 40]]
    assert "runs that fail" in repr(found)


@pytest.mark.parametrize(
    "options", [{"failure_costs": []}, {"failure_costs": 3}, {"failure_costs": [-1]}, {"max_failures": 0.1}]
)
def test_bad_prices_are_refused(options):
    with pytest.raises(rmcpc.InputError, match="failure_costs"):
        rmcpc.frontier(Guard(), **options)
