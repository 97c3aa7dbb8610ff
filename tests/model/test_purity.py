"""A user's slip gives the right number or a refusal, whichever way the problem enters."""

import numpy as np
import pytest

import rmcpc
from rmcpc import Interval, Step


class Tidy(rmcpc.Problem):
    n_steps, noise_dim, p, initial_state = 3, 1, 0.05, [1.0]
    states, controls = {"stock": Interval(-5, 20)}, {"order": Interval(0, 10)}

    def step(self, n, x, u, z):
        stock = x + u - (5 + z)
        return Step(stock, 2 * u[:, 0], -stock[:, 0])

    def terminal_cost(self, x):
        return -0.5 * x[:, 0]

    def control_limits(self, n, x):
        return 0, 30 - x

    def features(self, n, x):
        return 2 * x


class InPlace(Tidy):
    def step(self, n, x, u, z):
        z += 5
        x += u
        x -= z
        u *= 2
        return Step(x, u[:, 0], -x[:, 0])

    def terminal_cost(self, x):
        x *= -0.5
        return x[:, 0]

    def control_limits(self, n, x):
        return 0, np.subtract(30, x, out=x)

    def features(self, n, x):
        x *= 2
        return x


class Buffered(Tidy):
    def __init__(self):
        self.buffers = {}

    def step(self, n, x, u, z):
        state, cost, excess = super().step(n, x, u, z)
        buffer = self.buffers.setdefault(len(x), np.empty_like(x))
        buffer[:] = state
        return Step(buffer, cost, excess)


def rule(n, x):
    return np.clip(7 - x, 0, 10)


def rule_in_place(n, x):
    x -= 7
    x *= -1
    return np.clip(x, 0, 10, out=x)


@pytest.mark.parametrize("problem", [InPlace(), Buffered()])
@pytest.mark.parametrize("settings", [{}, {"regressor": rmcpc.regressors.Polynomial(2)}])
def test_changes_in_place_do_not_change_a_solve(problem, settings):
    x = np.linspace(-3, 9, 7)[:, None]
    tidy, other = (rmcpc.solve(each, seed=0, verify=False, **settings) for each in (Tidy(), problem))
    for n in range(3):
        assert other(n, x) == pytest.approx(tidy(n, x))
        assert other.value(n, x) == pytest.approx(tidy.value(n, x))
    assert x[:, 0].tolist() == list(range(-3, 10, 2))


def test_changes_in_place_do_not_change_an_evaluation_or_an_audit():
    noise = np.random.default_rng(0).standard_normal((50, 3, 1))
    kept = noise.copy()
    report = rmcpc.evaluate(InPlace(), rule_in_place, noise=noise, record=True)
    stock = 2 - noise[..., 0]
    assert report.paths.states[:, 1:, 0] == pytest.approx(stock)
    assert report.costs == pytest.approx(2 * (6 + (7 - stock[:, :2]).sum(axis=1)) - 0.5 * stock[:, 2])
    assert (noise == kept).all()
    audits = [rmcpc.audit(*pair, 20, seed=0) for pair in ((Tidy(), rule), (InPlace(), rule_in_place))]
    assert audits[1].to_dict() == pytest.approx(audits[0].to_dict())


class OwnNoise(Tidy):
    def __init__(self, draw):
        self.draw, self.rng = draw, np.random.default_rng(0)

    def step(self, n, x, u, z):
        return super().step(n, x, u, z + self.draw(self, n, x.shape))


DRAWS = {
    "kept": lambda self, n, shape: self.rng.normal(size=shape),
    "global": lambda self, n, shape: np.random.normal(size=shape),  # noqa: NPY002
    "new at each call": lambda self, n, shape: np.random.default_rng().normal(size=shape),
    "seeded at each call": lambda self, n, shape: np.random.default_rng(n).normal(size=shape),
    "very rare": lambda self, n, shape: self.rng.random(shape) < 1e-9,
    "in the last step": lambda self, n, shape: (n == 2) * np.random.default_rng().normal(size=shape),
}
ENTRIES = {
    "solve": lambda problem: rmcpc.solve(problem, seed=0),
    "evaluate": lambda problem: rmcpc.evaluate(problem, rule, 100),
    "audit": lambda problem: rmcpc.audit(problem, rule, 100),
    "compare": lambda problem: rmcpc.compare(problem, {"a": rule, "b": rule}, 100),
    "guard": lambda problem: rmcpc.guard(problem, rule),
    "guard with a confidence": lambda problem: rmcpc.guard(problem, rule, confidence=0.9)(2, [[0.0]]),
    "lower_bound": lambda problem: rmcpc.lower_bound(problem, rule),
    "learn": lambda problem: rmcpc.admissible.learn(problem),
    "check_problem": rmcpc.check_problem,
}


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("entry", ENTRIES)
def test_a_generator_of_the_steps_own_is_refused(entry, draw):
    problem = OwnNoise(DRAWS[draw])
    for _ in range(2):
        with pytest.raises(rmcpc.InputError, match=r"random.* z"):
            ENTRIES[entry](problem)


def test_a_generator_that_the_step_does_not_use_is_no_fault():
    idle = rmcpc.evaluate(OwnNoise(lambda *_: 0), rule, 100, seed=0)
    assert idle.cost == rmcpc.evaluate(Tidy(), rule, 100, seed=0).cost


def test_a_random_terminal_cost_is_refused():
    problem = Tidy()
    problem.terminal_cost = lambda x: np.random.default_rng().random(len(x))
    with pytest.raises(rmcpc.InputError, match="terminal_cost .* generator"):
        rmcpc.evaluate(problem, rule, 10)


@pytest.mark.parametrize("penalty", [1e39, 1e150])
def test_a_vast_penalty_that_can_be_avoided_changes_nothing(penalty):
    class Forbidden(Tidy):
        p = None

        def step(self, n, x, u, z):
            stock = x + u - (5 + z)
            return Step(stock, (stock[:, 0] - 2) ** 2 + penalty * (u[:, 0] > 9))

        def terminal_cost(self, x):
            return np.zeros(len(x))

    policy = rmcpc.solve(Forbidden(), seed=0)
    assert policy(0, [[1.0], [4.0]])[:, 0] == pytest.approx([6, 3], abs=0.1)
    assert policy.value(0, [[1.0]])[0] == pytest.approx(3, abs=0.1)
