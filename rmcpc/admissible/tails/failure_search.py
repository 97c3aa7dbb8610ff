"""Find, among many cases, the noise that makes them fail and the cases that fail most. No smoothness is assumed.

A case is a state with a control. `harm_at(cases, z)` simulates the numbered cases, which are in rising order, each on
its row of z. It returns the harm (rows, constraints) as multiples of p, so a mean of 1 is a risk of p.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw, TailSample
from rmcpc.admissible.protocol import BATCH
from rmcpc.admissible.tails.mixture_fit import fit_mixture
from rmcpc.model.problem import Problem
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array

HarmAt = Callable[[Array, Array], Array]

MOST_PLAIN = 2**22
FITTED_FAILURES = 512
# A severity's p is no probability. Its tail is sampled as if for this one, and searched for events as rare as that.
SEVERE_TAIL, SEVERE_RARITY = 0.02, 4e-3


class Coverage(NamedTuple):
    """A law, and the second moment of its weighted harm at a risk of p: 1 / p for plain sampling, and 1 at best."""

    law: TailLaw
    moment: float


def tail_chance(problem: Problem, p: float) -> float:
    """The probability of the tail that matters to a constraint of level p."""
    return p if problem.severity is None else SEVERE_TAIL


def plain_paths(problem: Problem, p: float, failures: float) -> int:
    """The plain paths in which so many failures are to be expected, within a limit."""
    return int(min(failures / (p if problem.severity is None else SEVERE_RARITY), MOST_PLAIN))


def batches(cases: Array, paths: int) -> Iterator[tuple[Array, Array]]:
    """Every case with every path, a batch at a time: the cases, and the paths' numbers."""
    for start in range(0, len(cases) * paths, BATCH):
        places, path = np.divmod(np.arange(start, min(start + BATCH, len(cases) * paths)), paths)
        yield cases[places], path


def improved_law(
    harm_at: HarmAt, cases: Array, law: TailLaw, chance: float, plain: int, rng: np.random.Generator
) -> Coverage:
    """One round of the cross-entropy method. It returns `law` itself if that covers the failures well.

    The failures come from `plain` paths of the noise's own law, and from fewer of `law` and of an inflated normal.
    """
    tilted = int(np.clip(plain / 8, 256, 4_096))
    search = law.joined(TailLaw.wide(law.means.shape[1], chance)).diluted(tilted / (plain + tilted))
    paths, found = -(-(plain + tilted) // len(cases)), []
    for rows, _ in batches(cases, paths):
        z = search.random(len(rows), rng)
        harm = np.maximum(harm_at(rows, z), 0).sum(axis=1)
        failed = np.flatnonzero(harm)
        found.append((z[failed], harm[failed] * search.weights(z[failed]), harm[failed]))
    z, masses, harm = map(np.concatenate, zip(*found, strict=True))

    def covered(by: TailLaw) -> Coverage:
        return Coverage(by, max(float(np.sum(masses * harm * by.weights(z)) / (masses.sum() + 1e-300)), 1))

    kept = covered(law)
    if kept.moment <= 3 * (1 - normal_quantile(min(chance, 0.5))):  # Twice what a single shift achieves.
        return kept
    # Priority sampling draws failures in proportion to their mass, but none twice.
    fitted = fit_mixture(z[np.argsort(rng.random(len(z)) / (masses + 1e-300))[:FITTED_FAILURES]], rng)
    return kept if fitted is None or (new := covered(fitted)).moment > 0.7 * kept.moment else new


def risks_on(harm_at: HarmAt, cases: Array, sample: TailSample) -> Array:
    """Each case's risk on one common sample, as a multiple of p: the largest over the constraints."""
    size, parts = max(BATCH // len(sample), 1), [np.empty(0)]
    for start in range(0, len(cases), size):
        some = cases[start : start + size]
        harm = harm_at(some.repeat(len(sample)), np.tile(sample.z, (len(some), 1)))
        parts.append(np.einsum("spc,p->sc", harm.reshape(len(some), len(sample), -1), sample.weights).max(1))
    return np.concatenate(parts)


def extremes(
    harm_at: HarmAt, cases: Array, law: TailLaw, kept: int, rng: np.random.Generator, safest: bool = False
) -> Array:
    """The `kept` riskiest cases, or the safest, by successive halving: fewer cases get more paths in each round."""
    paths = law.paths(32)
    while len(cases) > kept:
        risks = risks_on(harm_at, cases, law.draw(paths, rng))
        order = np.lexsort((rng.random(len(cases)), risks if safest else -risks))
        cases, paths = np.sort(cases[order[: max(len(cases) // 8, kept)]]), 4 * paths
    return cases
