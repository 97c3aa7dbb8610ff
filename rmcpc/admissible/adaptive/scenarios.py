"""An admissible set of any shape, from the excess in a few fixed scenarios of the noise.

A scenario is a path on which a site at the edge only just fails: a design point, in structural reliability. Where one
way to fail rules, its excess is the very quantile that the constraint bounds, however the states and controls enter.
Where several compete, a regression on the gaps between the scenarios' excesses adds their risks.
"""

from dataclasses import dataclass

import numpy as np

from rmcpc.discretisation.partition import Region
from rmcpc.model.problem import simulate
from rmcpc.runtime.checks import Array

ROWS = 16_384
# A scenario's own terms are shrunk this much more than those that treat all alike.
OWN_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The score is the largest excess over the noise `z`, plus an allowance that stays within `limits`.

    `width` is the fall of the excess that divides the risk by e. A table of `nodes` on each state
    reproduces the score; 0 means that none does.
    """

    region: Region
    constraint: int
    z: Array
    width: float
    coefficients: Array
    limits: tuple[float, float]
    margin: float = 0.0
    nodes: int = 0

    def score(self, sites: Array) -> Array:
        return self.score_at(*self.region.locate(sites))

    def score_at(self, x: Array, u: Array) -> Array:
        """Valid at any state, inside the region or not."""
        problem, count, scores = self.region.layout.problem, len(self.z), np.empty(len(x))
        for start in range(0, len(x), ROWS // count):
            rows = slice(start, start + ROWS // count)
            states, controls = np.tile(x[rows], (count, 1)), np.tile(u[rows], (count, 1))
            step = simulate(problem, self.region.n, states, controls, self.z.repeat(len(states) // count, 0))
            scores[rows] = self.combined(step.excess[:, self.constraint].reshape(count, -1))
        return scores

    def combined(self, excess: Array) -> Array:
        """The score, from the excess (scenarios, M)."""
        if len(excess) == 1:
            return np.asarray(excess[0] + (self.coefficients[0] + self.margin))
        allowance = np.einsum("f,fm->m", self.coefficients[1:], gap_terms(excess, self.width))
        return np.asarray(
            excess.max(axis=0) + np.clip(allowance + self.coefficients[0], *self.limits) + self.margin
        )

    def knots(self, axis: int) -> Array:
        """The nodes that a table needs along a state."""
        return np.linspace(0, 1, self.nodes)


def gap_terms(excess: Array, width: float) -> Array:
    """Bounded terms (terms, M) in each scenario's gap below the largest: exponentials, and logarithms of their sums."""
    count = len(excess)
    terms = np.empty((5, count + 1, excess.shape[1]))
    powers = terms[:, :count]
    np.exp(np.maximum((excess - excess.max(axis=0)) / (8 * width), -20), out=powers[0])
    for index in range(1, len(terms)):
        np.square(powers[index - 1], out=powers[index])
    np.log(powers.sum(axis=1), out=terms[:, count])
    powers *= OWN_WEIGHT
    return terms.reshape(-1, excess.shape[1])
