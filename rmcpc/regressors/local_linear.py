"""A plane in each of many boxes that hold equally many sites: Bouchard and Warin (2012).

The sites are cut into slabs at quantiles of the first input, each slab at quantiles of the second,
and so on. Boxes are numbered as the digits of their slabs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.training_data import query_sites, training_data
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.compiled import compiled, inlined
from rmcpc.runtime.errors import InputError

SITES_A_COEFFICIENT = 4
MOST_USUAL_CELLS = 32
# Quantiles are sought among the few sites that share a bin of a histogram with them.
SITES_A_BIN = 8
ROWS = 256


@dataclass(frozen=True, eq=False)
class LocalPlanes:
    """`cuts[axis]` is (boxes so far, cells − 1). `planes` is (boxes, 1 + dim): an intercept, then slopes."""

    cuts: tuple[Array, ...]
    planes: Array

    def predict(self, sites: Array) -> Array:
        sites = query_sites(sites, len(self.cuts))
        boxes = np.zeros(len(sites), dtype=np.uint32)
        for axis, cuts in enumerate(self.cuts):
            _descend(sites, axis, cuts, boxes)
        return _heights(sites, boxes, self.planes)


@dataclass(frozen=True)
class LocalLinear:
    """`cells` is the number of slabs on each input, or a list by input. By default it follows the sites."""

    cells: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.cells, Sequence):
            object.__setattr__(self, "cells", tuple(count("cells", cells) for cells in self.cells))
        elif self.cells is not None:
            object.__setattr__(self, "cells", count("cells", self.cells))

    def design(self, dim: int) -> Design:
        boxes = min(16**dim, 2_048) if self.cells is None else math.prod(self._cells(0, dim))
        return Sobol(max(2 * SITES_A_COEFFICIENT * (dim + 1) * boxes, 1_024), replicates=16, noise="common")

    def fit(self, sites: Array, targets: Array) -> LocalPlanes:
        sites, targets = training_data(sites, targets)
        cells = self._cells(*sites.shape)
        needed = math.prod(cells) * (len(cells) + 1)
        if self.cells is not None and len(sites) < needed:
            raise InputError(
                f"LocalLinear with {math.prod(cells):,} boxes needs {needed:,} sites or more; "
                f"got {len(sites):,}. Use fewer cells, or a larger design"
            )
        boxes, cuts = np.zeros(len(sites), dtype=np.uint32), []
        for axis, slabs in enumerate(cells):
            cuts.append(_quantiles(sites[:, axis].copy(), boxes, math.prod(cells[:axis]), slabs))
            _descend(sites, axis, cuts[-1], boxes)
        return LocalPlanes(tuple(cuts), _planes(sites, targets, boxes, math.prod(cells)))

    def _cells(self, sites: int, dim: int) -> list[int]:
        if isinstance(self.cells, Sequence):
            if len(self.cells) < dim:
                raise InputError(f"cells {self.cells} is too short: give one for each of the {dim} inputs")
            return list(self.cells[:dim])
        if self.cells is not None:
            return [self.cells] * dim
        # The first inputs take the extra slab where the boxes do not divide evenly.
        room, cells = max(sites / (SITES_A_COEFFICIENT * (dim + 1)), 1), []
        for left in range(1, dim + 1)[::-1]:
            cells.append(min(int(room ** (1 / left) + 1e-9), MOST_USUAL_CELLS))
            room /= cells[-1]
        return cells[::-1]


@compiled
def _quantiles(values: Array, boxes: Array, size: int, slabs: int) -> Array:
    """For each of `size` boxes, cuts midway between each quantile and the next larger value.

    Ties so repeat a cut, or make it infinite, and never leave a slab that has width but no site.
    """
    if slabs == 1:
        return np.empty((size, 0))
    low, high = values[0], values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    bins = len(values) // (size * SITES_A_BIN) + 1
    scale = (bins - 0.5) / max(high - low, 1e-300)
    keys, starts = np.empty(len(values), dtype=np.uint32), np.zeros(size * bins + 1, dtype=np.uint32)
    for row in range(len(values)):
        keys[row] = boxes[row] * bins + np.int64((values[row] - low) * scale)
    for row in range(len(values)):
        starts[keys[row] + np.uint32(1)] += 1
    for key in range(size * bins):
        starts[key + 1] += starts[key]
    binned, ends = np.empty(len(values)), starts[:-1].copy()
    for row in range(len(values)):
        binned[ends[keys[row]]] = values[row]
        ends[keys[row]] += 1

    cuts, key, sorted_key = np.full((size, slabs - 1), np.inf), 0, -1
    for box in range(size):
        first, last = np.int64(starts[box * bins]), np.int64(starts[(box + 1) * bins])
        for slab in range(slabs - 1):
            rank, below = first + (slab + 1) * (last - first) // slabs, np.nan
            rank -= rank > first
            while rank < last:
                while ends[key] <= rank:
                    key += 1
                if key != sorted_key:
                    _sort(binned[starts[key] : ends[key]])
                    sorted_key = key
                if binned[rank] > below:
                    cuts[box, slab] = (below + binned[rank]) / 2
                    break
                rank, below = rank + 1, binned[rank]
    return cuts


@inlined
def _sort(values: Array) -> None:
    """Shell's sort: quick on a few values, and quick to compile."""
    gap = 1
    while gap < len(values) // 9:
        gap = 3 * gap + 1
    while gap:
        for end in range(gap, len(values)):
            value, place = values[end], end
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
        gap //= 3


@compiled
def _descend(sites: Array, axis: int, cuts: Array, boxes: Array) -> None:
    """Move each site from its box into its slab of that box.

    A block of sites takes each step of the bisection together, so no step waits on a branch.
    """
    width, flat = cuts.shape[1], cuts.ravel()
    values, places = np.empty(ROWS), np.empty(ROWS, dtype=np.uint64)
    for start in range(0, len(sites) if width else 0, ROWS):
        block, numbers, left = sites[start : start + ROWS], boxes[start : start + ROWS], width
        for row in range(len(block)):
            values[row], places[row] = block[row, axis], numbers[row] * width
        while left:
            half = max(left >> 1, 1)
            probes = flat[half - 1 :]
            for row in range(len(block)):
                places[row] += np.uint64(half * (values[row] > probes[places[row]]))
            left -= half
        for row in range(len(block)):
            numbers[row] += places[row]


def _planes(sites: Array, targets: Array, boxes: Array, size: int) -> Array:
    """Least squares in each box. Along an input that does not vary in a box, its plane is flat."""
    counts, means, products = _moments(sites, targets, boxes, size)
    variances = np.einsum("bii->bi", products)[:, :-1]
    variances += 1e-12 * variances + 1e-20 * np.maximum(counts, 1)[:, None]
    slopes = np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])[..., 0]
    return np.column_stack([means[:, -1] - np.einsum("bi,bi->b", slopes, means[:, :-1]), slopes])


@compiled
def _moments(sites: Array, targets: Array, boxes: Array, size: int) -> tuple[Array, Array, Array]:
    """Each box's count, and the means and centred products of the inputs and the target.

    Sums are taken about one of the box's own sites, which keeps a narrow box accurate.
    """
    dim = sites.shape[1]
    counts, origins, sums = np.zeros(size), np.zeros((size, dim + 1)), np.zeros((size, dim + 1))
    products, point = np.zeros((size, dim + 1, dim + 1)), np.empty(dim + 1)
    for row in range(len(sites)):
        box = boxes[row]
        if counts[box] == 0:
            for i in range(dim):
                origins[box, i] = sites[row, i]
            origins[box, dim] = targets[row]
        counts[box] += 1
        target = targets[row] - origins[box, dim]
        sums[box, dim] += target
        for i in range(dim):
            point[i] = value = sites[row, i] - origins[box, i]
            sums[box, i] += value
            products[box, i, dim] += value * target
            for j in range(i + 1):
                products[box, j, i] += value * point[j]
    for box in range(size):
        share = 1 / max(counts[box], 1)
        for i in range(dim + 1):
            origins[box, i] += sums[box, i] * share
            for j in range(i):
                products[box, j, i] -= sums[box, i] * sums[box, j] * share
                products[box, i, j] = products[box, j, i]
            products[box, i, i] -= sums[box, i] ** 2 * share
    return counts, origins, products


@compiled
def _heights(sites: Array, boxes: Array, planes: Array) -> Array:
    values = np.empty(len(sites))
    for row in range(len(sites)):
        box = boxes[row]
        total = planes[box, 0]
        for axis in range(sites.shape[1]):
            total += planes[box, axis + 1] * sites[row, axis]
        values[row] = total
    return values
