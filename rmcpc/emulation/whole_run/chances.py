"""The chance that a step fails, as a smooth function of its state and control.

A price on failures needs chances far below p, which the few paths of a backward pass cannot see.
So they are learned once, by importance sampling, on the probit scale, where normal noise makes them linear.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.importance_sampling import TailSample
from rmcpc.admissible.protocol import BATCH
from rmcpc.admissible.step_models import Fit
from rmcpc.discretisation.control_search import by_piece
from rmcpc.discretisation.partition import Layout, Region, groups
from rmcpc.model.problem import Step
from rmcpc.model.purity import pure
from rmcpc.model.wrappers import Wrapper
from rmcpc.numerics.multilinear import Table, mesh
from rmcpc.numerics.quadrature import sobol
from rmcpc.regressors.spline import Spline, SplineSurface
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

SITES_IN_ALL, LEAST_SITES, MOST_SITES = 250_000, 400, 20_000
MOST_TABLE_AXES, FIRST_NODES = 4, 25
# The probits that matter, the error in them that a table may keep, and the probit of what never happens.
BAND, TOLERANCE, NEVER = (-5.0, -0.5), 0.05, -7.0

Surface = Table | SplineSurface | float


@dataclass(frozen=True, eq=False)
class Chances:
    """`probits` by stage, layer, piece and constraint, as in the admissible set; None where there is no noise."""

    layout: Layout
    stage_of: Array
    layers: list[Array]
    probits: list[list[list[list[Surface | None]]]]

    def __call__(self, n: int, x: Array, u: Array, excess: Array) -> Array:
        """The chance (M,) that any constraint fails. `excess` is one outcome, which settles those without noise."""
        from scipy.special import ndtr

        layout, n = self.layout, n % len(self.stage_of)
        stage, chances = self.stage_of[n], np.zeros(len(x))
        for given in by_piece(layout, n, x, u):
            for layer, rows in groups(self.layers[stage][layout.cell_of(given.x)]):
                part = given if len(rows) == len(given.x) else given.take(rows)
                sites = Region(layout, n, 0, given.piece, layout.low, layout.high).sites(
                    part.x, part.positions
                )
                for constraint, surface in enumerate(self.probits[stage][layer][given.piece]):
                    chances[part.rows] += (
                        excess[part.rows, constraint] > 0 if surface is None else ndtr(_read(surface, sites))
                    )
        return np.minimum(chances, 1)


@dataclass(eq=False)
class Priced(Wrapper):
    """The problem with `price` times the chance of failure added to each step's cost."""

    price: float
    chances: Chances

    @pure
    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        state, cost, excess = super().step(n, x, u, z)
        return Step(state, cost + self.price * self.chances(n, x, u, excess), excess)


_LEARNED: WeakKeyDictionary[AdmissibleSet, Chances] = WeakKeyDictionary()


def chances_of(admissible: AdmissibleSet) -> Chances:
    """Learned on the set's own samples of noise, and kept for as long as the set is."""
    if admissible not in _LEARNED:
        stages, rng = admissible.stages, stream(admissible.seed, "chances")
        distinct = {tuple(fits): fits for stage in stages for layer in stage.fits for fits in layer}
        size = int(np.clip(SITES_IN_ALL / sum(map(len, distinct)), LEAST_SITES, MOST_SITES))
        found = {
            key: [_surface(fit, constraint, size, rng) for constraint, fit in enumerate(fits)]
            for key, fits in distinct.items()
        }
        probits = [[[found[tuple(fits)] for fits in layer] for layer in stage.fits] for stage in stages]
        layers = [stage.layers for stage in stages]
        _LEARNED[admissible] = Chances(admissible.layout, admissible.stage_of, layers, probits)
    return _LEARNED[admissible]


def _read(surface: Surface, sites: Array) -> Array | float:
    if isinstance(surface, SplineSurface):
        return surface.predict(sites)
    return surface(sites) if isinstance(surface, Table) else surface


def _surface(fit: Fit, constraint: int, size: int, rng: np.random.Generator) -> Surface | None:
    if fit.is_exact:
        return None
    region = replace(fit.region, low=fit.region.layout.low, high=fit.region.layout.high)
    measure = partial(_probits, region, constraint, *_deepened(fit.direct.sample))
    if not region.dim:
        return float(measure(np.empty((1, 0)))[0])
    if region.dim <= MOST_TABLE_AXES:
        return _refined_table(measure, region.dim, size)
    sites = sobol(size, region.dim, rng)
    probits = measure(sites)
    nearest = np.argsort(np.abs(probits - np.mean(BAND)), kind="stable")[: size // 2]
    return Spline().fit(sites[nearest], probits[nearest])


def _deepened(sample: TailSample) -> tuple[Array, Array]:
    """A sample aimed at p, with its second half moved further out. Each half then answers for its own side."""
    from scipy.special import expit

    shift, outer = sample.z.mean(axis=0), np.arange(len(sample)) >= len(sample) // 2
    z = sample.z + np.outer(outer, shift)
    depth = (z - 2 * shift) @ shift
    moved = np.exp(-sample.z @ shift - shift @ shift / 2) * expit(depth)
    return z, 2 * sample.weights * np.where(outer, moved, expit(-depth))


def _refined_table(measure: Callable[[Array], Array], dim: int, size: int) -> Table:
    """Start coarse, and halve the gaps beside the nodes that their neighbours predict worst."""
    axes = [np.linspace(0, 1, int(np.clip((size / 12) ** (1 / dim), 4, FIRST_NODES)))] * dim
    values = measure(mesh(axes)).reshape([len(axis) for axis in axes])
    while True:
        misses = [_misses(axis, np.moveaxis(values, index, 0)) for index, axis in enumerate(axes)]
        index = int(np.argmax([each.max() for each in misses]))
        axis, worst = axes[index], misses[index].max()
        gaps = np.flatnonzero(misses[index] > max(worst / 2, TOLERANCE))
        gaps = gaps[np.argsort(-misses[index][gaps], kind="stable")]
        gaps = gaps[: max(size - values.size, 0) * len(axis) // values.size]
        if not len(gaps):
            return Table(tuple(axes), np.ascontiguousarray(values))
        slabs = [*axes[:index], (axis[gaps] + axis[gaps + 1]) / 2, *axes[index + 1 :]]
        added = measure(mesh(slabs)).reshape([len(each) for each in slabs])
        order = np.argsort(nodes := np.r_[axis, slabs[index]])
        axes[index], values = (
            nodes[order],
            np.concatenate([values, added], axis=index).take(order, axis=index),
        )


def _misses(axis: Array, values: Array) -> Array:
    """For each gap, the error of interpolating across either of its ends, times a weight that falls with its width."""
    flat, gaps = values.reshape(len(axis), -1), np.diff(axis)
    guess = flat[:-2] + (gaps[:-1] / (gaps[:-1] + gaps[1:]))[:, None] * (flat[2:] - flat[:-2])
    trio = np.stack([flat[:-2], flat[1:-1], flat[2:]])
    in_band = (trio.max(axis=0) > BAND[0]) & (trio.min(axis=0) < BAND[1])
    errors = np.sqrt(np.mean(np.minimum(np.abs(guess - flat[1:-1]), 3) ** 2 * in_band, axis=1))
    errors /= np.sqrt(max(in_band.mean(axis=1).max(), 1e-9))
    return np.asarray(np.maximum(np.r_[0, errors], np.r_[errors, 0]) * (gaps / gaps.max()) ** 0.25)


def _probits(region: Region, constraint: int, z: Array, weights: Array, sites: Array) -> Array:
    """The probit of each site's chance of failure: where the excess's quantile function crosses zero."""
    from scipy.special import ndtri

    parts = []
    for part in np.array_split(sites, -(-len(sites) * len(z) // BATCH)):
        outcomes = excess_on(region.layout.problem, region.n, *region.locate(part), z)
        # Constraints that fail together share that outcome, so that their chances add up.
        others = np.delete(outcomes > 0, constraint, axis=2).sum(axis=2)
        order = np.argsort(-outcomes[..., constraint], axis=1, kind="stable")
        excess, shares = (
            np.take_along_axis(a, order, 1) for a in (outcomes[..., constraint], weights / (1 + others))
        )
        failed, rows, quarter = (excess > 0).sum(axis=1), np.arange(len(part)), len(z) // 4
        # Past either end of the sample, the quantiles go on as they do over its outer quarter.
        above = np.where(failed == len(z), len(z) - 1 - quarter, np.maximum(failed - 1, 0))
        below = np.where(failed == 0, quarter, np.minimum(failed, len(z) - 1))
        levels = np.clip(np.cumsum(shares, axis=1) - shares / 2, 1e-15, 1 - 1e-15)
        first, second = ndtri(levels[rows, above]), ndtri(levels[rows, below])
        fall = excess[rows, above] - excess[rows, below]
        crossing = first + (second - first) * excess[rows, above] / np.where(fall > 0, fall, 1)
        parts.append(np.where(fall > 0, np.clip(crossing, -1e3, 1e3), np.where(failed, -NEVER, NEVER)))
    return np.concatenate(parts)
