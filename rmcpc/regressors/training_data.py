"""What the regressors share: checks of their data, and ways to work on a grid or in blocks."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from rmcpc.runtime.checks import Array, finite_array
from rmcpc.runtime.compiled import compiled
from rmcpc.runtime.errors import InputError

# Rows whose basis functions stay in cache together.
BLOCK = 4_096


def training_data(sites: Array, targets: Array, order: Literal["C", "F"] = "C") -> tuple[Array, Array]:
    sites, targets = finite_array("sites", sites), finite_array("targets", targets)
    if sites.ndim != 2 or not len(sites) or targets.shape != (len(sites),):
        raise InputError(
            f"fit needs sites (M, dim) and targets (M,), with M of 1 or more; got {sites.shape} and {targets.shape}"
        )
    return np.require(sites, float, [order, "W"]), np.require(targets, float, ["C", "W"])


def query_sites(sites: Array, dim: int) -> Array:
    """Compiled loops check no bounds, so the shape is checked here."""
    sites = np.require(sites, float, ["C", "W"])
    if sites.ndim != 2 or sites.shape[1] != dim:
        raise InputError(f"this fit needs sites of shape (M, {dim}); got {sites.shape}")
    return sites


def in_blocks(function: Callable[[Array], Array], sites: Array) -> Array:
    values = np.empty(len(sites))
    for start in range(0, len(sites), BLOCK):
        values[start : start + BLOCK] = function(sites[start : start + BLOCK])
    return values


def along_axes(matrices: Sequence[Array], tensor: Array) -> Array:
    """Multiply each axis of a tensor by its matrix."""
    for matrix in matrices:
        tensor = np.tensordot(tensor, matrix, axes=(0, 1))
    return tensor


def product_axes(sites: Array) -> list[Array] | None:
    """The axes, sorted or not, whose `mesh` is exactly these sites; None where there are none."""
    sizes = _product_sizes(np.require(sites.T, float, ["C", "W"])).tolist()
    if math.prod(sizes) != len(sites):
        return None
    strides = [math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))]
    return [sites[: size * strides[axis] : strides[axis], axis].copy() for axis, size in enumerate(sizes)]


@compiled
def _product_sizes(columns: Array) -> Array:
    """The length of each axis, or zeros."""
    dim, rows = columns.shape
    sizes, stride = np.zeros(dim, dtype=np.int64), 1
    for axis in range(dim - 1, -1, -1):
        period = stride if axis else rows
        while period < rows and columns[axis, period] != columns[axis, 0]:
            period += stride
        if period > rows or rows % period:
            return 0 * sizes
        column, differences = columns[axis], 0
        for start in range(0, period, stride):
            run = column[start : start + stride]
            for row in range(len(run)):
                differences += run[row] != run[0]
        later = column[period:]
        for row in range(len(later)):
            differences += later[row] != column[row]
        if differences:
            return 0 * sizes
        sizes[axis], stride = period // stride, period
    return sizes
