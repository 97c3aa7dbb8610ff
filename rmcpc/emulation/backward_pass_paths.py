"""Backward induction past the reach of a grid, on sites scattered about pilot paths."""

from typing import NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.designs import Design, NoiseSource
from rmcpc.discretisation.control_search import coarse_lattice
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.discretisation.repeated_steps import Repeats
from rmcpc.emulation.continuation import choose
from rmcpc.emulation.guard import nearest_admissible
from rmcpc.emulation.pilot_paths import RoughPolicy
from rmcpc.emulation.regressed_values import Experiment, RegressedValue
from rmcpc.emulation.transitions import outcomes, site_means
from rmcpc.model.problem import final_cost, simulate
from rmcpc.model.wrappers import discount_of
from rmcpc.numerics.normals import standard_normals
from rmcpc.regressors.protocol import Regressor
from rmcpc.runtime.checks import Array
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import stream

# Controls judged in one full backward pass, and the limits on the decisions at one step.
CANDIDATES_IN_ALL = 45e6
LEAST_DECISIONS, MOST_DECISIONS = 6_000, 400_000
LEAST_SITES = 700
# The shares of the sites that keep to the first, exploring paths, and that take a random control or cell.
WIDE_SHARE, RANDOM_CONTROL_SHARE, RANDOM_CELL_SHARE = 0.15, 0.4, 0.1
# The largest share of its steps at which a path strays. Such paths explore, and need few wide sites beside them.
MOST_STRAYING, STRAYING_WIDE_SHARE = 0.5, 0.02


class Cloud(NamedTuple):
    """States (paths, steps, states) and controls (paths, steps, controls) about which to place sites."""

    states: Array
    controls: Array
    wide_share: float = WIDE_SHARE


def admitted(admissible: AdmissibleSet | None, n: int, x: Array, u: Array) -> Array:
    """No policy takes a control that is not admissible, so a site there would only distort the fit."""
    return u if admissible is None else nearest_admissible(admissible, n, x, u, confirm=False).controls


def explore(
    layout: Layout, admissible: AdmissibleSet | None, n_paths: int, rng: np.random.Generator
) -> Cloud:
    """Paths of random controls. Some hold theirs for long, and so reach further than a random walk."""
    problem = layout.problem
    x = np.tile(np.asarray(problem.initial_state, dtype=float), (n_paths, 1))
    tastes, fickleness = rng.random((n_paths, 1 + len(problem.controls))), rng.random(n_paths) ** 3
    states, controls = [], []
    for n in range(problem.n_steps):
        changes = rng.random(n_paths) < fickleness
        tastes[changes] = rng.random(tastes[changes].shape)
        u = admitted(admissible, n, x, layout.some_controls(n, x, tastes))
        states.append(x)
        controls.append(u)
        x = _moved(layout, n, x, u, rng)
    return Cloud(np.stack(states, axis=1), np.stack(controls, axis=1))


def stray(layout: Layout, policy: RoughPolicy, n_paths: int, rng: np.random.Generator) -> Cloud:
    """Paths of a policy that now and then takes a random control instead, and then recovers.

    The values of a step are asked wherever any control of the step before leads, so sites must go there.
    """
    problem = layout.problem
    x = np.tile(np.asarray(problem.initial_state, dtype=float), (n_paths, 1))
    fickleness = MOST_STRAYING * rng.random(n_paths)
    states, controls = [], []
    for n in range(problem.n_steps):
        states.append(x)
        controls.append(policy(n, x))
        u, rows = controls[-1].copy(), np.flatnonzero(rng.random(n_paths) < fickleness)
        tastes = rng.random((len(rows), 1 + len(problem.controls)))
        u[rows] = admitted(policy.admissible, n, x[rows], layout.some_controls(n, x[rows], tastes))
        x = _moved(layout, n, x, u, rng)
    return Cloud(np.stack(states, axis=1), np.stack(controls, axis=1), STRAYING_WIDE_SHARE)


def _moved(layout: Layout, n: int, x: Array, u: Array, rng: np.random.Generator) -> Array:
    """The next states, kept within their intervals."""
    x = simulate(
        layout.problem, n, x, u, standard_normals(rng, len(x), layout.problem.noise_dim)
    ).state.copy()
    x[:, layout.continuous] = np.clip(x[:, layout.continuous], layout.low, layout.high)
    return x


class PathInduction:
    def __init__(
        self,
        layout: Layout,
        repeats: Repeats,
        admissible: AdmissibleSet | None,
        seed: int,
        realised: bool,
    ) -> None:
        self.layout, self.problem, self.repeats = layout, layout.problem, repeats
        self.admissible, self.seed, self.realised = admissible, seed, realised
        self.wide = explore(layout, admissible, 2_000, stream(seed, "explore"))
        self.simulations, self.any_stuck, self.spread = self.wide.controls[..., 0].size, False, 0.0
        dims = [len(piece.free) for piece in layout.pieces]
        judged = sum(len(coarse_lattice(dim)) + 18 * dim for dim in dims) * (1 + repeats.risk.shape[-1] / 2)
        steps = self.problem.n_steps * (self.problem.n_steps / 4 if realised else 1)
        self.decisions = float(np.clip(CANDIDATES_IN_ALL / judged / steps, LEAST_DECISIONS, MOST_DECISIONS))
        self.replicates = 2 if realised else 4

    def suit(self, regressor: Regressor) -> None:
        """Take no more sites than the regressor's own design has, and more replicates instead."""
        if offer := getattr(regressor, "design", None):
            dim = min(
                len(self.problem.states), 3
            )  # A design that is a grid would be refused in many dimensions.
            most = max(len(offer(dim).sites(dim, stream(self.seed, "design size"))), LEAST_SITES)
            self.replicates = int(np.clip(self.decisions / most / 2, self.replicates / 2, 16)) * 2
            self.decisions = min(self.decisions, most * self.replicates)

    def sites_at(self, effort: float) -> int:
        return max(int(effort * self.decisions / self.replicates), LEAST_SITES)

    def run(
        self,
        regressor: Regressor,
        penalty: float,
        near: Cloud | None,
        effort: float,
        design: Design | None = None,
        progress: bool = False,
    ) -> list[RegressedValue]:
        """One backward pass, on sites about the paths `near`, or else from `design` over the whole state space."""
        later: dict[int, RegressedValue] = {}
        for n in track(range(self.problem.n_steps - 1, -1, -1), "Solving", self.problem.n_steps, progress):
            rng = stream(self.seed, "continuation", n, round(100 * effort))
            noisy = self.repeats.noisy_motion[n].any() or self.repeats.noisy_cost[n].any()
            kind, replicates = (
                (design.noise, design.replicates) if design else ("antithetic", self.replicates)
            )
            if not noisy and not self.realised:
                kind, replicates = "random", 1
            if design is None:
                x, u = self._about(n, near, self.sites_at(effort), rng)
            else:
                x, u = self._from_design(n, design, rng)
            u = admitted(self.admissible, n, x, u)
            noise = NoiseSource(kind, replicates, self.problem.noise_dim, rng)
            landed, costs = outcomes(self.problem, n, x, u, noise, lambda step: step[:2])
            onward = discount_of(self.problem) * self._onward(n + 1, landed, later, penalty, rng)
            targets = site_means(costs + onward, replicates)
            self.simulations += len(costs)
            self.spread = max(self.spread, float(np.ptp(targets))) if not penalty else self.spread
            later[n] = RegressedValue.fit(self.layout, n, Experiment(x, u, targets), regressor)
        return [later[n] for n in range(self.problem.n_steps)]

    def _onward(
        self, start: int, x: Array, later: dict[int, RegressedValue], penalty: float, rng: np.random.Generator
    ) -> Array:
        """The cost from step `start` on: as estimated there, or as realised along a path."""
        total = np.zeros(len(x))
        for n in range(start, self.problem.n_steps):
            choice = choose(self.layout, n, x, later[n], self.admissible, confirm=False)
            self.any_stuck |= bool(choice.risks.any())
            total += penalty * (choice.risks > 0)
            if not self.realised:
                return total + choice.values
            x, cost, _ = simulate(
                self.problem, n, x, choice.controls, standard_normals(rng, len(x), self.problem.noise_dim)
            )
            total += cost
            self.simulations += len(x)
        return total + final_cost(self.problem, x)

    def _about(self, n: int, near: Cloud | None, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        layout = self.layout
        x = self.wide.states[rng.integers(len(self.wide.states), size=size), n]
        close = (
            np.flatnonzero(rng.random(size) > near.wide_share) if near is not None else np.empty(0, dtype=int)
        )
        near = near or self.wide
        paths = rng.integers(len(near.states), size=len(close))
        x[close] = near.states[paths, n]
        x = scattered(layout, x, rng)
        habits, kept = near.controls[paths, n], rng.random(len(close)) > RANDOM_CONTROL_SHARE
        u = layout.some_controls(n, x, rng.random((size, 1 + len(self.problem.controls))))
        for piece, part in groups(layout.piece_of(habits[kept])):
            rows = close[kept][part]
            span = layout.span(n, x[rows], piece)
            positions = span.positions(habits[kept][part]) + 0.12 * rng.standard_normal(
                (len(rows), len(span.free))
            )
            u[rows] = span.controls(np.clip(positions, 0, 1))
        return x, u

    def _from_design(self, n: int, design: Design, rng: np.random.Generator) -> tuple[Array, Array]:
        layout, split = self.layout, len(self.layout.continuous)
        sites = design.sites(split + max(len(piece.free) for piece in layout.pieces), rng)
        x = layout.some_states(np.column_stack([rng.random(len(sites)), sites[:, :split]]))
        return x, layout.some_controls(n, x, np.column_stack([rng.random(len(x)), sites[:, split:]]))


def scattered(layout: Layout, x: Array, rng: np.random.Generator) -> Array:
    """States near these, so that a fit holds beside the paths too. A few move to another cell."""
    states = x[:, layout.continuous]
    reach = 0.25 * states.std(axis=0) + 0.02 * (layout.high - layout.low)
    states = np.clip(states + reach * rng.standard_normal(states.shape), layout.low, layout.high)
    elsewhere = rng.integers(len(layout.cells), size=len(x))
    return layout.states(
        np.where(rng.random(len(x)) < RANDOM_CELL_SHARE, elsewhere, layout.cell_of(x)), states
    )
