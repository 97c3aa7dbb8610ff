import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import rmcpc
from rmcpc import Interval, RiskWarning, Step
from studies.references.risk_cases import CASES, gaussian

pytestmark = pytest.mark.filterwarnings("error::rmcpc.RiskWarning")
PEAK = CASES["a two-hour peak in a 24-hour state"]


class Still(rmcpc.Problem):
    """The control must cover `need` and a standard normal. The state moves by `drift`."""

    n_steps, noise_dim, p, initial_state, drift = 3, 1, 0.05, [1.0], 0
    states, controls = {"x": Interval(0, 2)}, {"u": Interval(0, 20)}

    def __init__(self, need, **declarations):
        vars(self).update(declarations, need=need)

    def step(self, n, x, u, z):
        return Step(x + self.drift, u[:, 0], self.need(n, x[:, 0]) + z[:, 0] - u[:, 0])

    def ratios(self, policy, n, x):
        return ndtr(self.need(n, x) - policy(n, x[:, None])[:, 0]) / self.p


def test_the_certificate_is_printed_counted_and_saved(tmp_path):
    policy = rmcpc.solve(PEAK, seed=0)
    certificate = policy.certificate
    assert certificate.holds and (certificate.level, certificate.confidence, certificate.repairs) == (
        1.2,
        0.95,
        0,
    )
    assert f"certificate: {certificate}" in repr(policy)
    assert policy.simulations["certificate"] == certificate.simulations > 0
    assert policy.simulations["admissible"] == policy.admissible.simulations
    rmcpc.save(policy, tmp_path / "peak.rmcpc")
    assert rmcpc.load(tmp_path / "peak.rmcpc", PEAK).certificate == certificate


def test_there_is_none_without_verify():
    assert rmcpc.solve(PEAK, seed=0, verify=False).certificate is None


def test_a_users_estimator_is_checked_and_left_as_it_is():
    class Flat:
        """It has missed the peak."""

        def fit(self, task):
            return self

        def score(self, sites):
            return 5 - ndtri(PEAK.p) - 20 * sites[:, 1]

    with pytest.warns(RiskWarning, match=r"breaks its constraint.*x0 = (18|19|20)\..*Leave out"):
        policy = rmcpc.solve(PEAK, Flat(), seed=0)
    assert (
        not policy.certificate.holds and policy.certificate.share > 2 / 24 and not policy.certificate.repairs
    )
    assert policy(0, [[19.5]])[0, 0] == pytest.approx(5 - ndtri(PEAK.p), abs=0.01)


@pytest.mark.parametrize(
    ("problem", "repairs"),
    [
        (Still(lambda n, x: 2 + 3 * (n == 1) * (abs(x - 1) < 1e-7)), 1),  # too narrow for any probe
        (Still(lambda n, x: 2 + n + x, period=1), 1),  # a false promise
        (Still(lambda n, x: 5 - x, risky_states={"x": Interval(0.5, 2)}), 2),  # another
    ],
)
def test_the_default_mends_what_it_missed(problem, repairs):
    policy = rmcpc.solve(problem, seed=0)
    assert policy.certificate.holds and policy.certificate.repairs == repairs
    for n in range(3):
        ratios = problem.ratios(policy, n, np.linspace(0, 2, 21))
        assert ratios.max() < 1.1 and np.median(ratios) > 0.8


def test_paths_with_nothing_admissible_count_against_the_certificate():
    with pytest.warns(RiskWarning, match="no control was admissible in 100%"):
        certificate = rmcpc.solve(gaussian(0.05, lambda x, u: 20 + 0 * u), seed=0).certificate
    assert not certificate.holds and certificate.worst == pytest.approx(10, rel=0.1)


def test_paths_that_leave_the_intervals_are_safe_and_reported():
    problem = Still(lambda n, x: x, drift=3)
    with pytest.warns(RiskWarning, match="outside the declared intervals"):
        policy = rmcpc.solve(problem, seed=0)
    assert policy.certificate.holds and 0.8 < problem.ratios(policy, 2, np.array([7.0]))[0] < 1.05


def test_a_stand_ins_certificate_says_whose_it_is():
    class Small(Still, rmcpc.StandIn):
        def lift(self, policy):
            return policy

    policy = rmcpc.solve(Still(None, stand_in=lambda seed: Small(lambda n, x: x)), seed=0)
    assert policy.certificate.stand_in and "smaller problem" in str(policy.certificate)
