"""Choose scenarios and fit their allowance, in rounds: each tests the model where it is most likely to be wrong."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.adaptive.scenarios import Scenarios, gap_terms
from rmcpc.admissible.direct_simulation import needed_falls
from rmcpc.admissible.importance_sampling import TailLaw, TailSample
from rmcpc.admissible.protocol import BATCH, OutOfBudget, RiskTask
from rmcpc.admissible.tails.edge_sites import edge_sites, scattered
from rmcpc.admissible.tails.failure_search import batches, extremes
from rmcpc.admissible.tails.survey import harm_at_sites
from rmcpc.discretisation.resolution import table_resolution
from rmcpc.numerics.multilinear import Table, mesh
from rmcpc.runtime.checks import Array

COUNTS = (1, 2, 3, 4, 6, 8, 12, 16)
ROUNDS = 5
CANDIDATES = 192
# A model is accurate if this share of its edge is short of the level by no more than three tolerances.
SHARE_CLOSE = 0.9
# A scenario that overstates one site's quantile can be undone by no other, so that counts this many times.
OVERSTATING = 8


class Labels(NamedTuple):
    """What simulation says of some sites. A score between `least` and `most` is near enough to `falls`."""

    sites: Array
    falls: Array
    least: Array
    most: Array
    widths: Array
    paths: Array  # (sites, 2): the path at the quantile, and the likeliest of those beside it

    def joined(self, other: "Labels") -> "Labels":
        return Labels(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Tested(NamedTuple):
    model: Scenarios
    is_accurate: bool
    edge: Array
    scores: Array  # at those sites
    miss: float  # the root mean square over the sites, as a share of the risk


@dataclass(frozen=True)
class ScenarioFitter:
    """Sites are labelled on `sample`, `batch` at a time, out of `screened` on the model's edge.

    `tolerance` is the share by which the risk there may pass `level`.
    """

    task: RiskTask
    law: TailLaw
    sample: TailSample
    level: float
    tolerance: float
    batch: int
    screened: int

    def fit(self, sites: Array, most: int) -> Tested:
        """A model of at most `most` scenarios, whose margin covers its worst miss on sites that it had not seen."""
        labels, rounds = self._label(sites[: self.batch]), list[Tested]()
        with suppress(OutOfBudget):
            for _ in range(ROUNDS):
                model, error = self._regress(labels, most)
                tested, fresh = self.test(model)
                rounds.append(tested)
                labels = labels.joined(fresh)
                hopeless = error > 2 * self.tolerance and len(rounds) > 1
                if hopeless or (tested.is_accurate and tested.miss < self.tolerance / 2):
                    break
        if not rounds:
            raise OutOfBudget
        return min(
            (each for each in rounds if each.is_accurate), key=lambda each: each.miss, default=rounds[-1]
        )

    @property
    def is_brief(self) -> bool:
        """Whether the task is one of so many that it has no time for a wide search."""
        return self.screened <= 4 * self.batch

    def test(self, model: Scenarios, edge: Array | None = None) -> tuple[Tested, Labels]:
        """Label the sites of the model's edge where a few paths disagree with it most, and some of every kind."""
        task, share = self.task, max(self.batch // 6, 1)
        edge = edge_sites(task, partial(self.scores, model), self.screened) if edge is None else edge
        chosen, found = [np.arange(min(2 * share, len(edge)))], len(edge)
        if task.suspects is not None:
            edge = np.vstack([edge, task.suspects])
            chosen.append(np.arange(found, len(edge)))
        excess = task.excess_on(edge, model.z).T
        on_edge = model.combined(excess)
        if len(model.z) > 1:
            chosen.append(_farthest_apart(gap_terms(excess, model.width).T, 2 * share))
        if not self.is_brief:
            harm_at, cases = harm_at_sites(task, edge, on_edge), np.arange(found)
            chosen += [
                extremes(harm_at, cases, self.law, share, task.rng, safest) for safest in (False, True)
            ]
        rows = np.unique(np.concatenate(chosen))
        labels, scores = self._label(edge[rows]), on_edge[rows]
        rounding = 1e-9 * (model.width + np.abs(scores))
        lift = float(np.max(np.where(labels.least > scores + rounding, labels.least - scores, 0)))
        if np.isfinite(task.budget):  # So few sites seldom include the worst.
            lift = max(lift, float(np.mean(labels.falls - scores) + 3 * np.std(labels.falls - scores)))
        is_accurate = bool(np.mean(scores + lift <= labels.most + rounding) >= SHARE_CLOSE)
        misses = (labels.falls - scores) / np.maximum(labels.widths, model.width / 10)
        miss = float(np.sqrt(np.mean(misses**2)))
        return Tested(
            replace(model, margin=model.margin + lift), is_accurate, edge, on_edge + lift, miss
        ), labels

    def calibrated(self, tested: Tested, paths: int, deviations: float) -> Tested:
        """Set the margin by fresh paths pooled over the edge, where one sample cannot cover the failures closely.

        That removes the error which the sample gave to all sites alike.
        """
        task, model, found = self.task, tested.model, []
        each = -(-paths // len(tested.edge))
        for cases, _ in batches(np.arange(len(tested.edge)), each):
            z = self.law.random(len(cases), task.rng)
            gaps = task.excess(tested.edge, z, cases, np.arange(len(z))) - tested.scores[cases]
            near = np.flatnonzero(task.harm(gaps + 3 * model.width))
            found.append((gaps[near], self.law.weights(z[near]) / (each * len(tested.edge))))
        gaps, weights = map(np.concatenate, zip(*found, strict=True))
        if not len(gaps):
            return tested
        error = np.linalg.norm(task.harm(gaps) * weights) / max(task.harm(gaps) @ weights, task.p / 2)
        level = task.p * np.exp(-deviations * (error + tested.miss))
        lift = float(needed_falls(task.problem, gaps[None], weights, [level])[0, 0])
        return tested._replace(model=replace(model, margin=model.margin + lift), scores=tested.scores + lift)

    def scores(self, model: Scenarios, sites: Array) -> Array:
        return model.combined(self.task.excess_on(sites, model.z).T)

    def with_nodes(self, tested: Tested) -> Scenarios:
        """The model, with the fewest nodes on which a table has its edge and its sign everywhere, if any do."""
        task, model = self.task, tested.model
        resolution, states = table_resolution(task.region.layout), len(task.region.low)
        if resolution is None:
            return model
        sites = np.vstack([np.clip(tested.edge, 0, 1), scattered(task, 16 * self.screened)])
        for nodes in (2,) if self.is_brief else (2, resolution.states):
            axes = (*[np.linspace(0, 1, nodes)] * states, *[resolution.positions] * (task.dim - states))
            scores, values = np.split(self.scores(model, np.vstack([sites, mesh(axes)])), [len(sites)])
            allowed = np.where(np.arange(len(sites)) < len(tested.edge), 0, np.abs(scores) / 2)
            if np.all(
                np.abs(Table(axes, values)(sites) - scores) <= allowed + self.tolerance / 2 * model.width
            ):
                return replace(model, nodes=nodes)
        return replace(model, nodes=0)

    def _label(self, sites: Array) -> Labels:
        task, sample, parts = self.task, self.sample, []
        levels = self.level * np.exp([0, self.tolerance, -3 * self.tolerance, 0.3, -0.3])
        lengths = np.einsum("pd,pd->p", sample.z, sample.z)
        for part in np.array_split(sites, min(-(-len(sites) * len(sample) // (16 * BATCH)), len(sites))):
            excess = task.excess_on(part, sample.z)
            falls, least, most, low, high = needed_falls(task.problem, excess, sample.weights, levels)
            gaps = np.abs(excess - falls[:, None])
            beside = gaps <= np.maximum((high - low) / 3, gaps.min(axis=1))[:, None]
            paths = np.column_stack([gaps.argmin(axis=1), np.where(beside, lengths, np.inf).argmin(axis=1)])
            parts.append((part, falls, least, most, (high - low) / 0.6, paths))
        return Labels(*map(np.concatenate, zip(*parts, strict=True)))

    def _regress(self, labels: Labels, most: int) -> tuple[Scenarios, float]:
        """The model of fewest scenarios that is good enough, or else the best; and its error as a share of the risk."""
        task, rng = self.task, self.task.rng
        z = self.sample.z[rng.permutation(np.unique(labels.paths))[: min(CANDIDATES, 3 * self.batch)]]
        excess = task.excess_on(labels.sites, z).T
        spread = labels.widths[labels.widths > 0]
        width = float(np.median(spread)) if len(spread) else 1e-3 * float(excess.std()) + 1e-12
        widths = np.maximum(labels.widths, width / 10)
        fits = []
        for count in (count for count in COUNTS if count <= min(most, len(z))):
            chosen = _covering((excess - labels.falls) / widths, count)
            allowances = labels.falls - excess[chosen].max(axis=0)
            terms = gap_terms(excess[chosen], width).T if count > 1 else np.empty((len(widths), 0))
            coefficients, misses = _ridge(terms, allowances, 1 / widths)
            limits = float(allowances.min()), float(allowances.max())
            model = Scenarios(task.region, task.constraint, z[chosen], width, coefficients, limits)
            fits.append((model, float(np.mean(misses**4) ** 0.25)))
            if fits[-1][1] < 0.6 * self.tolerance:
                break
        best = min(error for _, error in fits)
        return next(fit for fit in fits if fit[1] <= 1.15 * best)


def _covering(misses: Array, count: int) -> list[int]:
    """`count` rows whose maximum is near zero in every column, chosen greedily and then each chosen again."""
    chosen: list[int] = []
    for turn in range(2 * count):
        others = chosen[turn >= count :]
        reached = np.maximum(misses, misses[others].max(axis=0, initial=-np.inf))
        losses = np.log1p(np.maximum(OVERSTATING * reached, -reached)).sum(axis=1)
        losses[others] = np.inf
        chosen = [*others, int(losses.argmin())]
    return chosen


def _ridge(terms: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
    """An intercept and slopes by weighted ridge regression, and its weighted leave-one-out misses."""
    shares = weights**2 / np.sum(weights**2)
    centre, level = shares @ terms, shares @ targets
    left, sizes, right = np.linalg.svd((terms - centre) * weights[:, None], full_matrices=False)
    aims, fits = (targets - level) * weights, []
    for penalty in np.sum(weights**2) * 10.0 ** np.arange(0, -9, -1):
        kept = sizes**2 / (sizes**2 + penalty)
        slopes = right.T @ (sizes / (sizes**2 + penalty) * (left.T @ aims))
        misses = (aims - left @ (kept * (left.T @ aims))) / np.maximum(1 - shares - left**2 @ kept, 1e-6)
        fits.append((np.append(level - centre @ slopes, slopes), misses))
    return min(fits, key=lambda fit: float(np.sum(fit[1] ** 2)))


def _farthest_apart(points: Array, count: int) -> Array:
    chosen, distances = [0], np.full(len(points), np.inf)
    for _ in range(count - 1):
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distances.argmax()))
    return np.array(chosen)
