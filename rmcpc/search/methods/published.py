"""The published methods, each a choice of parts for `QuasiGradient`.

SG, SNG and SGF are from Ghadimi, Perkins and Powell (2019), SANG from Ghadimi and Powell (2022), and SQG
from Gaivoronski's solver of that name.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

from rmcpc.runtime.checks import Array, number
from rmcpc.search.methods.averaging import Averaging, RandomIterate, TailAverage
from rmcpc.search.methods.gradients import FiniteDifferences, GaussianSmoothing, Supplied
from rmcpc.search.methods.penalties import AugmentedLagrangian, Penalty
from rmcpc.search.methods.quasigradient import QuasiGradient
from rmcpc.search.methods.step_rules import AdaGrad, Diminishing, RMSProp, Sizes, StepRule
from rmcpc.search.protocol import Run, Task
from rmcpc.search.simulator import Noisy


class _Recipe(ABC):
    def __post_init__(self) -> None:
        self.parts(dimension=1, calls=1000)  # The parts check their own arguments.

    @abstractmethod
    def parts(self, dimension: int, calls: int) -> QuasiGradient: ...

    def least_calls(self, task: Task) -> int:
        return self.parts(len(task.x0), task.calls).least_calls(task)

    def start(self, task: Task) -> Run:
        return self.parts(len(task.x0), task.calls).start(task)


@dataclass(frozen=True)
class SG(_Recipe):
    """Stochastic gradient descent with the user's `gradient(x, rng)`."""

    gradient: Noisy
    step: StepRule = AdaGrad()
    batch_size: int = 1
    output: Averaging = TailAverage()
    constraint_gradients: Sequence[Noisy] = ()

    def parts(self, dimension: int, calls: int) -> QuasiGradient:
        gradient = Supplied(self.gradient, self.constraint_gradients, self.batch_size)
        return QuasiGradient(gradient, self.step, self.output)


@dataclass(frozen=True)
class SNG(_Recipe):
    """Stochastic numerical gradient: a forward difference of `width` along each coordinate."""

    step: StepRule = RMSProp()
    width: float | None = None
    decay: float = 0.25
    batch_size: int = 10
    output: Averaging = TailAverage()

    def parts(self, dimension: int, calls: int) -> QuasiGradient:
        gradient = FiniteDifferences(self.width, self.decay, central=False, batch_size=self.batch_size)
        return QuasiGradient(gradient, self.step, self.output)


@dataclass(frozen=True)
class SGF(_Recipe):
    """Stochastic gradient-free descent: Gaussian smoothing with η = `smoothing` / k^`decay`."""

    step: StepRule = RMSProp()
    smoothing: float | None = None
    decay: float = 0.1
    batch_size: int = 10
    output: Averaging = TailAverage()

    @classmethod
    def from_theorem(cls, lipschitz: float, dimension: int, decay: float = 0.25) -> "SGF":
        """Corollary 4.1: steps 1/√k, smoothing L (d + 4) / k^decay, and a random iterate."""
        smoothing = number("lipschitz", lipschitz, above=0) * (number("dimension", dimension, least=1) + 4)
        return cls(
            Diminishing(1.0), smoothing, number("decay", decay, above=0, below=0.5), 1, RandomIterate()
        )

    def parts(self, dimension: int, calls: int) -> QuasiGradient:
        gradient = GaussianSmoothing(self.smoothing, self.decay, self.batch_size)
        return QuasiGradient(gradient, self.step, self.output)


@dataclass(frozen=True)
class SANG(_Recipe):
    """Stochastic averaging numerical gradient, for N iterations with α = `a` / √(`delta` (d + 4) N).

    Ḡ ← (1 − α) Ḡ + α G and x ← x − α β Ḡ, where G is by Gaussian smoothing and β is from `step`. The
    history's `gradient_norm` is the certificate ‖Ḡ‖. The paper's experiment is
    `SANG(RMSProp(1.0, 0.1), smoothing=0.1)`, and its output rule is `RandomIterate()`.
    """

    step: StepRule = RMSProp()
    smoothing: float | None = None
    batch_size: int = 10
    a: float = 2.0
    delta: float = 1.0
    output: Averaging = TailAverage()

    @classmethod
    def from_theorem(cls, lipschitz: float, dimension: int, delta: float = 1.0) -> "SANG":
        """Corollary 5.1: smoothing δ / (L √d), the constant step δ / (L² d), and a random iterate."""
        size = number("lipschitz", lipschitz, above=0) * sqrt(number("dimension", dimension, least=1))
        delta = number("delta", delta, above=0)
        return cls(Diminishing(delta / size**2, power=0), delta / size, 1, 1.0, delta, RandomIterate())

    def parts(self, dimension: int, calls: int) -> QuasiGradient:
        gradient = GaussianSmoothing(self.smoothing, batch_size=self.batch_size)
        n_iterations = max(1, calls // gradient.calls(dimension))
        spread = number("delta", self.delta, above=0) * (dimension + 4) * n_iterations
        alpha = min(1.0, number("a", self.a, above=0) / sqrt(spread))
        # The default rate allows for α, by which every step is shortened.
        step = _Lengthened(self.step, 0.5 / alpha) if getattr(self.step, "rate", 0) is None else self.step
        return QuasiGradient(gradient, step, self.output, gradient_weight=alpha, relaxation=alpha)


@dataclass(frozen=True)
class SQG(_Recipe):
    """Stochastic quasi-gradients: moving averages of values and of finite differences, and a penalty."""

    step: StepRule = Diminishing()
    penalty: Penalty = AugmentedLagrangian()
    width: float | None = None
    weight: float = 0.3  # of the newest sample in the moving averages
    batch_size: int = 5
    output: Averaging = TailAverage()
    tolerance: float | None = None

    def parts(self, dimension: int, calls: int) -> QuasiGradient:
        gradient = FiniteDifferences(self.width, batch_size=self.batch_size)
        return QuasiGradient(
            gradient, self.step, self.output, self.penalty, self.weight, self.weight, tolerance=self.tolerance
        )


@dataclass(frozen=True)
class _Lengthened:
    rule: StepRule
    factor: float

    def start(self, scale: Array, n_iterations: int) -> Sizes:
        sizes = self.rule.start(scale, n_iterations)
        return lambda gradient: self.factor * sizes(gradient)
