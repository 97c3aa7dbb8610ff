"""The parallel map on local workers, and how the work is cut into tasks."""

import os
import threading
import time
import uuid
import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rmcpc
from rmcpc.cfa.trials import Trials
from rmcpc.evaluation import simulation
from rmcpc.runtime.parallel import as_finished, parallel_map


def test_results_keep_their_order_though_the_first_finishes_last(tmp_path):
    def work(index):
        deadline = time.monotonic() + 120
        while index == 0 and not (tmp_path / "go").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return index**2

    finished = as_finished(work, range(3), 2)
    assert [next(finished), next(finished)] == [(1, 1), (2, 4)]
    (tmp_path / "go").touch()
    assert list(finished) == [(0, 0)]
    assert list(parallel_map(work, range(20), 2)) == [index**2 for index in range(20)]


def test_a_large_function_is_unpacked_once_a_worker():
    class Stamp:
        def __reduce__(self):
            return uuid.uuid4, ()

    def work(stamp, large, index):
        large[0] = 0  # A read-only memory map would refuse this, and make Numba compile again.
        return os.getpid(), stamp

    seen = set(parallel_map(partial(work, Stamp(), np.zeros(500_000)), range(30), 2))
    assert len(seen) == len({pid for pid, _ in seen}) <= 2


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_task_has_one_thread_and_the_caller_gets_its_own_back(n_jobs):
    def threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    list(parallel_map(threads, [0]))
    with threadpool_limits(2):
        before = threads(None)
        assert list(parallel_map(threads, range(2), n_jobs)) == [{1}, {1}]
        assert threads(None) == before


def test_a_search_rounds_alike_on_one_worker_and_two():
    long = np.random.default_rng(0).standard_normal((2, 20_000))  # BLAS would split this among threads.

    def cost(x, rng):
        return (x[0] - 1) ** 2 * (long[0] @ long[1]) * rng.random()

    with threadpool_limits(2):
        one, two = (
            rmcpc.search.minimize(cost, [0], [(0, 3)], None, rmcpc.search.Grid(3), 200, 0, n_jobs=n)
            for n in (1, 2)
        )
    assert np.array_equal(one.history.costs, two.history.costs)


def test_a_map_inside_a_task_starts_no_more_workers():
    def inner(_):
        places = parallel_map(lambda _: (os.getpid(), threading.get_ident()), range(4), 2)
        return set(places) == {(os.getpid(), threading.get_ident())}

    assert all(parallel_map(inner, range(2), 2))


@pytest.mark.parametrize("backend", ["loky", "threading", "sequential"])
def test_warnings_errors_and_shared_objects_reach_the_caller(backend):
    mine, other = ["mine"], ["other"]

    def work(index):
        if index < 0:
            raise rmcpc.InputError("negative")
        if index == 1 and backend != "threading":  # There the caller's own filters are in use.
            warnings.warn("careful", rmcpc.FitWarning, stacklevel=1)
        return mine, other

    with joblib.parallel_config(backend=backend):
        with warnings.catch_warnings(record=True, action="always") as caught:
            results = list(parallel_map(work, range(3), 2, shared=[mine]))
        assert [each.category for each in caught] == [rmcpc.FitWarning] * (backend != "threading")
        assert all(first is mine and second == other and second is not other for first, second in results)
        with pytest.raises(rmcpc.InputError, match="negative"):
            list(parallel_map(work, [0, -1], 2))


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_a_bad_number_of_workers_is_refused(n_jobs):
    with pytest.raises(rmcpc.InputError, match="n_jobs"):
        list(parallel_map(abs, range(3), n_jobs))


def test_work_that_cannot_be_sent_names_the_fix():
    with pytest.raises(rmcpc.InputError, match="lock.*n_jobs=1"):
        list(parallel_map(partial(max, threading.Lock()), range(3), 2))


class Forgetful(rmcpc.Problem):
    """It keeps a step's stock on itself, where another thread would overwrite it."""

    n_steps, p, noise_dim, initial_state = 2, None, 1, [5.0]
    states, controls = {"stock": rmcpc.Interval(0, 10)}, {"order": rmcpc.Interval(0, 5)}
    threads = set()

    def step(self, n, x, u, z):
        self.threads.add(threading.get_ident())
        self.stock = x + u - 2 - n + z
        time.sleep(0.001)
        return rmcpc.Step(np.clip(self.stock, 0, 10), (self.stock[:, 0] - 4) ** 2)


def test_the_backward_pass_shares_its_simulations_among_threads(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    alone = rmcpc.solve(Forgetful(), seed=0)
    assert Forgetful.threads == {threading.get_ident()}
    together = rmcpc.solve(Forgetful(), seed=0, n_jobs=8)
    assert len(Forgetful.threads) == 3
    for one, other in zip(alone.continuations, together.continuations, strict=True):
        assert np.array_equal(one.values, other.values)


class Slow:
    """A rule that claims to be slow, and notes how many states it is asked about."""

    uses_highs = True

    def __init__(self, theta=(0.0,)):
        self.theta, self.sizes = theta, set()

    def __call__(self, n, x):
        self.sizes.add(len(x))
        return np.clip(x[:, :1] + self.theta[0], 1, 10)


def test_small_lots_see_the_paths_of_the_whole_block(monkeypatch):
    monkeypatch.setattr(simulation, "BLOCK", 250)
    problem, slow = rmcpc.problems.Microgrid(n_steps=3), Slow()
    whole = rmcpc.evaluate(problem, lambda n, x: Slow()(n, x), 430, 1, record=380)
    in_lots = rmcpc.evaluate(problem, slow, 430, 1, record=380)
    assert slow.sizes == {100, 30}
    assert np.array_equal(whole.costs, in_lots.costs)
    assert np.array_equal(whole.paths.states, in_lots.paths.states)

    thetas = np.random.default_rng(0).random((3, 1, 1)).repeat(700, axis=1)
    samples = [
        Trials(problem, Slow, None, 0.1, 1, lots).sample(thetas, np.random.default_rng(1))
        for lots in (False, True)
    ]
    assert np.array_equal(*samples)
