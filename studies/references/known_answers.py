"""Control problems whose answers others published or algebra gives, in plain NumPy."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from rmcpc import Finite, Interval, Problem, Step
from rmcpc.runtime.checks import Array


class Stock(Problem):
    """Order up to 5 + 1.645, in closed form."""

    answer = 53.31
    n_steps, p, noise_dim, initial_state = 10, 0.05, 1, [0.0]
    states = {"stock": Interval(-5, 20)}
    controls = {"order": Interval(0, 10)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        stock = x + u - (5 + z)
        return Step(stock, u[:, 0] + 0.1 * np.maximum(stock[:, 0], 0), -stock[:, 0])


@dataclass
class Option(Problem):
    """A Bermudan put on one asset, or a call on the largest of several. Step 0 is today, with no exercise."""

    answer: float
    assets: int
    spot: float
    strike: float
    rate: float
    dividend: float
    years: float
    dates: int

    def __post_init__(self) -> None:
        self.n_steps, self.noise_dim, self.dt = self.dates + 1, self.assets, self.years / self.dates
        prices = {f"price {i + 1}": Interval(self.spot / 5, self.spot * 3.5) for i in range(self.assets)}
        self.states, self.controls = {**prices, "alive": Finite([0, 1])}, {"exercise": Finite([0, 1])}
        self.initial_state = [self.spot] * self.assets + [1]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        prices, exercised = x[:, :-1], x[:, -1] * u[:, 0] * (n > 0)
        gain = self.strike - prices[:, 0] if self.assets == 1 else prices.max(axis=1) - self.strike
        prices = prices * np.exp((self.rate - self.dividend - 0.02) * self.dt + 0.2 * self.dt**0.5 * z)
        payoff = np.exp(-self.rate * n * self.dt) * np.maximum(gain, 0)
        return Step(np.column_stack([prices, x[:, -1] - exercised]), -exercised * payoff)


class Trading(Problem):
    """Buy or sell one unit at a mean-reverting price; the answer is from a fine grid."""

    answer = -4.708
    n_steps, noise_dim, initial_state = 50, 1, [5.0, 0]
    states = {"price": Interval(0, 10), "stock": Finite(range(11))}
    controls = {"trade": Finite([-1, 0, 1])}

    def control_limits(self, n: int, x: Array) -> tuple[Array, Array]:
        return -x[:, 1], 10 - x[:, 1]

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        decay = np.exp(-2 * 0.02)
        price = 5 + decay * (x[:, 0] - 5) + np.sqrt(1 - decay**2) * z[:, 0]
        return Step(np.column_stack([price, np.clip(x[:, 1] + u[:, 0], 0, 10)]), x[:, 0] * u[:, 0])


@dataclass
class Stocks(Problem):
    """Two examples of SDDP.jl. Each stock moves by sign · (u − w), and a costless first step draws w."""

    answer: float
    stocks: int
    sign: int
    draws: tuple[float, ...]

    def __post_init__(self) -> None:
        self.n_steps, self.noise_dim, each = 6, self.stocks, range(1, self.stocks + 1)
        self.states = {f"x{i}": Interval(0, 1) for i in each} | {f"w{i}": Finite(self.draws) for i in each}
        self.controls = {f"u{i}": Interval(0, 0.5) for i in each}
        self.initial_state = [0.5] * self.stocks + [0.0] * self.stocks

    def control_limits(self, n: int, x: Array) -> tuple[Array, Array]:
        level, w = np.split(x, 2, axis=1)
        return (w - level, w + 1 - level) if self.sign > 0 else (w + level - 1, w + level)

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        level, w = np.split(x, 2, axis=1)
        drawn = np.take(self.draws, (ndtr(z) * len(self.draws)).astype(int), mode="clip")
        cost = (n > 0) * (np.sin(3 * n) - 1) * u.sum(axis=1)
        return Step(np.hstack([level + (n > 0) * self.sign * (u - w), drawn]), cost)


class Clearance(Problem):
    """A stock of 1,500 must be gone after three steps; the early steps are the cheap ones."""

    answer = 850_000.0
    n_steps, p, noise_dim, initial_state = 3, 0.05, 0, [1500.0]
    states = {"stock": Interval(0, 1500)}
    controls = {"removed": Interval(0, 1000)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        left = np.maximum(x - u, 0)
        return Step(left, (550 + 50 * n) * u[:, 0], left[:, 0] * (n == 2))


@dataclass
class Regulator(Problem):
    """A linear system with quadratic costs, whose answer comes from Riccati's recursion."""

    size: int = 8
    inputs: int = 4
    n_steps: int = 10

    def __post_init__(self) -> None:
        rng = np.random.default_rng(0)
        self.motion = 0.85 * np.eye(self.size) + 0.1 * rng.standard_normal((self.size, self.size))
        self.drive = 0.5 * rng.standard_normal((self.size, self.inputs))
        self.noise_dim, self.initial_state = self.size, np.ones(self.size)
        self.states = {f"x{i}": Interval(-6, 6) for i in range(self.size)}
        self.controls = {f"u{i}": Interval(-3, 3) for i in range(self.inputs)}

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        return Step(x @ self.motion.T + u @ self.drive.T + 0.3 * z, (x * x).sum(axis=1) + (u * u).sum(axis=1))

    @property
    def answer(self) -> float:
        a, b, weights, constant = self.motion, self.drive, np.zeros((self.size, self.size)), 0.0
        for _ in range(self.n_steps):
            constant += 0.09 * np.trace(weights)
            gain = np.linalg.solve(np.eye(self.inputs) + b.T @ weights @ b, b.T @ weights @ a)
            weights = np.eye(self.size) + a.T @ weights @ (a - b @ gain)
        return float(weights.sum() + constant)


@dataclass
class LeadTime(Problem):
    """Orders arrive `lead` steps late. The best policy orders the stock and its pipeline up to one level."""

    lead: int = 4
    n_steps: int = 20

    def __post_init__(self) -> None:
        self.noise_dim, self.level = 1, 5 * (self.lead + 1) + ndtri(0.9) * (self.lead + 1) ** 0.5
        self.states = {"stock": Interval(-10, 20)} | {f"due {i}": Interval(0, 12) for i in range(self.lead)}
        self.controls, self.initial_state = {"order": Interval(0, 12)}, [2.0] + [5.0] * self.lead

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        stock = x[:, 0] + x[:, 1] - (5 + z[:, 0])
        return Step(np.column_stack([stock, x[:, 2:], u]), np.maximum(stock, -9 * stock))

    @property
    def answer(self) -> float:
        """The first steps are settled by the start; after them, the stock is normal about its safety level."""
        spread = np.sqrt(np.minimum(np.arange(1, self.n_steps + 1), self.lead + 1))
        mean = np.where(np.arange(self.n_steps) < self.lead, 2, self.level - 5 * (self.lead + 1))
        score = mean / spread
        short = spread * (np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) - score * ndtr(-score))
        return float(np.sum(mean + 10 * short))


# The max-calls' answers are the middles of Andersen and Broadie's bounds.
KNOWN = {
    "stock": Stock(),
    "put": Option(-4.4778, 1, 36, 40, 0.06, 0, 1, 50),
    "max-call, 2 assets": Option(-13.913, 2, 100, 100, 0.05, 0.1, 3, 9),
    "max-call, 5 assets": Option(-26.2, 5, 100, 100, 0.05, 0.1, 3, 9),
    "trading": Trading(),
    "one stock": Stocks(-1.471, 1, -1, tuple(np.arange(10) / 30)),
    "three stocks": Stocks(-4.3406, 3, 1, (0, 0.15, 0.3)),
    "clearance": Clearance(),
    "regulator": Regulator(),
    "lead time 4": LeadTime(4),
    "lead time 7": LeadTime(7),
}
