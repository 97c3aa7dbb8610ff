"""The studies of stochastic search, with --quick."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from studies.__main__ import main
from studies.search.search_benchmark import FOR_PEERS, METHODS

pytestmark = pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")


def quick(name, folder):
    assert (
        main([name, "--quick", "--n-jobs", "1", "--out", str(folder), "--cache", str(folder / "runs")]) == 0
    )
    return folder / name


def test_accuracy(tmp_path):
    table = pd.read_csv(quick("search_accuracy", tmp_path).with_suffix(".csv"), index_col="problem")
    assert (table.loc[["newsvendor", "queue", "leader and follower"], "median error (%)"] < 10).all()


def test_benchmark(tmp_path):
    pytest.importorskip("cma")
    pytest.importorskip("noisyopt")
    table = pd.read_csv(quick("search_benchmark", tmp_path).with_suffix(".csv"), index_col="problem")
    assert (table.loc["newsvendor", METHODS] < 15).all()  # The start is 47% off.


def test_the_peers_queue_has_the_textbook_cost():
    costs = FOR_PEERS["queue"].f(np.full((2_000, 1), 0.5), np.random.default_rng(0))
    # Starting empty takes about 0.01 off a run of 200 customers.
    assert abs(costs.mean() - 3) < 0.01 + 4 * costs.std() / np.sqrt(2_000)


def test_learner_steps(tmp_path):
    assert imread(quick("learner_steps", tmp_path).with_suffix(".png")).std() > 0.05


def test_learner_examples(tmp_path, monkeypatch):
    monkeypatch.delenv("RMCPC_DATA", raising=False)
    table = pd.read_csv(quick("learner_examples", tmp_path).with_suffix(".csv"))
    assert (table.query("learner == 'kernel'")["gain"] > 0).all()
