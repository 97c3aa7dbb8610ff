"""A polynomial in the first input, linear between nodes in the others: (3.12) of Balata et al. (2021)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rmcpc.designs import Design, Lines
from rmcpc.regressors.hat_functions import blend, corners, hats
from rmcpc.regressors.polynomial import MOST_DEGREE, legendre
from rmcpc.regressors.training_data import along_axes, in_blocks, product_axes, query_sites, training_data
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import InputError

PAPER_NODES, PAPER_SITES = 11, 1_000
USUAL_LINES, MOST_LINES = 256, 2_500
# Where the sites leave coefficients undetermined, this trace of a penalty on bending settles them.
STIFFNESS = 1e-9


@dataclass(frozen=True, eq=False)
class PiecewiseSurface:
    """`coefficients` has an axis for the polynomial's terms, then one for the nodes of each other input."""

    coefficients: Array

    def predict(self, sites: Array) -> Array:
        return in_blocks(self._predict, query_sites(sites, self.coefficients.ndim))

    def on_grid(self, axes: Sequence[Array]) -> Array:
        return along_axes(_bases(axes, self.coefficients.shape), self.coefficients)

    def _predict(self, sites: Array) -> Array:
        return blend(self.coefficients, legendre(sites[:, 0], len(self.coefficients) - 1), sites[:, 1:])


@dataclass(frozen=True)
class Piecewise:
    """The paper's regressor: a polynomial of `degree` in the first input on each line through the nodes.

    By default each other input has 11 nodes, and fewer beyond three inputs. Off the lines the fit
    is least squares on the same functions, so any design serves.
    """

    degree: int = 3
    nodes: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", count("degree", self.degree, least=0, most=MOST_DEGREE))
        if self.nodes is not None:
            object.__setattr__(self, "nodes", count("nodes", self.nodes, least=2, most=MOST_LINES))

    def design(self, dim: int) -> Design:
        return Lines(PAPER_SITES, self._nodes(dim))

    def fit(self, sites: Array, targets: Array) -> PiecewiseSurface:
        sites, targets = training_data(sites, targets, "F")
        if not sites.shape[1]:
            raise InputError("Piecewise needs one input or more; use Polynomial")
        shape = (self.degree + 1, *[self._nodes(sites.shape[1])] * (sites.shape[1] - 1))
        axes = product_axes(sites)
        if axes is None:
            return PiecewiseSurface(_fit_scattered(sites, targets, shape))
        # On a product of axes, least squares separates into one small problem for each.
        projections = [
            np.linalg.solve(basis.T @ basis + STIFFNESS * penalty, basis.T)
            for basis, penalty in zip(_bases(axes, shape), _penalties(shape), strict=True)
        ]
        return PiecewiseSurface(along_axes(projections, targets.reshape([len(axis) for axis in axes])))

    def _nodes(self, dim: int) -> int:
        others = max(dim - 1, 1)
        nodes = self.nodes or int(np.clip(USUAL_LINES ** (1 / others), 2, PAPER_NODES))
        if nodes ** (dim - 1) > MOST_LINES:
            raise InputError(
                f"Piecewise with {nodes} nodes on each of {others} inputs needs {nodes**others:,} polynomials, "
                f"and the limit is {MOST_LINES:,}: use fewer nodes, or Polynomial"
            )
        return nodes


def _bases(axes: Sequence[Array], shape: tuple[int, ...]) -> list[Array]:
    """Each axis's functions at its values: polynomials for the first, and hats for the others."""
    return [legendre(axes[0], shape[0] - 1), *map(hats, axes[1:], shape[1:])]


def _penalties(shape: tuple[int, ...]) -> list[Array]:
    """By axis, a quadratic form in the coefficients that is zero only for a constant."""
    penalties = [np.diag(np.arange(shape[0]) ** 4.0)]
    for nodes in shape[1:]:
        slopes, bends = (np.diff(np.eye(nodes), order, axis=0) for order in (1, 2))
        penalties.append(bends.T @ bends + 1e-3 * slopes.T @ slopes)
    return penalties


def _fit_scattered(sites: Array, targets: Array, shape: tuple[int, ...]) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    lines, weights = corners(sites[:, 1:], shape[1:])
    entries = legendre(sites[:, 0], shape[0] - 1)[:, :, None] * weights.T[:, None]
    columns = np.arange(shape[0])[:, None] * math.prod(shape[1:]) + lines.T[:, None]
    starts = np.arange(len(sites) + 1) * entries[0].size
    basis = sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(sites), math.prod(shape)))
    penalty = reduce(sparse.kronsum, map(sparse.csr_array, reversed(_penalties(shape))))
    mean = targets.mean()
    # Scattered sites can leave a line barely determined, where a mere trace would let it swing.
    normal = (basis.T @ basis + 1e-3 * penalty).tocsc()
    coefficients = spsolve(normal, basis.T @ (targets - mean), permc_spec="MMD_AT_PLUS_A").reshape(shape)
    coefficients[0] += mean
    return coefficients
