"""A quadratic plus rounded kinks in oblique directions, placed by Levenberg and Marquardt's method.

A value often bends along a sum or a difference of states, such as the stock on hand plus that on
order. Neither a polynomial nor a broken line along each input can follow such a bend.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.spline import SplineSurface, unfitted
from rmcpc.regressors.training_data import query_sites, training_data
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.compiled import compiled

PLACING_SITES = 4_000
# Rounds of Levenberg and Marquardt's method: from nothing, and from the bends of a like fit.
COLD_ROUNDS, WARM_ROUNDS = 25, 5
SHARPNESS = 2.0
# Heights and planes decay in proportion to the variance left unexplained, as under a normal prior.
DECAY, FIRST_VARIANCE, LEAST_VARIANCE = 1.0, 1e-2, 1e-6
# A quadratic that leaves less than this share of the targets' spread needs no bends.
NEGLIGIBLE = 3e-4
RUN = 256


@dataclass(frozen=True)
class Bends:
    """A quadratic plus rounded kinks √(1 + t²), where each t is a plane in the inputs that the fit chooses.

    It is a neural network with one hidden layer. By default it has 6 bends an input, from 12 to 30.
    """

    bends: int | None = None

    def __post_init__(self) -> None:
        if self.bends is not None:
            object.__setattr__(self, "bends", count("bends", self.bends, most=64))

    def design(self, dim: int) -> Design:
        return Sobol(2048, replicates=16, noise="common")

    def fit(self, sites: Array, targets: Array) -> "BentSurface":
        sites, targets = training_data(sites, targets)
        return fit_bends(sites, targets, np.ones(len(sites)), self.bends or usual_bends(sites.shape[1]))


def usual_bends(inputs: int) -> int:
    return min(max(12, 6 * inputs), 30)


def fit_bends(
    sites: Array, targets: Array, emphasis: Array, bends: int, known_planes: Sequence[Array] = ()
) -> "BentSurface":
    """Least squares of each error times its `emphasis`, starting from the planes of any like fits."""
    quadratic = unfitted(sites, 2 if len(sites) > 2 * sites.shape[1] ** 2 else 1)
    inputs, known = quadratic.inputs(sites), quadratic.terms(sites) * emphasis
    level = np.average(targets, weights=emphasis**2)
    wanted, planes = (targets - level) * emphasis, np.empty((0, 1 + len(inputs)))
    unit = np.abs(wanted).max() or 1.0  # So that huge targets have finite squares.
    wanted /= unit
    weights = _least_squares(known, wanted, np.zeros(len(known)))
    bends = min(bends, len(sites) // (4 * (len(inputs) + 2)))
    if bends and len(inputs) and (wanted - weights @ known).std() > NEGLIGIBLE * wanted.std():
        some = np.random.default_rng(0).permutation(len(sites))[:PLACING_SITES]
        given = np.vstack([np.empty((0, 1 + sites.shape[1])), *known_planes])
        offsets = given[:, 0] + given[:, 1:] @ sites.mean(axis=0)
        given = np.column_stack([offsets, given[:, 1 + quadratic.used] * quadratic.scale])
        placing = _Placing(inputs[:, some], known[:, some], wanted[some], emphasis[some])
        planes = placing.best(given, bends)
        decay = np.append(np.zeros(len(known)), np.full(bends, placing.decay))
        weights = _least_squares(np.vstack([known, _bend_terms(planes, inputs) * emphasis]), wanted, decay)
    weights *= unit
    weights[0] += level
    in_sites = np.zeros((len(planes), 1 + sites.shape[1]))
    in_sites[:, 1 + quadratic.used] = planes[:, 1:] / quadratic.scale
    in_sites[:, 0] = planes[:, 0] - planes[:, 1:] @ (quadratic.centre / quadratic.scale)
    fitted = replace(quadratic, weights=weights[: len(known)])
    return BentSurface(fitted, in_sites, weights[len(known) :], -np.inf)


def _least_squares(terms: Array, targets: Array, decay: Array) -> Array:
    return np.linalg.solve(terms @ terms.T + np.diag(decay + 1e-12 * len(targets)), terms @ targets)


@dataclass(frozen=True, eq=False)
class BentSurface:
    """It never falls below `floor`."""

    quadratic: SplineSurface
    planes: Array
    heights: Array
    floor: float

    def predict(self, sites: Array) -> Array:
        sites = query_sites(sites, self.planes.shape[1] - 1)
        values = self.quadratic.predict(sites)
        _add_bends(sites, self.planes, self.heights, values)
        return np.maximum(values, self.floor)


def _bend_terms(planes: Array, inputs: Array) -> Array:
    terms = planes[:, 1:] @ inputs
    terms += planes[:, :1]
    terms *= terms
    terms += 1
    return np.sqrt(terms, out=terms)


class _Placing:
    """The search for planes (bends, 1 + inputs) whose bends best explain what the terms `known` cannot."""

    def __init__(self, inputs: Array, known: Array, targets: Array, emphasis: Array) -> None:
        self.inputs, self.emphasis, self.decay = inputs, emphasis, DECAY * FIRST_VARIANCE
        self.lifted = np.vstack([np.ones(len(targets)), inputs])
        sizes, directions = np.linalg.eigh(known @ known.T)
        kept = sizes > 1e-12 * sizes[-1]
        self.basis = known.T @ (directions[:, kept] / np.sqrt(sizes[kept]))
        self.targets = targets - self.basis @ (targets @ self.basis)
        self.targets /= self.targets.std() + 1e-300

    def best(self, given: Array, bends: int) -> Array:
        planes = self._pruned(np.vstack([given, self._fresh(bends if len(given) else 3 * bends)]), bends)
        return self._descend(planes, WARM_ROUNDS if len(given) else COLD_ROUNDS)

    def _fresh(self, size: int) -> Array:
        """Planes through sites that are poorly fitted: half across an axis, and the rest at random."""
        rng, (dim, sites) = np.random.default_rng(0), self.inputs.shape
        normals = rng.standard_normal((size, dim))
        normals[::2] = np.eye(dim)[rng.integers(dim, size=len(normals[::2]))]
        normals *= SHARPNESS / ((normals @ self.inputs).std(axis=1, keepdims=True) + 1e-9)
        misses = np.abs(self.targets) + 1e-300
        through = self.inputs[:, rng.choice(sites, size, p=misses / misses.sum())].T
        return np.column_stack([-np.sum(normals * through, axis=1), normals])

    def _pruned(self, planes: Array, size: int) -> Array:
        """Backward elimination: drop the bend that is least missed, until `size` are left."""
        terms = self._terms(planes)
        gram = terms @ terms.T
        inverse = np.linalg.inv(gram + np.diag(self.decay + 1e-9 * gram.diagonal()))
        heights, kept = inverse @ (terms @ self.targets), np.ones(len(planes), dtype=bool)
        for _ in range(len(planes) - size):
            worst = np.flatnonzero(kept)[(heights[kept] ** 2 / inverse.diagonal()[kept]).argmin()]
            share = inverse[worst] / inverse[worst, worst]
            heights -= share * heights[worst]
            inverse -= np.outer(share, inverse[worst])
            kept[worst] = False
        return planes[kept]

    def _terms(self, planes: Array) -> Array:
        terms = _bend_terms(planes, self.inputs)
        terms *= self.emphasis
        terms -= (terms @ self.basis) @ self.basis.T
        return terms

    def _solved(self, planes: Array) -> tuple[float, Array, Array, Array]:
        """The least loss for these planes, with its heights, residuals and terms."""
        terms = self._terms(planes)
        heights = _least_squares(terms, self.targets, np.full(len(terms), self.decay))
        residuals = self.targets - heights @ terms
        return self._loss(planes, heights, residuals), heights, residuals, terms

    def _loss(self, planes: Array, heights: Array, residuals: Array) -> float:
        return float(
            residuals @ residuals + self.decay * (heights @ heights + np.sum(planes**2) / SHARPNESS**2)
        )

    def _descend(self, planes: Array, rounds: int) -> Array:
        (_, heights, residuals, terms), damping = self._solved(planes), 1e-3
        shrinking = np.append(np.full(planes.size, SHARPNESS**-2.0), np.ones(len(planes)))
        # Single precision halves the time, and only steers: the loss that accepts a move is exact.
        jacobian = np.empty((planes.size + len(planes), len(residuals)), dtype=np.float32)
        lifted, basis = (self.lifted * self.emphasis).astype(np.float32), self.basis.astype(np.float32)
        for _ in range(rounds):
            self.decay = DECAY * max(residuals.var(), LEAST_VARIANCE)
            loss = self._loss(planes, heights, residuals)
            slopes = (heights[:, None] * (planes @ self.lifted) / _bend_terms(planes, self.inputs)).astype(
                "f"
            )
            np.multiply(slopes[:, None], lifted, out=jacobian[: planes.size].reshape(*planes.shape, -1))
            jacobian[planes.size :] = terms
            jacobian[: planes.size] -= (jacobian[: planes.size] @ basis) @ basis.T
            gram = (jacobian @ jacobian.T).astype(float)
            pull = jacobian @ residuals.astype("f") - self.decay * shrinking * np.append(planes, heights)
            damped = np.append(
                np.full(planes.size, gram.diagonal()[: planes.size].mean()), np.zeros(len(planes))
            )
            least = self.decay * shrinking + 1e-6 * gram.diagonal()
            for _ in range(6):
                move = np.linalg.solve(gram + np.diag(damping * damped + least), pull)
                moved = planes + move[: planes.size].reshape(planes.shape)
                if (attempt := self._solved(moved))[0] < loss:
                    planes, (_, heights, residuals, terms), damping = moved, attempt, damping / 4
                    break
                damping *= 6
            else:
                break
        return planes


@compiled
def _add_bends(sites: Array, planes: Array, heights: Array, values: Array) -> None:
    inputs, levels = np.empty((sites.shape[1], RUN)), np.empty(RUN)
    for start in range(0, len(sites), RUN):
        size, run = min(RUN, len(sites) - start), values[start : start + RUN]
        for axis in range(sites.shape[1]):
            for i in range(size):
                inputs[axis, i] = sites[start + i, axis]
        for bend in range(len(planes)):
            levels[:] = planes[bend, 0]
            for axis in range(sites.shape[1]):
                slope, row = planes[bend, axis + 1], inputs[axis]
                for i in range(size):
                    levels[i] += slope * row[i]
            height = heights[bend]
            for i in range(size):
                run[i] += height * np.sqrt(1 + levels[i] ** 2)
