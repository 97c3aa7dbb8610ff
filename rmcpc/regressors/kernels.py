"""Weighted sums of a stationary kernel, compiled: the predictions of every kernel method."""

from dataclasses import dataclass

import numpy as np

from rmcpc.regressors.training_data import query_sites
from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, inlined

KERNELS = ("matern32", "matern52", "squared_exponential")
ROWS = 256


@dataclass(frozen=True, eq=False)
class KernelSum:
    """`offset` + Σ `weights`[j] k(site, `centres`[j]), with scikit-learn's `lengths` for each input."""

    kernel: str
    centres: Array
    lengths: Array
    weights: Array
    offset: float

    def predict(self, sites: Array) -> Array:
        sites = query_sites(sites, self.centres.shape[1])
        shape = KERNELS.index(self.kernel)
        scale = np.sqrt((3, 5, 0.5)[shape]) / self.lengths
        weights = np.require(self.weights, float, ["C", "W"])
        centres = np.ascontiguousarray(self.centres * scale)
        return self.offset + _kernel_sum(shape, centres, weights, sites * scale)


@inlined
def _decay(value: float) -> float:
    """exp(−value) to within 1e-14, in arithmetic alone, so that a loop over it is vectorised."""
    t = min(value, 40.0) * (-1 / 64)
    square = t * t
    even = 1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320)))
    odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880))))
    root = 1 + (square * even + t * odd)
    for _ in range(6):
        root *= root
    return root


@compiled
def _kernel_sum(shape: int, centres: Array, weights: Array, sites: Array) -> Array:
    result = np.zeros(len(sites))
    for start in range(0, len(sites), ROWS):
        block = np.ascontiguousarray(sites[start : start + ROWS].T)
        rows = block.shape[1]
        total, squares = np.zeros(rows), np.empty(rows)
        for centre in range(len(centres)):
            squares[:] = 0.0
            for axis in range(len(block)):
                values, middle = block[axis], centres[centre, axis]
                for row in range(rows):
                    squares[row] += (values[row] - middle) ** 2
            weight = weights[centre]
            if shape == 2:
                for row in range(rows):
                    total[row] += weight * _decay(squares[row])
            else:
                bend = shape / 3
                for row in range(rows):
                    square = min(squares[row], 1600.0)
                    distance = np.sqrt(square)
                    total[row] += weight * (1 + distance + bend * square) * _decay(distance)
        for row in range(rows):
            result[start + row] = total[row]
    return result
