"""A real Dask cluster of two worker processes, on loopback."""

import json
import logging
import os
import socket
import string
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pytest

import rmcpc
from rmcpc.cli import main
from rmcpc.runtime import cluster as connection
from rmcpc.runtime.parallel import parallel_map
from studies import harness
from studies.__main__ import main as run_study

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def local_cluster(n_workers):
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Its status port is opened regardless.
        silence_logs=logging.CRITICAL,
    )


@pytest.fixture(scope="module")
def address():
    # On a busy machine, a worker may take longer to come back than Dask would wait.
    settings = {"distributed.scheduler.allowed-failures": 2, "distributed.deploy.lost-worker-timeout": "600s"}
    with dask.config.set(settings), local_cluster(2) as cluster:
        yield cluster.scheduler_address


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code, *capsys.readouterr()


def tasks_done(address):
    with distributed.Client(address, set_as_default=False) as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_command_gives_the_same_numbers_through_a_scheduler(address, tmp_path, capsys):
    problem = rmcpc.problems.Microgrid(n_steps=6)
    rmcpc.save(rmcpc.problems.LoadFollowing(problem), tmp_path / "rule.rmcpc")
    run = partial(command, capsys, "evaluate", tmp_path / "rule.rmcpc", "--seed", 1, "--json")
    before, alone = tasks_done(address), run()
    assert tasks_done(address) == before
    assert run("--scheduler", address) == alone and alone[0] == 0
    assert tasks_done(address) >= before + 4


def test_a_study_runs_there_and_keeps_its_results_here(address, tmp_path, monkeypatch, capsys):
    def run(folder, *flags):
        folders = ["--out", str(tmp_path / folder), "--cache", str(tmp_path / folder / "cache")]
        return run_study(["budget", *folders, *flags])

    stand_in = SimpleNamespace(run=lambda study: print(*study.map(string.capwords, [("one",), ("two",)])))
    monkeypatch.setitem(sys.modules, "studies.balata2021.budget", stand_in)
    written, replacing = [], harness.replacing
    monkeypatch.setattr(harness, "replacing", lambda path: written.append(path) or replacing(path))
    before = tasks_done(address)
    assert run("far", "--scheduler", address) == 0
    assert tasks_done(address) >= before + 2
    assert written and set(written) == set((tmp_path / "far" / "cache").iterdir())
    assert capsys.readouterr().out == "One Two\n"

    monkeypatch.setattr(harness, "_source_digest", lambda script: "another version")
    assert run("stale", "--scheduler", address) == 2
    assert "other code" in capsys.readouterr().err


@pytest.mark.slow
def test_a_users_script_gives_the_same_bits_every_way(address, tmp_path):
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("users_script.py"), address],
        cwd=tmp_path,
        env=os.environ
        | {
            "OPENBLAS_NUM_THREADS": "2",
            "OPENBLAS_THREAD_TIMEOUT": "4",
            "PYTHONPATH": str(Path(rmcpc.__file__).parents[1]),
        },
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["one"] == found["two"] == found["cluster"] == found["killed"]
    workers = {way: len(list(tmp_path.glob(f"{way}.*"))) for way in found}
    assert workers["one"] == 0 and workers["two"] == workers["cluster"] == 2
    assert (tmp_path / "died").exists()


def test_a_large_function_outlives_every_worker_that_held_it(address, tmp_path):
    large = np.arange(2e6)

    def read(index):
        if index < 2 and not (tmp_path / str(index)).exists():
            (tmp_path / str(index)).touch()
            os._exit(1)
        return large[index]

    with distributed.Client(address) as client, joblib.parallel_config(backend="dask"):
        client.wait_for_workers(2, timeout=120)
        assert list(parallel_map(read, range(12), -1)) == list(range(12))
    assert len(list(tmp_path.iterdir())) == 2


def test_a_task_that_kills_every_worker_ends_in_an_error(address):
    with connection.connected(address), pytest.raises(distributed.KilledWorker):
        list(parallel_map(lambda code: code and os._exit(code), [0, 1], -1))


def test_no_scheduler_no_worker_and_no_dask_are_each_one_clear_line(monkeypatch, capsys):
    monkeypatch.setattr(connection, "PATIENCE", 1)

    def refusal(address):
        code, out, err = command(capsys, "solve", "microgrid", "--scheduler", address)
        assert (code, out) == (2, "")
        return err.splitlines()[-1]

    with socket.socket() as ours:  # Bound but not listening, so nothing else can have the port.
        ours.bind(("127.0.0.1", 0))
        unanswered = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"no Dask scheduler answers at {unanswered}" in refusal(unanswered)
        for malformed in ("", "127.0.0.1", "tcp://127.0.0.1:port", unanswered.replace("tcp", "ftp")):
            assert "must be an address" in refusal(malformed)
    with local_cluster(0) as cluster:
        assert "has no worker" in refusal(cluster.scheduler_address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[dask]" in refusal(unanswered)
