"""The edge of a monotone admissible set, as a height over the other inputs.

The height is found at the nodes of a tensor grid, all on the same noise, so that it varies
smoothly. Each round halves the intervals where interpolation missed the new nodes. Many scattered
sites are then screened for features that lie between the nodes. Last, fresh noise corrects the error
that the nodes share, and its uncertainty sets the margin.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.adaptive.edge_smoothing import smooth
from rmcpc.admissible.adaptive.root_finding import RootFinder
from rmcpc.admissible.importance_sampling import TailLaw, TailSample
from rmcpc.admissible.protocol import OutOfBudget
from rmcpc.admissible.tails.edge_sites import scattered
from rmcpc.admissible.tails.failure_search import extremes, risks_on
from rmcpc.admissible.tails.survey import harm_at_sites
from rmcpc.numerics.multilinear import Table, interpolate, mesh
from rmcpc.numerics.quadrature import sobol
from rmcpc.runtime.checks import Array

SCREEN_PATHS = 32
MOST_CHECKS = 400
PASSES_A_CHECK = 3.5  # about how often each path is simulated to find one height
MOST_NODES = 8_000
FINEST_INTERVAL, JUMP_INTERVAL = 2.0**-18, 2.0**-12
SCREENINGS = 6


@dataclass(frozen=True, eq=False)
class Edge:
    """Admissible where input `axis` is past the height that `heights` gives over the inputs `across`."""

    axis: int
    safer: int
    across: tuple[int, ...]
    heights: Table

    cautious = True

    def score(self, sites: Array) -> Array:
        across = np.array(self.across, dtype=np.int64)
        reached = sites[:, self.axis] if self.safer > 0 else 1 - sites[:, self.axis]
        return interpolate(self.heights.lattice, self.heights.values, sites, None, across) - reached

    def knots(self, axis: int) -> Array:
        """The score is linear between these values of an input."""
        return self.heights.axes[self.across.index(axis)] if axis in self.across else np.array([0.0, 1.0])


class EdgeTracer:
    def __init__(self, finder: RootFinder, across: tuple[int, ...], law: TailLaw, paths: int) -> None:
        self.finder, self.task, self.across, self.law = finder, finder.task, across, law
        self.sample = law.draw(paths, self.task.rng)
        self.screen = law.draw(min(paths, law.paths(SCREEN_PATHS)), self.task.rng)
        # On a budget, an input along which the edge is straight leaves its nodes' share to more paths.
        alone, with_others = (5, 3) if np.isfinite(self.task.budget) else (17, 5)
        first_nodes = with_others if len(across) > 1 else alone
        self.axes = [np.linspace(0, 1, first_nodes) for _ in across]
        self.stride = 0.02

    def trace(
        self, tolerance: float, screened: int, checking: float, deviations: float, like: object = None
    ) -> Edge | None:
        """Refine until interpolation misses the risk by under `tolerance`; then check with `checking` simulations.

        `like` is the model of a neighbouring step. None means that the grid could not follow the edge: some of
        `screened` sites were still unsafe.
        """
        finder, task, whole_budget = self.finder, self.task, self.task.budget
        sites, rough = self._first_guess(like)
        self.heights = self._measure(sites, rough)[0].reshape([len(nodes) for nodes in self.axes])
        # Interpolation's miss on each interval, as last measured on its parent.
        self.misses = [np.full(len(nodes) - 1, np.inf) for nodes in self.axes]
        task.budget, followed = whole_budget - checking, True
        with suppress(OutOfBudget):
            for _ in range(SCREENINGS):
                while self._refine(tolerance):
                    pass
                breaches = self._breaches(screened, max(1.5 * tolerance, 0.06))
                if not len(breaches):
                    break
                self._add_nodes_at(breaches)
            else:
                followed = np.isfinite(whole_budget)
        task.budget = whole_budget
        if not followed:
            return None
        heights = self._table().values
        spend = whole_budget - self.task.simulations if np.isfinite(whole_budget) else checking
        if checking:
            heights = heights + self._correction(Table(tuple(self.axes), heights), spend, deviations)
        return Edge(finder.axis, finder.safer, self.across, Table(tuple(self.axes), heights))

    def _first_guess(self, like: object) -> tuple[Array, Array]:
        """The first nodes, and rough heights there. A neighbour's edge lends its heights, and where it bends."""
        finder, kind = self.finder, (self.finder.axis, self.finder.safer, self.across)
        if isinstance(like, Edge) and (like.axis, like.safer, like.across) == kind:
            # Refinement puts a node in every interval, so a third of the neighbour's keeps the grid from growing.
            both = zip(self.axes, like.heights.axes, strict=True)
            self.axes = [np.union1d(own, np.setdiff1d(lent, own)[1::3]) for own, lent in both]
            nodes = mesh(self.axes)
            return self._sites(nodes), like.heights(nodes)
        sites = self._sites(mesh(self.axes))
        found = finder.find(sites, np.full(len(sites), 0.5), 0.5, self.screen.z, self.screen.weights)
        return sites, found.heights

    def _table(self) -> Table:
        return Table(tuple(self.axes), _extended(self.heights, self.axes) + _sag(self.heights, self.axes))

    def _breaches(self, screened: int, tolerance: float) -> Array:
        """A few sites, the worst first, that the grid admits although their risk is too high."""
        sites = scattered(self.task, screened)
        if self.task.suspects is not None:
            sites = np.vstack([sites, np.clip(self.task.suspects, 0, 1)])
        heights = self._table()(sites[:, list(self.across)])
        sites, heights = sites[heights < 1], np.maximum(heights[heights < 1], 0)
        # Most go on the edge, and the rest beyond it, where a risky band would show that the input is not monotone.
        sites = self.finder.place(
            sites, heights + (1 - heights) * np.maximum(4 * self.task.rng.random(len(sites)) - 3, 0)
        )
        worst = extremes(harm_at_sites(self.task, sites), np.arange(len(sites)), self.law, 16, self.task.rng)
        risks = self._risks(sites[worst], self.sample)
        return sites[worst[np.argsort(-risks)[: np.sum(risks > 1 + tolerance)][:4]]]

    def _add_nodes_at(self, sites: Array) -> None:
        if self.heights.size > MOST_NODES:
            return
        for axis, column in enumerate(self.across):
            nodes = self.axes[axis]
            after = np.clip(np.searchsorted(nodes, sites[:, column]), 1, len(nodes) - 1)
            after, first = np.unique(after, return_index=True)
            places = sites[first, column]
            apart = np.minimum(places - nodes[after - 1], nodes[after] - places) > FINEST_INTERVAL
            if apart.any():
                self._split(axis, after[apart] - 1, places[apart])

    def _risks(self, sites: Array, sample: TailSample) -> Array:
        """As multiples of the level aimed at."""
        risks = risks_on(harm_at_sites(self.task, sites), np.arange(len(sites)), sample)
        return risks * self.task.p / self.finder.level

    def _correction(self, table: Table, simulations: float, deviations: float) -> Array:
        """What to add at each node: the smoothed miss against fresh noise, and so many of its standard errors."""
        # Sites are spread evenly in node numbers, so they crowd where the edge bends.
        numbering = [np.linspace(0, 1, len(nodes)) for nodes in self.axes]
        wanted = min(int(simulations / len(self.sample) / PASSES_A_CHECK), MOST_CHECKS)
        places = sobol(16 * max(wanted, 32), len(self.axes), self.task.rng)
        points, even = places.copy(), np.ones(len(places), dtype=bool)
        for axis, nodes in enumerate(self.axes):
            points[:, axis] = np.interp(places[:, axis], numbering[axis], nodes)
            # A miss beside a jump says nothing of the noise.
            even &= np.diff(nodes)[(places[:, axis] * (len(nodes) - 1)).astype(int)] > JUMP_INTERVAL
        guesses = table(points)
        rows = np.flatnonzero(even & (guesses > self.stride) & (guesses < 1 - self.stride))[:MOST_CHECKS]
        misses, size, end = np.empty(0), len(self.sample), self.task.simulations + simulations
        with suppress(OutOfBudget):
            while (
                len(
                    batch := rows[len(misses) :][
                        : int(max(end - self.task.simulations, 0) / size / PASSES_A_CHECK)
                    ]
                )
                > 2
            ):
                noise = self.law.draw_many(len(batch), size, self.task.rng)
                found = self.finder.find(
                    self._sites(points[batch]), guesses[batch], 1.5 * self.stride, *noise
                )
                misses = np.append(misses, np.clip(found.heights, 0, 1) - guesses[batch])
        if len(misses) < 4:  # The edge barely crosses the box, or not at all.
            return np.where(np.isfinite(self.heights), deviations * self.stride, 0)
        mean, error = smooth(places[rows[: len(misses)]], misses, mesh(numbering))
        return (mean + deviations * error).reshape(self.heights.shape)

    def _refine(self, tolerance: float) -> bool:
        """Halve the worst intervals of one axis. Say whether any was left to halve."""
        worst = [misses.max() for misses in self.misses]
        if max(worst, default=0) <= tolerance or self.heights.size > MOST_NODES:
            return False
        axis = int(np.argmax(worst))
        nodes, misses = self.axes[axis], self.misses[axis]
        # On a budget the worst go first, since the last rounds may not be reached.
        urgent = worst[axis] / 2 if np.isfinite(self.task.budget) else 0
        split = np.flatnonzero((misses > tolerance) & (misses >= urgent))
        self._split(axis, split, (nodes[split] + nodes[split + 1]) / 2)
        return True

    def _split(self, axis: int, split: Array, middles: Array) -> None:
        """Put a node at `middles` within each of these intervals of one axis."""
        nodes, misses, known = self.axes[axis], self.misses[axis], _extended(self.heights, self.axes)
        share = np.expand_dims(
            (middles - nodes[split]) / np.diff(nodes)[split], tuple(range(1, known.ndim - axis))
        )
        guesses = (1 - share) * known.take(split, axis) + share * known.take(split + 1, axis)
        sites = self._sites(
            mesh([middles if other == axis else self.axes[other] for other in range(len(self.axes))])
        )
        heights, missed = (part.reshape(guesses.shape) for part in self._measure(sites, guesses.ravel()))
        missed = np.moveaxis(missed, axis, 0).reshape(len(split), -1).max(axis=1)
        missed[np.diff(nodes)[split] <= 2 * FINEST_INTERVAL] = 0
        misses[split] = missed
        self.misses[axis] = np.insert(misses, split + 1, missed)
        self.axes[axis] = np.insert(nodes, split + 1, middles)
        self.heights = np.insert(self.heights, split + 1, heights, axis)

    def _measure(self, sites: Array, guesses: Array) -> tuple[Array, Array]:
        """The heights at these sites, and the log ratio by which the risk at each guess missed the level."""
        heights, missed = np.where(guesses < 0.5, -np.inf, np.inf), np.zeros(len(sites))
        # A guess beyond an end is confirmed by a few paths, where they leave no doubt.
        beyond = np.flatnonzero((guesses < 0) | (guesses > 1))
        doubtful = np.ones(len(sites), dtype=bool)
        if len(beyond):
            ends = self.finder.place(sites[beyond], guesses[beyond] > 1)
            risk = self._risks(ends, self.screen)
            doubtful[beyond] = np.where(guesses[beyond] < 0, risk > 0, risk < 5)
        roots = self.finder.find(
            sites[doubtful], guesses[doubtful], self.stride, self.sample.z, self.sample.weights
        )
        heights[doubtful] = roots.heights
        gaps = np.abs(np.clip(heights, 0, 1) - np.clip(guesses, 0, 1))
        missed[doubtful] = np.abs(np.log(np.maximum(roots.guess_risks / self.finder.level, 0.05)))
        missed[gaps < 1e-5] = 0
        if (gaps > 0).any():
            self.stride = max(float(np.quantile(gaps[gaps > 0], 0.7)), 1e-4)
        return heights, missed

    def _sites(self, nodes: Array) -> Array:
        sites = np.full((len(nodes), self.task.dim), 0.5)
        sites[:, list(self.across)] = nodes
        return sites


def _bends(heights: Array, nodes: Array, axis: int) -> Array:
    """Second derivatives at the inner nodes, with `axis` first; NaN beside a height that is out of range."""
    lines = np.moveaxis(np.where(np.isfinite(heights), heights, np.nan), axis, 0)
    gaps = np.diff(nodes).reshape(-1, *[1] * (heights.ndim - 1))
    return 2 * np.diff(np.diff(lines, axis=0) / gaps, axis=0) / (gaps[1:] + gaps[:-1])


def _sag(heights: Array, axes: list[Array]) -> Array:
    """How far to raise each node so that no chord passes under a concave edge."""
    total = np.zeros(heights.shape)
    for axis, nodes in enumerate(axes):
        padding = [(1, 1)] + [(0, 0)] * (heights.ndim - 1)
        bends = np.pad(np.fmax(-_bends(heights, nodes, axis), 0), padding, mode="edge")
        gaps = np.diff(nodes).reshape(-1, *[1] * (heights.ndim - 1))
        sags = np.pad((bends[1:] + bends[:-1]) / 2 * gaps**2 / 8, padding)
        total += np.moveaxis(np.maximum(sags[1:], sags[:-1]), 0, axis)
    return total


def _extended(heights: Array, axes: list[Array]) -> Array:
    """Continue the edge past the ends of its axis, so that interpolation meets no kink there.

    It is continued along the straightest input first.
    """
    filled = np.where(np.isfinite(heights), heights, np.nan)
    bends = [np.abs(_bends(heights, nodes, axis)) for axis, nodes in enumerate(axes)]
    curvature = [bend[~np.isnan(bend)].mean() if not np.isnan(bend).all() else 1.0 for bend in bends]
    for axis in np.argsort(curvature):
        lines, nodes = np.moveaxis(filled, axis, 0), axes[axis]
        for order in (range(len(nodes)), range(len(nodes) - 1, -1, -1)):
            missing = np.count_nonzero(np.isnan(lines).reshape(len(nodes), -1), axis=1).tolist()
            for far, near, here in zip(order, order[1:], order[2:], strict=False):
                if not missing[here]:
                    continue
                slope = (lines[near] - lines[far]) / (nodes[near] - nodes[far])
                onward = lines[near] + slope * (nodes[here] - nodes[near])
                lines[here] = np.where(np.isnan(lines[here]), onward, lines[here])
    below, above = np.fmin(filled, -1e-4), np.where(np.isnan(filled), 2.0, np.maximum(filled, 1 + 1e-4))
    return np.where(heights == -np.inf, below, np.where(heights == np.inf, above, heights))
