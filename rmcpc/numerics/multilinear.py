"""Multilinear interpolation on a tensor grid, compiled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rmcpc.runtime.checks import Array, plain
from rmcpc.runtime.compiled import compiled, compiled_in_place, greater, inlined, lesser

# Enough that a bin seldom holds two nodes, even where they crowd.
BINS_A_NODE, LEAST_BINS = 8, 512


class Lattice(NamedTuple):
    """Sorted axes packed for compiled loops. `guide` maps equal bins to nodes, which spares a search."""

    nodes: Array  # (dim, most nodes)
    inverse_gaps: Array
    sizes: Array
    guide: Array  # (dim, bins + 1)
    bins_per_unit: Array

    @staticmethod
    def of(axes: Sequence[Array]) -> "Lattice":
        return _packed(tuple(np.asarray(axis, dtype=float).tobytes() for axis in axes))


@lru_cache(maxsize=16)  # The tables of many steps have the same axes.
def _packed(contents: tuple[bytes, ...]) -> Lattice:
    axes = [np.frombuffer(content) for content in contents]
    sizes = np.array([len(axis) for axis in axes], dtype=np.int64)
    nodes, inverse_gaps = np.zeros((2, len(axes), max(sizes, default=0)))
    bins = max(BINS_A_NODE * nodes.shape[1], LEAST_BINS)
    guide = np.zeros((len(axes), bins + 1), dtype=np.uint32)
    for row, axis in enumerate(axes):
        nodes[row, : len(axis)], inverse_gaps[row, : len(axis) - 1] = axis, 1 / np.diff(axis)
        below = np.searchsorted(axis, np.linspace(axis[0], axis[-1], bins + 1), side="right") - 1
        guide[row] = np.clip(below, 0, len(axis) - 2)
    return Lattice(nodes, inverse_gaps, sizes, guide, np.array([bins / np.ptp(axis) for axis in axes]))


def mesh(axes: Sequence[Array]) -> Array:
    """Every node of a tensor grid as a row; the last axis varies fastest."""
    if not len(axes):
        return np.empty((1, 0))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@dataclass(frozen=True, eq=False)
class Table:
    """`values` at the nodes of `axes`, each of two nodes or more. Beyond the ends it stays constant."""

    axes: tuple[Array, ...]
    values: Array

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.axes)

    def __call__(self, points: Array) -> Array:
        return interpolate(self.lattice, self.values, points)


def interpolate(
    lattice: Lattice, values: Array, points: Array, layers: Array | None = None, columns: Array | None = None
) -> Array:
    """Interpolate at points (M, dim). `values` may stack several tables; `layers` picks one for each point."""
    if layers is None:
        layers = np.zeros(len(points), dtype=np.int64)
    first, shares = locate(lattice, points, columns)
    first += layers * int(np.prod(lattice.sizes))
    offsets, result = corner_offsets(lattice), np.empty(len(first))
    blend_rows(np.ravel(values), first, shares, offsets, 1, 0, np.empty(len(offsets)), result)
    return result


def locate(lattice: Lattice, points: Array, columns: Array | None = None) -> tuple[Array, Array]:
    """Each point's lowest corner as a flat index, and its share (dim, M) of the way to the next nodes.

    `columns` picks the coordinates out of wider rows.
    """
    if columns is None:
        if points.ndim != 2 or points.shape[1] != len(lattice.sizes):
            raise ValueError(
                f"points of shape {points.shape} do not fit a table of {len(lattice.sizes)} axes"
            )
        columns = np.arange(len(lattice.sizes))
    return _locate(*lattice, plain(np.asarray(points, dtype=float)), columns)


def corner_offsets(lattice: Lattice) -> Array:
    """The flat distance from the lowest corner of a box to each corner, in the order of `corner_weights`."""
    offsets, stride = [0], 1
    strides = []
    for size in lattice.sizes[::-1].tolist():
        strides.append(stride)
        stride *= size
    for stride in reversed(strides):
        offsets += [offset + stride for offset in offsets]
    return np.array(offsets, dtype=np.int64)


@inlined
def corner_weights(shares: Array, row: int, weights: Array) -> None:
    if len(shares) == 2:  # The common case, unrolled.
        a, b = shares[0, row], shares[1, row]
        weights[0], weights[1], weights[2], weights[3] = (1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b
        return
    weights[0], filled = 1.0, 1
    for axis in range(len(shares)):
        share = shares[axis, row]
        for corner in range(filled):
            upper = weights[corner] * share
            weights[np.uint64(corner + filled)] = upper
            weights[corner] *= 1 - share
        filled *= 2


@compiled
def _locate(
    nodes: Array,
    inverse_gaps: Array,
    sizes: Array,
    guide: Array,
    bins_per_unit: Array,
    points: Array,
    columns: Array,
) -> tuple[Array, Array]:
    first, shares = np.zeros(len(points), dtype=np.int64), np.empty((len(sizes), len(points)))
    one = np.uint64(1)
    for axis in range(len(sizes)):
        size, scale, column = sizes[axis], bins_per_unit[axis], np.uint64(columns[axis])
        line, gaps, guesses, share = nodes[axis], inverse_gaps[axis], guide[axis], shares[axis]
        low, high = line[0], line[size - 1]
        for row in range(len(points)):
            share[row] = points[row, column]
        for row in range(len(points)):
            share[row] = lesser(greater(share[row], low), high)
        for row in range(len(points)):
            value = share[row]
            node = np.uint64(guesses[np.uint64(np.int64((value - low) * scale))])
            node += np.uint64(value > line[node + one])  # The usual case, without a branch.
            while value > line[node + one]:
                node += one
            first[row] = first[row] * size + np.int64(node)
            share[row] = lesser((value - line[node]) * gaps[node], 1.0)
    return first, shares


@compiled_in_place
def blend_rows(
    table: Array,
    first: Array,
    shares: Array,
    offsets: Array,
    width: int,
    column: int,
    weights: Array,
    out: Array,
) -> None:
    """Interpolate one column of a flat table, of `width` to a node, at located rows. `weights` is scratch."""
    if len(shares) == 1:
        for row in range(len(out)):
            at, a = np.uint64(first[row] * width + column), shares[0, row]
            out[row] = (1 - a) * table[at] + a * table[at + np.uint64(width)]
    elif len(shares) == 2:
        down, right = np.uint64(offsets[1] * width), np.uint64(width)
        for row in range(len(out)):
            at, a, b = np.uint64(first[row] * width + column), shares[0, row], shares[1, row]
            near = (1 - b) * table[at] + b * table[at + right]
            out[row] = (1 - a) * near + a * ((1 - b) * table[at + down] + b * table[at + down + right])
    else:
        for row in range(len(out)):
            corner_weights(shares, row, weights)
            total = 0.0
            for corner in range(len(offsets)):
                total += weights[corner] * table[np.uint64((first[row] + offsets[corner]) * width + column)]
            out[row] = total
