import numpy as np
import pytest
from scipy.special import ndtr

import rmcpc
from rmcpc import Interval, Step


class Outages(rmcpc.Problem):
    n_steps, noise_dim, p, initial_state = 2, 3, 0.05, [0.0]
    states, controls = {"x": Interval(-1, 1)}, {"u": Interval(0, 6)}
    tail, band, size, together = 1e-6, 1e-4, 3.0, 1.0

    def __init__(self, **changes):
        vars(self).update(changes)

    def step(self, n, x, u, z):
        first, second = ndtr(z[:, 1:]).T
        jump = self.size * (first < self.tail) + (abs(second - 0.3) < self.band)
        both = self.together * (first > 0.999) * (second > 0.999)
        return Step(x, u[:, 0], z[:, 0] + jump + both - u[:, 0])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("identity") / "policy.rmcpc"
    rmcpc.save(rmcpc.solve(Outages(), seed=0, verify=False), path)
    return path


@pytest.mark.parametrize(
    "changes",
    [
        {"tail": 2e-6},
        {"band": 2e-4},
        {"size": 3.1},
        {"together": 2},
        {"severity": lambda e: np.maximum(e, 0)},
    ],
)
def test_load_refuses_another_rare_tail_or_severity(saved, changes):
    assert rmcpc.load(saved, Outages()).problem.p == 0.05
    with pytest.raises(rmcpc.InputError, match="another problem.*rare outcomes or a severity"):
        rmcpc.load(saved, Outages(**changes))


def test_load_tells_one_severity_from_another(tmp_path):
    rmcpc.save(
        rmcpc.solve(Outages(severity=lambda e: np.clip(e, 0, 4)), seed=0, verify=False), tmp_path / "p.rmcpc"
    )
    rmcpc.load(tmp_path / "p.rmcpc", Outages(severity=lambda e: np.minimum(np.maximum(e, 0), 4)))
    with pytest.raises(rmcpc.InputError, match="severity"):
        rmcpc.load(tmp_path / "p.rmcpc", Outages(severity=lambda e: np.clip(e, 0, 5)))


@pytest.mark.parametrize(
    ("make", "name", "value", "message"),
    [
        (Outages, "p", 0.001, r"p = \[0.05\], where this has \[0.001\]"),
        (Outages, "size", 5.0, "rare outcomes"),
        (lambda: rmcpc.problems.Microgrid(n_steps=2), "p", 0.01, r"p = \[0.05\]"),
        (lambda: rmcpc.problems.Microgrid(n_steps=2), "start_cost", 1.0, "steps or costs"),
    ],
)
def test_save_refuses_a_problem_edited_after_the_solve(tmp_path, make, name, value, message):
    problem = make()
    policy, old = rmcpc.solve(problem, seed=0, verify=False), getattr(problem, name)
    setattr(problem, name, value)
    with pytest.raises(rmcpc.InputError, match=f"changed after the solve.*{message}"):
        rmcpc.save(policy, tmp_path / "p.rmcpc")
    assert not list(tmp_path.iterdir())
    setattr(problem, name, old)
    problem.note = "An attribute that changes nothing is no edit."
    rmcpc.save(policy, tmp_path / "p.rmcpc")
    assert rmcpc.load(tmp_path / "p.rmcpc", make()).problem.p == 0.05
