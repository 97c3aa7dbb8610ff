"""A quadratic plus rounded kinks in oblique directions, placed by Levenberg and Marquardt's method.

A value often bends along a sum or a difference of states, such as the stock on hand plus that on
order. Neither a polynomial nor a broken line along each input can follow such a bend.
"""

from dataclasses import dataclass, replace

import numpy as np

from rmcpc.designs import Design, Sobol
from rmcpc.regressors.spline import SITES_A_TERM, Spline, SplineSurface
from rmcpc.regressors.training_data import query_sites, training_data
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.compiled import compiled

PLACING_SITES = 3_000
MOST_ROUNDS = 30
FIRST_SHARPNESS = 2.0
# Keeps a bend from growing sharper, or larger, than the sites ask.
DECAY = 1e-6
RUN = 256


@dataclass(frozen=True)
class Bends:
    """Each bend is √(1 + t²), where t is a plane in the inputs. By default there are two an input, and 12 or more."""

    bends: int | None = None

    def __post_init__(self) -> None:
        if self.bends is not None:
            object.__setattr__(self, "bends", count("bends", self.bends, most=64))

    def design(self, dim: int) -> Design:
        return Sobol(2048, replicates=16, noise="common")

    def fit(self, sites: Array, targets: Array) -> "BentSurface":
        sites, targets = training_data(sites, targets)
        smooth = Spline(degree=2 if len(sites) > SITES_A_TERM * sites.shape[1] ** 2 else 1, knots=0)
        quadratic = smooth.fit(sites, targets)
        inputs, known = quadratic.inputs(sites), quadratic.terms(sites)
        room = len(sites) // (4 * (len(inputs) + 2)) if len(inputs) and np.ptp(targets) else 0
        bends = min(self.bends or min(max(12, 2 * len(inputs)), 24), room)
        if not bends:
            return BentSurface(quadratic, np.empty((0, 1 + sites.shape[1])), np.empty(0), -np.inf)
        some = np.random.default_rng(0).permutation(len(sites))[:PLACING_SITES]
        planes = _place(inputs[:, some], known[:, some], targets[some], bends)
        terms = np.vstack([known, _bend_terms(planes, inputs)])
        decay = len(sites) * np.append(np.full(len(known), 1e-12), np.full(bends, DECAY))
        weights = np.linalg.solve(terms @ terms.T + np.diag(decay), terms @ (targets - targets.mean()))
        weights[0] += targets.mean()
        in_sites = np.zeros((bends, 1 + sites.shape[1]))
        in_sites[:, 1 + quadratic.used] = planes[:, 1:] / quadratic.scale
        in_sites[:, 0] = planes[:, 0] - planes[:, 1:] @ (quadratic.centre / quadratic.scale)
        refitted = replace(quadratic, weights=weights[: len(known)])
        return BentSurface(refitted, in_sites, weights[len(known) :], float((weights @ terms).min()))


@dataclass(frozen=True, eq=False)
class BentSurface:
    """It never falls below `floor`, its least value at the sites, so a search gains nothing by leaving them."""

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
    return np.asarray(np.sqrt(1 + (planes[:, :1] + planes[:, 1:] @ inputs) ** 2))


def _place(inputs: Array, known: Array, targets: Array, bends: int) -> Array:
    """Planes (bends, 1 + dim) whose bends best explain what the terms `known` cannot."""
    rng, size = np.random.default_rng(0), len(targets)
    basis, lifted, decay = np.linalg.qr(known.T)[0], np.vstack([np.ones(size), inputs]), DECAY * size
    unexplained = targets - basis @ (targets @ basis)
    unexplained /= unexplained.std() + 1e-300

    def solved(planes: Array) -> tuple[float, Array, Array, Array]:
        """The least loss for these planes, with its heights, residuals and terms."""
        terms = _bend_terms(planes, inputs)
        terms -= (terms @ basis) @ basis.T
        heights = np.linalg.solve(terms @ terms.T + decay * np.eye(bends), terms @ unexplained)
        residuals = unexplained - heights @ terms
        loss = residuals @ residuals + decay * (heights @ heights + np.sum(planes**2))
        return float(loss), heights, residuals, terms

    normals = rng.standard_normal((bends, len(inputs)))
    normals *= FIRST_SHARPNESS / ((normals @ inputs).std(axis=1, keepdims=True) + 1e-9)
    through = inputs[:, rng.integers(size, size=bends)].T
    planes = np.column_stack([-np.sum(normals * through, axis=1), normals])
    (loss, heights, residuals, terms), damping = solved(planes), 1e-2
    losses = [loss]
    while len(losses) <= MOST_ROUNDS and (len(losses) < 6 or loss < 0.97 * losses[-5]):
        slopes = heights[:, None] * (planes @ lifted) / _bend_terms(planes, inputs)
        jacobian = np.vstack([(slopes[:, None] * lifted).reshape(-1, size), terms])
        along = jacobian @ basis
        gram = jacobian @ jacobian.T - along @ along.T
        pull = jacobian @ residuals - decay * np.append(planes, heights)
        damped = np.append(np.full(planes.size, gram.diagonal()[: planes.size].mean()), np.zeros(bends))
        for _ in range(6):
            move = np.linalg.solve(gram + np.diag(damping * damped + decay), pull)
            moved = planes + move[: planes.size].reshape(planes.shape)
            if (attempt := solved(moved))[0] < loss:
                planes, (loss, heights, residuals, terms), damping = moved, attempt, damping / 4
                break
            damping *= 5
        losses.append(loss)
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
