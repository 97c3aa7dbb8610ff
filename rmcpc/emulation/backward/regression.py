"""Backward induction by regression on states, at sites scattered about pilot paths.

At each step the best control is found at every site, and its expected cost is regressed on the state.
The search for that control minimises one of two things. The quick one is the noise-free cost plus a second
regression, on the post-decision state: the state reached with no noise. The sure one is the expectation itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from rmcpc.designs import Design, NoiseSource
from rmcpc.discretisation.control_search import usual_tries
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.emulation.backward.pilots import Pass, Search, Task
from rmcpc.emulation.backward.region import Cloud, sites_about
from rmcpc.emulation.backward.transitions import outcomes
from rmcpc.emulation.backward.value_fits import ROUNDING, fit_values, unbounded
from rmcpc.emulation.expected_values import Expectation, Extended, OfStates, StateValue
from rmcpc.emulation.regressed_values import TERMINAL, Describer, Scaled
from rmcpc.model.problem import final_cost, simulate
from rmcpc.numerics.normals import standard_normals
from rmcpc.regressors.bends import Bends, usual_bends
from rmcpc.regressors.protocol import Regressor
from rmcpc.runtime.checks import Array
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import stream

# At full effort: the sites a step for each input, up to five; and the most steps simulated in a pass's searches.
SITES_AN_INPUT, SEARCHED_IN_ALL = 320, 2e7
# A problem so small that a pass simulates fewer steps than this gets more sites, up to this many times.
SMALL_PASS, MOST_EXTRA = 8e6, 2
LEAST_SITES, LEAST_SITES_A_CELL = 150, 30
# Points of the noise in the expectation of a site's control, and in each one that a search takes.
NOISE_POINTS, SEARCH_POINTS = 64, 32
# Realised costs are noisy, so they get this many times the sites.
REALISED_SITES = 10
# With more cells than this, one surface takes the finite states as inputs.
MOST_CELLS_APART = 8


class Inexact(Exception):
    """A pass that was to be exact met values that no quadratic reproduces."""


@dataclass(frozen=True)
class Regression:
    """`direct` searches by the expectation itself. `realised` regresses the cost of whole paths instead.

    A `quadratic` pass fits nothing more, close to the paths, and trusts that everywhere, as differential dynamic
    programming does. If it must also be `exact`, it raises `Inexact` at the first fit that is not.
    `fineness` multiplies the points of noise. A `graded` penalty grows with a dead end's distance from admissible,
    which gives the values a slope towards safety in place of a cliff that no smooth regression fits.
    """

    task: Task
    direct: bool = False
    regressor: Regressor = Bends()
    design: Design | None = None
    realised: bool = False
    quadratic: bool = False
    exact: bool = False
    fineness: int = 1
    graded: bool = False

    def run(self, cloud: Cloud, penalty: float, effort: float, turn: int, last: Pass | None) -> Pass:
        """One pass. Each `turn` has its own random numbers, and starts its fits from those of the `last`."""
        task, steps, rng = self.task, self.task.problem.n_steps, stream(self.task.seed, "regression", turn)
        if self.design is None:
            sites = sites_about(
                task.layout, cloud, self._size(cloud, effort), rng, 0.2 if self.quadratic else 1
            )
        else:
            sites = [self._from_design(n, self.design, rng) for n in range(steps)]
        describers = _describers(task.layout, sites[steps // 2][0])
        later: dict[int, Expectation] = {}
        values: list[OfStates | None] = [None] * (steps + 1)
        points = self._points(NOISE_POINTS * max(effort, 1) ** 0.25)
        spread, any_stuck = 0.0, False
        for n in track(range(steps - 1, -1, -1), "Solving", steps, task.progress and effort >= task.effort):
            x, u = sites[n]
            expectation = task.expectation(n, points, values[n + 1], rng)
            if self.direct or (points == 1 and not self.realised):
                later[n] = task.expectation(n, self._points(SEARCH_POINTS), values[n + 1], rng)
            else:
                costs = (
                    self._realised(n, x, u, later, penalty, rng) if self.realised else expectation.at(x, u)
                )
                reference = _telling_noise(task, n, x[:LEAST_SITES], u[:LEAST_SITES])
                landed, known, _ = simulate(task.problem, n, x, u, np.tile(reference, (len(x), 1)))
                like = [each.onward for each in (later.get(n + 1), last and last.continuations[n]) if each]
                after = self._fit(describers[n + 1], *_remainders(landed, costs, known), effort, like)
                later[n] = Expectation(task.layout, n, reference, np.ones(1), 1.0, after)
            choice = task.choose(n, x, later[n])
            # The value comes from the expectation, so an error of the quick search costs only a worse control.
            targets = choice.values if self.realised else expectation.at(x, choice.controls)
            spread, any_stuck = max(spread, float(np.ptp(targets))), any_stuck or bool(choice.risks.any())
            if n:
                like = [values[n + 1], last.onward[n - 1] if last else None]
                targets = self._penalised(x, targets, choice.risks > 0, penalty, later[n], expectation)
                values[n] = self._fit(describers[n], x, targets, effort, like)
        size, continuations = len(sites[0][0]), [later[n] for n in range(steps)]
        spent = size * steps * (2 * points + usual_tries(task.layout) * len(later[0].weights))
        search: Search = "direct" if self.direct else "post-decision"
        return Pass(continuations, values[1:], spread, any_stuck, spent, self._choices(size), search)

    def _penalised(
        self, x: Array, targets: Array, stuck: Array, penalty: float, search: Expectation, value: Expectation
    ) -> Array:
        if not (self.graded and penalty and stuck.any()) or self.task.admissible is None:
            return targets + penalty * stuck
        # The least risky control jumps at the edge of a dead end. The most nearly admissible one does not.
        nearest = self.task.admissible.best(search.n, x[stuck], search, confirm=False)
        depths, targets = nearest.risks / np.median(nearest.risks), targets.copy()
        targets[stuck] = value.at(x[stuck], nearest.controls) + penalty * depths
        return targets

    def _size(self, cloud: Cloud, effort: float) -> int:
        layout, problem = self.task.layout, self.task.problem
        cells = len(layout.cells)
        inputs = Describer(layout, 0)(cloud.states[:1, 0]).shape[1]
        inputs -= len(layout.finite) * (cells <= MOST_CELLS_APART and inputs == len(problem.states))
        wanted = SITES_AN_INPUT * min(max(inputs, 1), 5) * max(1, min(cells, MOST_CELLS_APART) / 4)
        points = self._points(SEARCH_POINTS) if self.direct else 1
        searched: float = usual_tries(layout) * points * problem.n_steps
        if not self.realised:
            wanted = np.clip(
                SMALL_PASS / (searched + 2 * NOISE_POINTS * problem.n_steps), wanted, MOST_EXTRA * wanted
            )
        else:
            wanted, searched = REALISED_SITES * wanted, searched * problem.n_steps / REALISED_SITES
        size = effort * min(wanted, SEARCHED_IN_ALL / searched)
        if not isinstance(self.regressor, Bends) and (offer := getattr(self.regressor, "design", None)):
            # Some regressors are slow on more sites than their own design has.
            size = min(size, len(offer(3).sites(3, stream(0, "design size"))) * (1 + 7 * self.realised))
        return int(max(size, LEAST_SITES, 4 * math.comb(inputs + 2, 2)))

    def _points(self, wanted: float) -> int:
        if not self.task.repeats.is_noisy:
            return 1
        if self.design is not None and self.design.replicates > wanted:
            return self.design.replicates
        return 2 ** round(math.log2(max(self.fineness * wanted, min(3 * self.task.problem.noise_dim, 256))))

    def _fit(
        self, describe: Describer, x: Array, targets: Array, effort: float, like: list[OfStates | None]
    ) -> StateValue:
        """A value of the state. Bends start from those of the `like` fits."""
        layout, inputs = self.task.layout, describe(x)
        bends = round(usual_bends(inputs.shape[1]) * max(effort, 1) ** 0.25)

        def fit(rows: Array, cell: int) -> OfStates:
            if not isinstance(self.regressor, Bends):
                return Scaled.fit(self.regressor, inputs[rows], targets[rows])
            if self.quadratic:
                fitted = fit_values(inputs[rows], targets[rows], 0)
                if self.exact and np.isfinite(fitted.low).any():
                    raise Inexact
                return unbounded(fitted)
            return fit_values(
                inputs[rows], targets[rows], self.regressor.bends or bends, _in_cell(like, cell)
            )

        parts = groups(layout.cell_of(x)) if 1 < len(layout.cells) <= MOST_CELLS_APART else []
        by_cell = {cell: fit(rows, cell) for cell, rows in parts if len(rows) >= LEAST_SITES_A_CELL}
        pooled = fit_values(inputs, targets, 0) if by_cell else fit(np.arange(len(x)), 0)
        return StateValue(describe, by_cell, pooled)

    def _realised(
        self,
        start: int,
        x: Array,
        u: Array,
        later: dict[int, Expectation],
        penalty: float,
        rng: np.random.Generator,
    ) -> Array:
        """Each site's mean cost along whole paths, as in Longstaff and Schwartz (2001)."""
        task, problem, design = self.task, self.task.problem, self.design
        kind, replicates = (design.noise, design.replicates) if design else ("antithetic", 2)
        noise = NoiseSource(kind, replicates, problem.noise_dim, rng)
        x, totals = outcomes(problem, start, x, u, noise, lambda step: step[:2])
        for n in range(start + 1, problem.n_steps):
            choice = task.choose(n, x, later[n])
            z = standard_normals(rng, len(x), problem.noise_dim)
            x, costs, _ = simulate(problem, n, x, choice.controls, z)
            totals += task.discount ** (n - start) * (costs + penalty * (choice.risks > 0))
        totals += task.discount ** (problem.n_steps - start) * final_cost(problem, x)
        return totals.reshape(-1, replicates).mean(axis=1)

    def _from_design(self, n: int, design: Design, rng: np.random.Generator) -> tuple[Array, Array]:
        layout, split = self.task.layout, len(self.task.layout.continuous)
        sites = design.sites(split + max(len(piece.free) for piece in layout.pieces), rng)
        x = layout.some_states(np.column_stack([rng.random(len(sites)), sites[:, :split]]))
        return x, layout.some_controls(n, x, np.column_stack([rng.random(len(x)), sites[:, split:]]))

    def _choices(self, sites: int) -> dict[str, str]:
        search = "the expectation over the noise" if self.direct else "the post-decision state's value"
        return {
            "method": f"backward induction by regression on states; controls minimise {search}",
            "regressor": repr(self.regressor),
            "design": repr(self.design) if self.design else f"{sites:,} sites a step, about pilot paths",
            "targets": "paths" if self.realised else "values",
        }


def _remainders(landed: Array, costs: Array, known: Array) -> tuple[Array, Array]:
    """The post-decision states and the costs beyond those known, except where a huge penalty rounds them away."""
    rest = np.where(np.isclose(costs, known, ROUNDING, 0), 0, costs - known)
    kept = (rest != 0) | (ROUNDING * np.abs(known) <= np.abs(rest).max()) | ~rest.any()
    return landed[kept], rest[kept]


def _describers(layout: Layout, x: Array) -> list[Describer]:
    """Each step's inputs. A choice between pieces, such as whether to stop, may add their costs."""
    steps = layout.problem.n_steps
    extras = Describer.suited(layout, steps // 2, x).extras if len(layout.pieces) > 1 else ()
    last = Describer(layout, steps, (TERMINAL,) * (TERMINAL in extras))
    return [*(Describer(layout, n, extras) for n in range(steps)), last]


def _in_cell(values: list[OfStates | None], cell: int) -> list[Extended]:
    """These values' fits in one cell, where they have bends."""
    fits = [value.by_cell.get(cell, value.pooled) for value in values if isinstance(value, StateValue)]
    return [fit for fit in fits if isinstance(fit, Extended)]


def _telling_noise(task: Task, n: int, x: Array, u: Array) -> Array:
    """The noise (1, noise_dim) that defines the post-decision state: zero, unless another keeps more states apart.

    Where a step clips, as a reservoir spills or a stock runs out, zero would merge states that differ.
    """

    def distinct(z: Array) -> int:
        landed = simulate(task.problem, n, x, u, np.tile(z, (len(x), 1))).state[:, task.layout.continuous]
        return int(np.count_nonzero(np.diff(np.sort(landed, axis=0), axis=0)))

    axes = np.eye(task.problem.noise_dim)
    best = np.zeros((1, len(axes)))
    most = distinct(best)
    for shift in (sign * 3 * axis for axis in axes for sign in (-1, 1)):
        if (
            most < 0.99 * (len(x) - 1) * len(task.layout.continuous)
            and (count := distinct(best + shift)) > most
        ):
            best, most = best + shift, count
    return best
