import numpy as np
import pytest
from scipy.stats import norm

import rmcpc
from rmcpc.evaluation.simulation import path_noise
from studies.references.known_answers import Stock


def order_up_to(level):
    return lambda n, x: np.clip(level - x, 0, 10)


def test_cost_and_failures_match_the_closed_form():
    report = rmcpc.evaluate(Stock(), order_up_to(5 + norm.ppf(0.95)), seed=0)
    assert abs(report.cost - Stock.answer) < 4 * report.cost_se + 0.005
    assert abs(report.violation_rate - 0.05) < 4 * report.violation_se
    assert (report.n_paths, report.seed, report.infeasible_rate) == (20_000, 0, 0)


def test_a_drawn_seed_is_recorded_and_its_noise_replays():
    first = rmcpc.evaluate(Stock(), order_up_to(6), 5_100)
    noise = np.vstack(list(path_noise(Stock(), 5_100, first.seed)))
    np.testing.assert_array_equal(rmcpc.evaluate(Stock(), order_up_to(6), noise=noise).costs, first.costs)


def test_recorded_paths_add_up_to_the_report():
    report = rmcpc.evaluate(Stock(), order_up_to(0), 5_010, seed=1, record=True)
    np.testing.assert_allclose(report.paths.costs.sum(axis=1), report.costs)
    assert report.paths.failures.mean() == pytest.approx(report.violation_rate)
    assert report.outside_rate == pytest.approx((report.paths.states[:, :-1] < -5).mean())
    assert report.outside_rate > 0.4


def test_two_workers_give_the_same_numbers():
    one, two = (rmcpc.evaluate(Stock(), order_up_to(6), 11_000, seed=2, n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.costs, two.costs)


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        (lambda n, x: np.zeros((len(x), 2)), {}, "shape"),
        (lambda n, x: x * np.nan, {}, "NaN"),
        (lambda n, x: x + 11, {}, "order = 11"),
        (order_up_to(6), {"n_paths": 0}, "n_paths"),
        (order_up_to(6), {"noise": np.zeros((3, 9, 1))}, "noise must have shape"),
        (order_up_to(6), {"n_paths": 10**8, "record": True}, "GB"),
    ],
)
def test_bad_input(policy, settings, message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.evaluate(Stock(), policy, **settings)


def test_a_long_run_takes_several_blocks_at_a_time_on_the_same_noise():
    def order(n, x):
        sizes.add(len(x))
        return np.clip(6 - x, 0, 10)

    sizes = set()
    report = rmcpc.evaluate(Stock(), order, 63_000, 2)
    assert sizes == {10_000, 3_000}
    noise = np.vstack(list(path_noise(Stock(), 63_000, 2)))
    assert np.array_equal(report.costs, rmcpc.evaluate(Stock(), order, noise=noise).costs)
