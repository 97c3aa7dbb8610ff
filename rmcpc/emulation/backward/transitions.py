"""One simulated step from many sites, and the mean of a table of values where it lands."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rmcpc.admissible.protocol import BATCH
from rmcpc.designs import NoiseSource
from rmcpc.emulation.continuation import TableGrid
from rmcpc.model.problem import Problem, Step, simulate
from rmcpc.numerics.multilinear import corner_weights, locate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, compiled_in_place
from rmcpc.runtime.threads import in_threads, private

# Rows are padded to a multiple of this, and summed in as many lanes, so that no addition waits for the last.
LANES = 4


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
        once = noise.replicates == 1  # A copy is several times quicker than a repeat.
        states, controls = (
            part[rows].copy() if once else part[rows].repeat(noise.replicates, axis=0) for part in (x, u)
        )
        return summary(simulate(private(problem), n, states, controls, z))

    batches = ((slice(at, at + size), noise.draw(min(size, len(x) - at))) for at in range(0, len(x), size))
    return [np.concatenate(parts) for parts in zip(*in_threads(run, batches), strict=True)]


def compact(values: Array) -> Array:
    """Values of zero or more, in single precision unless a huge penalty would overflow that."""
    return values.astype(np.float32) if values.max() < 1e30 else values


def site_means(values: Array, weights: Array) -> Array:
    return values if len(weights) == 1 else np.einsum("sr,r->s", values.reshape(-1, len(weights)), weights)


def expect(
    problem: Problem,
    n: int,
    value: Callable[[Array], Array],
    x: Array,
    u: Array,
    noise: NoiseSource,
    weights: Array,
) -> tuple[Array, Array]:
    """At each site, the mean value of the next state, and the mean cost."""

    def means(step: Step) -> tuple[Array, Array]:
        return site_means(value(step.state), weights), site_means(step.cost, weights)

    values, costs = outcomes(problem, n, x, u, noise, means)
    return values, costs


class Transition(NamedTuple):
    """The same means as a sparse matrix over the table's nodes: simulated once, and reused at each like step."""

    starts: Array
    nodes: Array
    weights: Array
    costs: Array

    @staticmethod
    def simulated(
        grid: TableGrid, n: int, x: Array, u: Array, noise: NoiseSource, chances: Array
    ) -> "Transition":
        layout = grid.layout

        def entries(step: Step) -> tuple[Array, ...]:
            first, shares = locate(grid.lattice, step.state, layout.continuous)
            first += layout.cell_of(step.state) * grid.size
            rows = _gather(first, shares, grid.offsets, chances, len(layout.cells) * grid.size)
            return *rows, site_means(step.cost, chances)

        lengths, nodes, weights, costs = outcomes(layout.problem, n, x, u, noise, entries)
        return Transition(np.append(0, np.cumsum(lengths)), nodes, weights, costs)

    def expect(self, values: Array) -> Array:
        # Single-precision weights sum to one only roughly, so the common level is kept out of the product.
        level = values.min()
        return level + _multiply(self.starts, self.nodes, self.weights, compact(values - level))


def _gather(
    first: Array, shares: Array, offsets: Array, chances: Array, table_size: int
) -> tuple[Array, Array, Array]:
    """Each site's interpolation weights, summed by node: how many there are, their nodes, and the weights."""
    lengths = np.empty(len(first) // len(chances), dtype=np.int64)
    room = len(first) * len(offsets) + LANES * len(lengths) + 1
    nodes, weights = np.empty(room, np.uint32), np.empty(room, np.float32)
    end = _sum_by_node(
        first, shares, offsets, chances, np.zeros(table_size), np.empty(len(offsets)), lengths, nodes, weights
    )
    return lengths, nodes[:end].copy(), weights[:end].copy()


@compiled_in_place
def _sum_by_node(
    first: Array,
    shares: Array,
    offsets: Array,
    chances: Array,
    totals: Array,
    corner: Array,
    lengths: Array,
    nodes: Array,
    weights: Array,
) -> int:
    """`totals` is scratch space by node, which starts and ends at zero."""
    end, replicates = 0, len(chances)
    for site in range(len(lengths)):
        start = end
        for row in range(site * replicates, (site + 1) * replicates):
            corner_weights(shares, row, corner)
            chance = chances[np.uint64(row - site * replicates)]
            for j in range(len(offsets)):
                node = np.uint64(first[row] + offsets[j])
                # Written without a branch, which would be mispredicted half the time.
                nodes[np.uint64(end)] = node
                end += (totals[node] == 0) & (corner[j] > 0)
                totals[node] += chance * corner[j]
        for slot in range(start, end):
            weights[slot], totals[nodes[slot]] = totals[nodes[slot]], 0
        while (end - start) % LANES:
            nodes[end], weights[end], end = nodes[start], 0, end + 1
        lengths[site] = end - start
    return end


@compiled
def _multiply(starts: Array, nodes: Array, weights: Array, values: Array) -> Array:
    result = np.empty(len(starts) - 1)
    for site in range(len(result)):
        a = b = c = d = np.float32(0)
        for group in range(starts[site] // LANES, starts[site + 1] // LANES):
            at = np.uint64(LANES * group)
            a += weights[at] * values[nodes[at]]
            b += weights[at + np.uint64(1)] * values[nodes[at + np.uint64(1)]]
            c += weights[at + np.uint64(2)] * values[nodes[at + np.uint64(2)]]
            d += weights[at + np.uint64(3)] * values[nodes[at + np.uint64(3)]]
        result[site] = (a + b) + (c + d)
    return result
