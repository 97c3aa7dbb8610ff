"""Hold any policy to the constraint by simulating each decision, with no learned set.

Two samples that never meet serve each decision. One finds the nearest control that looks safe. The
other, plain and fresh, tests it by Clopper and Pearson's bound. Only the test carries the guarantee, so
a search that goes wrong costs money, or flags a decision as infeasible, but lets no risk through.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.discretisation.control_search import Candidates, cheapest
from rmcpc.discretisation.partition import Layout, require_some_control
from rmcpc.emulation.least_risky import safest_controls
from rmcpc.model.policy import Decision, Policy, ask, checked_states
from rmcpc.model.problem import Problem, risk_levels
from rmcpc.numerics.confidence import lower_bound, upper_bound
from rmcpc.numerics.normals import standard_normals
from rmcpc.numerics.quadrature import normal_quantile, sobol
from rmcpc.runtime.checks import Array, count, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import stream

DEFAULT_BUDGET = 4_000_000
# The longest test expects this many failures at a risk of p, if the budget allows, and so passes 0.95 p.
MOST_FAILURES = 10_000
TESTS = 4  # of one decision: the policy's control, and then each moved one
SEARCH_SHARE = 0.25  # The search's sample, as a share of the longest test's.
MOST_CUTS, HALVINGS, SCANNED = 12, 14, 1_024
BLOCK = 32_768


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedGuard(Summarised):
    """`policy`, with each control tested by its own simulations, and moved until it passes.

    The chance that a decision has a risk of p or more, and is not flagged `infeasible`, is at most
    1 − `confidence`. No test takes more than `budget` simulations.
    """

    problem: Problem
    policy: Policy
    confidence: float
    budget: int
    seed: int

    def __post_init__(self) -> None:
        number("confidence", self.confidence, least=0.5, below=1)
        if not risk_levels(self.problem):
            raise InputError("the problem has no constraint to guard (p is None): use the policy as it is")
        if self.problem.severity is not None:
            raise InputError(
                "a binomial bound counts failures, and no finite sample bounds the mean of a severity; "
                "leave out confidence to guard by a learned set, and check the result with rmcpc.audit"
            )
        needed = math.ceil(8 * -math.log(1 - self.confidence) / min(risk_levels(self.problem)) + 100)
        count(f"budget, for this p and a confidence of {self.confidence:g},", self.budget, least=needed)

    def __repr__(self) -> str:
        return (
            f"Guarded policy for {type(self.problem).__name__} (seed {self.seed})\n"
            f"  each decision: tested on up to {self._looks[-1]:,} simulations\n"
            f"  confidence: {self.confidence:g}"
        )

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        """The controls, and where none passed its test. There the control is the least risky one found."""
        x = checked_states(self.problem, n, states)
        return self._overrule(n, x, ask(self.problem, self.policy, n, x).controls)

    def binds(self, n: int, states: Any) -> Array:
        """Whether the guard overrules the policy."""
        x = checked_states(self.problem, n, states)
        wanted = ask(self.problem, self.policy, n, x).controls
        u, infeasible = self._overrule(n, x, wanted)
        return np.asarray((u != wanted).any(axis=1) | infeasible)

    def _overrule(self, n: int, x: Array, wanted: Array) -> Decision:
        distinct, index = np.unique(np.hstack([x, wanted]), axis=0, return_inverse=True)
        u, passed = np.empty((len(distinct), wanted.shape[1])), np.empty(len(distinct), dtype=bool)
        for row, pair in enumerate(distinct):
            # Keyed by the decision, the noise is its own, and the same in any batch or on any worker.
            key = int.from_bytes(hashlib.blake2b(pair.astype("<f8").tobytes(), digest_size=8).digest())
            state, control = np.hsplit(pair[None], [x.shape[1]])
            u[row], passed[row] = self._settle(int(n), state, control, key)
        return Decision(u[index], ~passed[index])

    def _settle(self, n: int, x: Array, wanted: Array, key: int) -> tuple[Array, bool]:
        rng = stream(self.seed, "guard test", n, key)
        sizes = np.minimum(SEARCH_SHARE * MOST_FAILURES / self._p, SEARCH_SHARE * self._looks[-1])
        search = _Search(self._layout, n, x, wanted, sizes.astype(int), (self.seed, "guard search", n, key))
        tried = [search.nearest_allowed()]
        # Aim below p by what the test needs, and by the error of both samples.
        margin = (1 - normal_quantile(self._alpha)) * SEARCH_SHARE**0.5 + 1.5
        aims = self._p * np.exp(-margin / np.sqrt(sizes * self._p))
        while not self._passes(n, x, tried[-1], rng):
            if len(tried) == TESTS or search.exhausted:
                tried.append(safest_controls(self._layout, n, x, noisy=True))
                return min(tried, key=lambda u: (search.risks(u) / self._p).max())[0], False
            tried.append(search.nearest(aims / len(tried) ** 0.25))
        return tried[-1][0], True

    def _passes(self, n: int, x: Array, u: Array, rng: np.random.Generator) -> bool:
        failures, done = np.zeros(len(self._p)), 0
        for size in self._looks:
            for z in _blocks(rng, size - done, self.problem.noise_dim):
                failures += np.count_nonzero(excess_on(self.problem, n, x, u, z)[0] > 0, axis=0)
            if (upper_bound(failures, size, self._alpha) < self._p).all():
                return True
            if (lower_bound(failures, size, 1e-3) > self._p).any():
                return False
            done = size
        return False

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.problem)

    @cached_property
    def _p(self) -> Array:
        return np.array(risk_levels(self.problem))

    @cached_property
    def _looks(self) -> list[int]:
        """The sample sizes at which a test looks at its bound. The first passes a control that never fails."""
        last = min(self.budget, MOST_FAILURES / self._p.min())
        first = min((4 - math.log(1 - self.confidence)) / self._p.min(), last)
        looks = 1 + math.ceil(math.log(last / first, 4))
        return [math.ceil(size) for size in np.geomspace(first, last, looks)]

    @cached_property
    def _alpha(self) -> float:
        """Every look of every test has an equal part of the chance of error."""
        return (1 - self.confidence) / (TESTS * len(self._looks))


def _blocks(rng: np.random.Generator, size: int, dim: int) -> Iterator[Array]:
    for start in range(0, size, BLOCK):
        yield standard_normals(rng, min(BLOCK, size - start), dim)


class _Search:
    """The control nearest to `wanted` that fails seldom enough on one sample, by constraint generation.

    Few draws ever fail, so it searches on those that were worst for the controls tried so far. It
    then runs the whole sample, and adds draws until the two agree. Constraint i has `sizes[i]` draws.
    """

    def __init__(self, layout: Layout, n: int, x: Array, wanted: Array, sizes: Array, key: Any) -> None:
        self.layout, self.n, self.x, self.wanted, self.sizes, self.key = layout, n, x, wanted, sizes, key
        self.widths = np.array([space.high - space.low or 1.0 for space in layout.problem.controls.values()])
        self.places, self.z = np.empty(0, dtype=int), np.empty((0, layout.problem.noise_dim))
        self.exhausted = False  # No control reached the last aim.

    def nearest_allowed(self) -> Array:
        spans = [span for span in self.layout.spans(self.n, self.x) if span.available[0]]
        require_some_control(self.n, self.x, np.array([bool(spans)]))
        options = np.vstack([np.clip(self.wanted, span.low, span.high) for span in spans])
        return np.asarray(options[[self._distances(options).argmin()]])

    def nearest(self, aims: Array) -> Array:
        allowed, u = (aims * self.sizes).astype(int), self.nearest_allowed()
        self.risks(u)
        for _ in range(MOST_CUTS):
            u = self._nearest_on_kept(allowed)
            seen = self._excess(u)[0] > 0
            failures = self.risks(u) * self.sizes
            # Where no control meets the aim, the least risky is found once new draws add nothing to its risk.
            if (failures < np.maximum(allowed, 1.01 * seen.sum(axis=0)) + 0.5).all():
                break
        self.exhausted = bool((failures > allowed + 0.5).any())
        return u

    def risks(self, u: Array) -> Array:
        """Each constraint's share of failures on its whole sample. The worst draws are kept."""
        problem, failures = self.layout.problem, np.zeros(len(self.sizes))
        shares = np.minimum(2 * np.array(risk_levels(problem)) + 1_024 / self.sizes, 1)
        places, draws = [self.places], [self.z]
        for block, z in enumerate(_blocks(stream(*self.key), int(self.sizes.max()), problem.noise_dim)):
            for i, column in enumerate(excess_on(problem, self.n, self.x, u, z)[0].T):
                excess = column[: max(self.sizes[i] - block * BLOCK, 0)]
                failures[i] += np.count_nonzero(excess > 0)
                if kept := math.ceil(shares[i] * len(excess)):
                    worst = np.argpartition(excess, -kept)[-kept:]
                    places.append(block * BLOCK + worst)
                    draws.append(z[worst])
        self.places, first = np.unique(np.concatenate(places), return_index=True)
        self.z = np.vstack(draws)[first]
        return np.asarray(failures / self.sizes)

    def _nearest_on_kept(self, allowed: Array) -> Array:
        def distances(given: Candidates) -> Array:
            return self._distances(given.u)

        u, _, risks = cheapest(self.layout, self.n, self.x, distances, lambda c: self._scores(c.u, allowed))
        if risks[0] > 0:
            u = self._scan(u, allowed)
        # A flag has no slope to follow, so halving takes the control the rest of the way.
        span = self.layout.span(self.n, self.x, int(self.layout.piece_of(u)[0]))
        beyond = np.clip(self.wanted, span.low, span.high)
        for _ in range(HALVINGS):
            middle = (u + beyond) / 2
            u, beyond = (middle, beyond) if self._scores(middle, allowed).max() <= 0 else (u, middle)
        return u

    def _scan(self, best: Array, allowed: Array) -> Array:
        """Look for a narrow safe band: many controls on a few draws, and then the likeliest on all."""
        tastes = sobol(SCANNED, 1 + len(self.widths), stream(*self.key))
        x = self.x.repeat(SCANNED, axis=0)
        u = self.layout.some_controls(self.n, x, tastes)
        few = standard_normals(stream(*self.key), 64, self.z.shape[1])
        failures = np.count_nonzero(excess_on(self.layout.problem, self.n, x, u, few) > 0, axis=(1, 2))
        u = np.vstack([best, u[np.argsort(failures, kind="stable")[:32]]])
        misses = np.maximum(self._scores(u, allowed).max(axis=1), 0)
        return np.asarray(u[np.lexsort((self._distances(u), misses))[:1]])

    def _scores(self, u: Array, allowed: Array) -> Array:
        """How far the excess must fall for only `allowed` draws to fail. The count of failures breaks ties."""
        excess, scores = self._excess(u), np.empty((len(u), len(allowed)))
        for i, most in enumerate(allowed):
            column = excess[..., i]
            quantile = np.partition(column, -most - 1, axis=1)[:, -most - 1]
            scores[:, i] = quantile * (1 + (column > 0).mean(axis=1))
        return scores

    def _excess(self, u: Array) -> Array:
        excess = excess_on(self.layout.problem, self.n, self.x.repeat(len(u), axis=0), u, self.z)
        return np.where(self.places[:, None] < self.sizes, excess, -np.inf)

    def _distances(self, u: Array) -> Array:
        return np.asarray((((u - self.wanted) / self.widths) ** 2).sum(axis=1))
