import numpy as np
import pytest

import rmcpc
from rmcpc import Finite, Interval, Step
from rmcpc.problems import Dam, DemandResponse, Microgrid, Robot
from studies.references.known_answers import KNOWN, LeadTime, Stock

# Random orders do carry a stock with a lead time out of its interval, and the check warns of that.
BOUNDED = [problem for problem in KNOWN.values() if not isinstance(problem, LeadTime)]


def in_place(self, n, x, u, z):
    x += u
    return Step(x, u[:, 0], z[:, 0])


def with_cost(cost):
    return lambda self, n, x, u, z: Stock.step(self, n, x, u, z)._replace(cost=cost(n, x))


MISTAKES = {
    "shape": {"step": with_cost(lambda n, x: x)},
    "noise_dim": {"step": lambda self, n, x, u, z: Step(x, z[:, 3], z[:, 0])},
    "input array x": {"step": in_place},
    "hidden randomness": {"step": with_cost(lambda n, x: np.random.default_rng().random(len(x)))},
    "another batch": {"step": with_cost(lambda n, x: x[:, 0] - x.mean())},
    "period = 2 is false": {"period": 2, "step": with_cost(lambda n, x: x[:, 0] * (n == 7))},
    "larger_is_safer": {"larger_is_safer": True, "step": lambda self, n, x, u, z: Step(x, 0, u[:, 0] - 5)},
    "risky_states": {"risky_states": {"stock": Interval(3, 20)}},
    "not in Finite": {"states": {"stock": Finite([0, 5, 10])}},
    "often leaves": {"step": lambda self, n, x, u, z: Step(30 * z, u[:, 0], z[:, 0])},
    "features": {"features": lambda self, n, x: x[:, 0]},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_each_mistake_is_caught(message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.check_problem(type("Mistaken", (Stock,), MISTAKES[message])())


def test_states_that_a_policy_drives_out_are_caught():
    with pytest.raises(rmcpc.InputError, match="stock is outside"):
        rmcpc.check_problem(Stock(), lambda n, x: np.full((len(x), 1), 10.0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem", [Dam(), Robot(), Microgrid.seasonal(n_steps=100), DemandResponse(n_steps=8), *BOUNDED]
)
def test_sound_problems_pass(problem):
    assert rmcpc.check_problem(problem) is None
