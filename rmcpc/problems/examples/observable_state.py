"""One-step problems in which a state is seen before deciding, for `rmcpc.search.ContextualLearner`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from rmcpc.evaluation.report import standard_error
from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed, stream

if TYPE_CHECKING:
    from rmcpc.search import ContextualLearner

BLOCKS = 30  # for standard errors, since the hours of a series are dependent
LEAST_HOURS = 200
MOST_CASES = 100_000


class Cases(NamedTuple):
    states: Array  # (n, p), seen before deciding
    outcomes: Array  # (n, d), seen after


class ObservableProblem(Protocol):
    @property
    def bounds(self) -> list[tuple[float, float]]: ...

    @property
    def linear(self) -> tuple[Array, Array] | None: ...

    def cases(self, n_train: int, n_test: int, seed: int) -> tuple[Cases, Cases]:
        """Cases to learn from, and separate ones to test on."""

    def cost(self, x: Array, outcome: Array) -> Array:
        """Of decisions (..., d) against outcomes (..., d)."""

    def gradient(self, x: Array, outcome: Array) -> Array: ...


@dataclass(frozen=True)
class BudgetNewsvendor:
    """A newsvendor who sees the weather before ordering two products.

    Two products share a purchase `budget`. Warm weather s ~ U(0, 1) favours the first over the second.

    Their demands are N(50 + 100 s, 10²) and N(120 − 60 s, 10²). They cost 6 and 4, and sell at 10 and 9.
    """

    budget: float = 850.0

    def __post_init__(self) -> None:
        number("budget", self.budget, above=0)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 200.0)] * 2

    @property
    def linear(self) -> tuple[Array, Array]:
        return _BUYING[None], np.array([self.budget])

    def cases(self, n_train: int, n_test: int, seed: int) -> tuple[Cases, Cases]:
        def draw(n: int, rng: np.random.Generator) -> Cases:
            weather = rng.random((n, 1))
            return Cases(weather, rng.normal([50, 120] + weather * [100, -60], 10))

        return draw(n_train, stream(seed, "train")), draw(n_test, stream(seed, "evaluate"))

    def cost(self, x: Array, outcome: Array) -> Array:
        return x @ _BUYING - np.minimum(x, outcome) @ _SELLING

    def gradient(self, x: Array, outcome: Array) -> Array:
        return _BUYING - _SELLING * (x < outcome)


_BUYING, _SELLING = np.array([6.0, 4.0]), np.array([10.0, 9.0])


class WindCommitment:
    """A wind farm that commits its output an hour ahead.

    Promise next hour's wind at `price` a unit, and pay `penalty` for each unit not delivered.

    `series` is a pandas Series of output with a time index, or hourly values. Finer readings are averaged
    to hours, negative ones count as zero, and gaps are skipped. The state is the last hour's output and
    its change from the hour before.
    """

    linear = None

    def __init__(self, series: Any, price: float = 40.0, penalty: float = 120.0) -> None:
        self.price = number("price", price, above=0)
        self.penalty = number("penalty", penalty, above=self.price)
        output = np.maximum(_hourly(series), 0)
        triples = np.column_stack([output[:-2], output[1:-1], output[2:]])
        before, last, coming = triples[np.isfinite(triples).all(axis=1)].T
        if len(last) < LEAST_HOURS:
            raise InputError(
                f"series needs at least {LEAST_HOURS} hours that each follow two known hours; it has {len(last)}"
            )
        self.history = Cases(np.column_stack([last, last - before]), coming[:, None])
        self.bounds = [(0.0, float(coming.max()))]

    @classmethod
    def generated(cls, n_hours: int = 8_760, seed: int = 0) -> "WindCommitment":
        """On generated output of a 100 MW farm, not measured: a logistic curve of an autoregression."""
        from scipy.signal import lfilter

        noise = stream(resolve_seed(seed), "wind").normal(0, 0.17, count("n_hours", n_hours, most=10**7))
        return cls(100 / (1 + np.exp(0.6 - lfilter([1], [1, -1.5, 0.53], noise))))

    def cases(self, n_train: int, n_test: int, seed: int) -> tuple[Cases, Cases]:
        """The first hours, and those that follow. Both shrink in proportion if the series is short."""
        share = min(1.0, len(self.history.states) / (n_train + n_test))
        split, end = int(share * n_train), int(share * (n_train + n_test))
        states, outcomes = self.history
        return Cases(states[:split], outcomes[:split]), Cases(states[split:end], outcomes[split:end])

    def cost(self, x: Array, outcome: Array) -> Array:
        return (self.penalty * np.maximum(x - outcome, 0) - self.price * x)[..., 0]

    def gradient(self, x: Array, outcome: Array) -> Array:
        return self.penalty * (x > outcome) - self.price


@dataclass(frozen=True, eq=False)
class StateValue:
    """Two learners on the same test cases: one saw the state, and the blind one did not."""

    learner: "ContextualLearner" = field(repr=False)
    test: Cases = field(repr=False)
    costs: Array = field(repr=False)
    blind_costs: Array = field(repr=False)
    seed: int

    @property
    def gain(self) -> float:
        return float(np.mean(self.blind_costs - self.costs))

    @property
    def gain_se(self) -> float:
        return block_error(self.blind_costs - self.costs)

    def __repr__(self) -> str:
        return (
            f"cost {self.costs.mean():.6g} ± {block_error(self.costs):.2g} with the state, "
            f"{self.blind_costs.mean():.6g} ± {block_error(self.blind_costs):.2g} without\n"
            f"gain {self.gain:.4g} ± {self.gain_se:.2g} on {len(self.costs):,} test cases (seed {self.seed})"
        )


def value_of_state(
    problem: ObservableProblem,
    n_train: int = 3_000,
    n_test: int = 2_000,
    seed: int | None = None,
    *,
    progress: bool = False,
    **options: Any,
) -> StateValue:
    """Train a learner with the state and one without, and test both. `options` go to `ContextualLearner`."""
    from rmcpc.search import ContextualLearner

    seed = resolve_seed(seed)
    n_train = count("n_train", n_train, most=MOST_CASES)
    train, test = problem.cases(n_train, count("n_test", n_test, least=2, most=MOST_CASES), seed)
    learner, blind = (
        ContextualLearner(problem.bounds, seed, linear=problem.linear, **options) for _ in range(2)
    )
    for state, outcome in track(zip(*train, strict=True), "learning", len(train.states), progress):
        for pupil, seen in ((learner, state), (blind, state[:0])):
            x = pupil.decide(seen)
            pupil.observe(seen, x, problem.gradient(x, outcome))
    decisions = np.array([learner.best(state) for state in test.states])
    costs, blind_costs = problem.cost(decisions, test.outcomes), problem.cost(blind.best([]), test.outcomes)
    return StateValue(learner, test, costs, blind_costs, seed)


def block_error(values: Array) -> float:
    """The standard error of the mean, from the means of consecutive blocks."""
    return standard_error(
        np.array([block.mean() for block in np.array_split(values, min(BLOCKS, len(values)))])
    )


def _hourly(series: Any) -> Array:
    import pandas as pd

    try:
        if isinstance(series, pd.Series) and isinstance(series.index, pd.DatetimeIndex):
            series = series.astype(float).resample("h").mean()
        output = np.asarray(series, dtype=float)
    except (TypeError, ValueError):
        raise InputError("series must hold numbers; read a file with rmcpc.data.read_series") from None
    if output.ndim != 1:
        raise InputError(f"series must be one column of output; got shape {output.shape}")
    return output
