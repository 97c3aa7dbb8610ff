"""One simulated step from many sites, and the mean of a table of values where it lands."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rmcpc.admissible.protocol import BATCH
from rmcpc.core.checks import Array
from rmcpc.core.compiled import compiled
from rmcpc.core.problem import Problem, Step, simulate
from rmcpc.core.tables import corner_offsets, corner_weights, locate
from rmcpc.core.threads import in_threads, private
from rmcpc.designs import NoiseSource
from rmcpc.emulation.continuation import TableGrid


def outcomes(
    problem: Problem,
    n: int,
    x: Array,
    u: Array,
    noise: NoiseSource,
    summary: Callable[[Step], tuple[Any, ...]],
) -> list[Array]:
    """Simulate every site's replicates in batches of whole sites, and join the arrays of each batch's summary."""
    size = max(1, BATCH // noise.replicates)

    def run(batch: tuple[slice, Array]) -> tuple[Any, ...]:
        rows, z = batch
        repeated = x[rows].repeat(noise.replicates, axis=0), u[rows].repeat(noise.replicates, axis=0)
        return summary(simulate(private(problem), n, *repeated, z))

    batches = ((slice(at, at + size), noise.draw(min(size, len(x) - at))) for at in range(0, len(x), size))
    return [np.concatenate(parts) for parts in zip(*in_threads(run, batches), strict=True)]


def site_means(values: Array, replicates: int) -> Array:
    return np.einsum("sr->s", values.reshape(-1, replicates)) / replicates


def expect(
    problem: Problem, n: int, x: Array, u: Array, noise: NoiseSource, value: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """At each site, the mean value of the next state, and the mean cost."""

    def means(step: Step) -> tuple[Array, Array]:
        return site_means(value(step.state), noise.replicates), site_means(step.cost, noise.replicates)

    values, costs = outcomes(problem, n, x, u, noise, means)
    return values, costs


class Transition(NamedTuple):
    """The same means as a sparse matrix over the table's nodes: simulated once, and reused at each like step."""

    starts: Array
    nodes: Array
    weights: Array
    costs: Array

    @staticmethod
    def simulated(grid: TableGrid, n: int, x: Array, u: Array, noise: NoiseSource) -> "Transition":
        layout, offsets = grid.layout, corner_offsets(grid.lattice)

        def entries(step: Step) -> tuple[Array, ...]:
            first, shares = locate(grid.lattice, step.state, layout.continuous)
            first += layout.cell_of(step.state) * grid.size
            rows = _gather(
                first, shares, offsets, noise.replicates, np.full(len(layout.cells) * grid.size, -1)
            )
            return *rows, site_means(step.cost, noise.replicates)

        lengths, nodes, weights, costs = outcomes(layout.problem, n, x, u, noise, entries)
        return Transition(np.append(0, np.cumsum(lengths)), nodes, weights, costs)

    def expect(self, values: Array) -> Array:
        # Single-precision weights sum to one only roughly, so the common level is kept out of the product.
        level = values.min()
        return level + _multiply(self.starts, self.nodes, self.weights, (values - level).astype(np.float32))


@compiled
def _gather(
    first: Array, shares: Array, offsets: Array, replicates: int, slots: Array
) -> tuple[Array, Array, Array]:
    """Sum each site's interpolation weights by node. `slots` is scratch space, left as it was found."""
    lengths, corner = np.empty(len(first) // replicates, dtype=np.int64), np.empty(len(offsets))
    nodes, weights = (
        np.empty(len(first) * len(offsets) + 1, np.uint32),
        np.zeros(len(first) * len(offsets) + 1),
    )
    end = 0
    for site in range(len(lengths)):
        start = end
        for row in range(site * replicates, (site + 1) * replicates):
            corner_weights(shares, row, corner)
            for j in range(len(offsets)):
                node = np.uint64(first[row] + offsets[j])
                # Written without a branch, which would be mispredicted half the time.
                fresh = slots[node] < 0
                slot = end if fresh else slots[node]
                slots[node], nodes[np.uint64(slot)] = slot, node
                weights[np.uint64(slot)] += corner[j]
                end += fresh
        lengths[site] = end - start
        for slot in range(start, end):
            slots[nodes[slot]] = -1
    return lengths, nodes[:end].copy(), (weights[:end] / replicates).astype(np.float32)


@compiled
def _multiply(starts: Array, nodes: Array, weights: Array, values: Array) -> Array:
    result = np.empty(len(starts) - 1)
    for site in range(len(result)):
        total = np.float32(0)
        for entry in range(np.uint64(starts[site]), np.uint64(starts[site + 1])):
            total += weights[entry] * values[nodes[entry]]
        result[site] = total
    return result
