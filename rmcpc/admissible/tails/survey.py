"""A survey of a constraint: where its edge lies, and a law of the noise that covers every failure seen there."""

from typing import NamedTuple

import numpy as np

from rmcpc.admissible.direct_simulation import Simulated, needed_falls
from rmcpc.admissible.importance_sampling import TailLaw, TailSample
from rmcpc.admissible.protocol import RiskTask
from rmcpc.admissible.tails.edge_sites import edge_sites
from rmcpc.admissible.tails.failure_search import HarmAt, improved_law, plain_paths, tail_chance
from rmcpc.admissible.tails.screening import Screening, screen_inputs
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.runtime.checks import Array

FAILURES = 1_000  # sought by plain simulation, in each round
ROUNDS = 4
SITES, ROUGH_PATHS = 128, 64
# The plain simulations for all the tasks that build on another's law.
SHARED_PLAIN = 6e7
# Under this, a budget leaves nothing for a search beyond the slopes.
LEAST_SEARCH = 150_000


class Survey(NamedTuple):
    """`moment` is the second moment of the law's weighted harm at the edge, in multiples of p."""

    inputs: Screening
    law: TailLaw
    moment: float
    sites: Array

    @property
    def paths_factor(self) -> int:
        """A power of two: how many times more paths this law needs than a shift does for a smooth tail."""
        return 2 ** int(np.clip(np.log2(self.moment / 5), 0, 7))

    def simulated(self, task: RiskTask, paths: int, level: float) -> Simulated:
        """A score by direct simulation on so many paths, behind a screen of fewer."""
        few = max(self.law.paths(128), 32 * self.paths_factor)
        screen = self.law.draw(few, task.rng) if few < paths else None
        by_probit = self.inputs.has_plateau and not task.general
        return Simulated(
            task.region, task.constraint, level, self.law.draw(paths, task.rng), screen, by_probit
        )


def survey(task: RiskTask) -> Survey:
    """Find the edge under the law so far, fit the law to the failures there, and repeat until it covers them."""
    inputs = screen_inputs(task, int(np.clip(task.budget / 40 / (task.dim + 2), 16, 1024)))
    earlier = task.previous and task.previous.seen.law
    law, chance = earlier or inputs.law, tail_chance(task.problem, task.p)
    moment, sites = 2 - float(normal_quantile(min(chance, 0.5))), np.empty((0, task.dim))
    if task.budget < LEAST_SEARCH:
        return Survey(inputs, law, moment, sites)
    plain = int(min(plain_search(task, shared=earlier is not None), task.budget / 20))
    size = int(min(SITES if earlier is None else SITES / 4, task.budget / 20 / (13 * ROUGH_PATHS)))
    for _ in range(ROUNDS):
        sites = _rough_edge(task, law.draw(law.paths(ROUGH_PATHS), task.rng), inputs.has_plateau, size)
        searched = (
            sites if task.suspects is None else np.vstack([sites, np.resize(task.suspects, sites.shape)])
        )
        found, moment = improved_law(
            harm_at_sites(task, searched), np.arange(len(searched)), law, chance, plain, task.rng
        )
        law, settled = found, found is law
        if settled or task.simulations > task.budget / 5:
            break
    return Survey(inputs, law, moment, sites)


def plain_search(task: RiskTask, shared: bool) -> int:
    """The plain paths for one search for failures. A task that builds on another's law takes fewer."""
    paths = plain_paths(task.problem, task.p, FAILURES)
    return int(min(paths / np.sqrt(task.peers), SHARED_PLAIN / task.peers)) + 1 if shared else paths


def harm_at_sites(task: RiskTask, sites: Array, falls: Array | None = None) -> HarmAt:
    """The sites as the cases of a search for failures. Each one's excess is first lowered by `falls`."""

    def harm_at(cases: Array, z: Array) -> Array:
        first, own = cases[0], sites[cases[0] : cases[-1] + 1]
        excess = task.excess(own, z, cases - first, np.arange(len(z)))
        return task.harm(excess if falls is None else excess - falls[cases])[:, None] / task.p

    return harm_at


def relative_error(task: RiskTask, seen: Survey, paths: int, n_sites: int) -> float:
    """The standard error of the risk at the edge on one sample of so many paths, as a share of that risk."""
    if np.isfinite(task.budget):
        return float(np.sqrt(seen.moment / paths))
    sites, repeats = np.resize(seen.sites, (n_sites, task.dim)), 4
    z, weights = seen.law.draw_many(len(sites) * repeats, paths, task.rng)
    site = np.arange(len(sites)).repeat(repeats * paths)
    excess = task.excess(sites, z.reshape(len(site), -1), site, np.arange(len(site))).reshape(len(z), paths)
    risks = (task.harm(excess) * weights).sum(axis=1).reshape(len(sites), repeats)
    return float(
        np.sqrt(np.mean(risks.var(axis=1, ddof=1) / np.maximum(risks.mean(axis=1), task.p / 2) ** 2))
    )


def _rough_edge(task: RiskTask, sample: TailSample, has_plateau: bool, size: int) -> Array:
    def score(sites: Array) -> Array:
        excess = task.excess_on(sites, sample.z)
        if not has_plateau:
            return np.asarray(needed_falls(task.problem, excess, sample.weights, [task.p])[0])
        risk = np.einsum("sp,p->s", task.harm(excess), sample.weights)
        return np.asarray(np.log(np.maximum(risk / task.p, 0.01)))

    return edge_sites(task, score, size)
