"""How much each past observation says about the present state."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmcpc.runtime.checks import Array, count, number

Weigh = Callable[[Array, Array], Array]
MOST_FITTED = 2_000  # states that a mixture is fitted to


class Weights(Protocol):
    def fit(self, states: Array, rng: np.random.Generator) -> Weigh:
        """From the states so far (n, p), a function `weigh(states, state)` that gives n weights ≥ 0.

        The learner fits again from time to time. In between, `states` only gains rows.
        """


@dataclass(frozen=True)
class Kernel:
    """Gaussian kernel weights on past states. `bandwidth` is in standard deviations of each coordinate.

    Without one, it is 0.6 n^(−1/(p + 4)), widened wherever that leaves too few neighbours.
    """

    bandwidth: float | None = None

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            number("bandwidth", self.bandwidth, above=0)

    def fit(self, states: Array, rng: np.random.Generator) -> Weigh:
        spread = _spread(states)

        def weigh(states: Array, state: Array) -> Array:
            n, p = states.shape
            squares = (states - state) ** 2 @ spread**-2
            squares -= squares.min()
            if self.bandwidth is not None:
                return np.exp(-squares / (2 * self.bandwidth**2))
            neighbours = int(n**0.6) - 1
            reach = np.partition(squares, neighbours)[neighbours]
            return np.exp(-squares / (2 * max((0.6 * n ** (-1 / (p + 4))) ** 2, reach / (p + 1))))

        return weigh


@dataclass(frozen=True)
class DirichletProcess:
    """Clusters the states by a Dirichlet-process mixture of at most `components` normal distributions.

    A past state's weight is the chance that it shares a cluster with this one, over that cluster's size.
    """

    components: int = 12
    concentration: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", count("components", self.components, most=200))
        number("concentration", self.concentration, above=0)

    def fit(self, states: Array, rng: np.random.Generator) -> Weigh:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import BayesianGaussianMixture

        centre, spread = states.mean(axis=0), _spread(states)
        sample = (rng.permutation(states)[:MOST_FITTED] - centre) / spread
        components = min(self.components, len(np.unique(sample, axis=0)))
        if components < 2:
            return lambda states, state: np.ones(len(states))
        mixture = BayesianGaussianMixture(
            n_components=components,
            weight_concentration_prior=self.concentration,
            # The default prior expects each cluster to be as wide as all the data.
            covariance_prior=np.eye(states.shape[1]) / components,
            mean_precision_prior=0.01,
            max_iter=50,
            random_state=int(rng.integers(2**31)),
        )
        with warnings.catch_warnings():  # A mixture that has not quite converged still gives sound weights.
            warnings.simplefilter("ignore", ConvergenceWarning)
            mixture.fit(sample)
        members = np.empty((0, components))

        def weigh(states: Array, state: Array) -> Array:
            nonlocal members
            chances = mixture.predict_proba((np.vstack([states[len(members) :], state]) - centre) / spread)
            members = np.vstack([members, chances[:-1]])
            # The small constant keeps the weights defined for a state that only an empty cluster claims.
            return members @ (chances[-1] / (members.sum(axis=0) + 1)) + 1e-12 / len(members)

        return weigh


def _spread(states: Array) -> Array:
    return np.where(np.ptp(states, axis=0) > 0, states.std(axis=0), 1.0)
