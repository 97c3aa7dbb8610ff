"""Net demand as a Markov chain, given by the quantiles of its next value.

Between two values, demand follows a Brownian bridge with the variance of that step, and stays within the nodes.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from rmcpc.problems.microgrid.demand import DAY
from rmcpc.runtime.checks import Array

# The normal scores at which quantiles are kept, and the probability that each stands for.
SCORES = np.linspace(-3.5, 3.5, 29)
MASSES = np.diff(ndtr(np.r_[-np.inf, (SCORES[1:] + SCORES[:-1]) / 2, np.inf]))
SETTLING_DAYS = 10


def locate(nodes: Array, values: Array) -> tuple[Array, Array]:
    """The node below each value, and the share of the way to the next. Values outside count as the ends."""
    place = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(np.intp), len(nodes) - 2)
    return below, place - below


def interpolate(nodes: Array, table: Array, values: Array) -> Array:
    """Rows of a table, linear between its nodes."""
    below, share = locate(nodes, values)
    return np.asarray(
        table[below] + share.reshape(-1, *[1] * (table.ndim - 1)) * (table[below + 1] - table[below])
    )


@dataclass(frozen=True, eq=False)
class MarkovDemand:
    """`quantiles` (slots, nodes, SCORES) are those of the next demand, in each slot of the day, from each node."""

    nodes: Array = field(repr=False)
    quantiles: Array = field(repr=False)

    def slot(self, hour: float) -> int:
        return round(hour / DAY * len(self.quantiles)) % len(self.quantiles)

    def next_quantiles(self, slots: Any, demand: Array) -> Array:
        below, share = locate(self.nodes, demand)
        low, high = self.quantiles[slots, below], self.quantiles[slots, below + 1]
        return np.asarray(low + share[:, None] * (high - low))

    @cached_property
    def means(self) -> Array:
        """Of the next demand (slots, nodes)."""
        return self.quantiles @ MASSES

    @cached_property
    def deviations(self) -> Array:
        """Of the next demand (slots, nodes)."""
        return np.sqrt((self.quantiles - self.means[..., None]) ** 2 @ MASSES)

    @cached_property
    def transitions(self) -> Array:
        """The chain's matrices (slots, nodes, nodes). A value between two nodes is shared between them."""
        (below, share), size = locate(self.nodes, self.quantiles), len(self.nodes)
        cells = size * np.arange(self.means.size).reshape(-1, size, 1) + below
        both = (
            np.r_[cells.ravel(), cells.ravel() + 1],
            np.r_[(MASSES * (1 - share)).ravel(), (MASSES * share).ravel()],
        )
        return np.bincount(*both, minlength=size * self.means.size).reshape(-1, size, size)

    @cached_property
    def occupancy(self) -> Array:
        """The probability of each node in the long run (slots, nodes)."""
        shares = [np.full(len(self.nodes), 1 / len(self.nodes))]
        for matrix in [*self.transitions] * SETTLING_DAYS:
            shares.append(shares[-1] @ matrix)
        return np.array(shares[-1 - len(self.quantiles) : -1])

    def mean_at(self, hour: float) -> float:
        return float(self.occupancy[self.slot(hour)] @ self.nodes)

    def without_noise(self) -> "MarkovDemand":
        """The chain that always moves to its expected value."""
        return MarkovDemand(self.nodes, self.means[..., None].repeat(len(SCORES), axis=2))

    def paths(self, start: float, length: float, demand: Array, z: Array) -> tuple[Array, Array]:
        """From `demand` (M,) and standard normals (M, parts): demand in each part of a step, and after it."""
        from rmcpc.sites.operation.bridges import bridges

        slot = self.slot(start)
        tables = self.quantiles[slot].astype(float), self.deviations[slot]
        return bridges(self.nodes, SCORES, *tables, np.array(demand), z)
