"""The region in which values are learned. It follows pilot paths, so the declared intervals are only limits."""

from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.partition import Layout, groups
from rmcpc.emulation.backward.pilots import PILOT_PATHS, Task
from rmcpc.emulation.guard import nearest_admissible
from rmcpc.evaluation.report import Paths
from rmcpc.model.problem import simulate
from rmcpc.model.wrappers import first_states
from rmcpc.numerics.normals import standard_normals
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

# A step's sites also come from the paths at this many steps on either side.
NEIGHBOURS = 2
# The share of the sites that move to a random cell, or take a random piece of the controls.
STRAYING = 0.25
# A spread shrinks at most to this share in one round, so that paths which agree still leave room to learn.
MOST_SHRINKING = 0.2
# Timid exploration takes this share of each random control, for so many steps from the start.
TIMID_SHARE, TIMID_STEPS = 1 / 16, 4
# The share of a table's nodes that ignore how often each place is visited.
EVEN_SHARE = 0.4


class Cloud(NamedTuple):
    """Paths' states (paths, steps, states) and controls (paths, steps, controls), and how far to look round them."""

    states: Array
    controls: Array
    state_spread: Array
    control_spread: Array

    @classmethod
    def of(cls, states: Array, controls: Array, least_state: Array, least_control: Array) -> "Cloud":
        states = states[:, : controls.shape[1]]
        spreads = np.maximum(states.std(axis=(0, 1)), least_state), controls.std(axis=(0, 1))
        return cls(states, controls, spreads[0], np.maximum(spreads[1], least_control))

    @classmethod
    def first(cls, layout: Layout, states: Array, controls: Array) -> "Cloud":
        """What never varies is explored by a small share of its interval."""
        spaces = layout.problem.states.values(), layout.problem.controls.values()
        widths = (np.array([space.high - space.low for space in each]) for each in spaces)
        return cls.of(states, controls, *(1e-3 * width for width in widths))

    def moved_to(self, paths: Paths, rows: Array | slice = slice(None)) -> "Cloud":
        least = MOST_SHRINKING * self.state_spread, MOST_SHRINKING * self.control_spread
        return Cloud.of(paths.states[rows], paths.controls[rows], *least)

    def covers(self, paths: Paths) -> bool:
        """Whether these paths lie where the cloud does, and fill it."""
        theirs = paths.states[:, :-1]
        own, other = self.states.std(axis=(0, 1)), theirs.std(axis=(0, 1))
        shifts = np.sqrt(((self.states.mean(axis=0) - theirs.mean(axis=0)) ** 2).mean(axis=0))
        slack = 0.5 * self.state_spread
        return bool((np.maximum(np.abs(own - other), shifts) <= slack).all())


def explore(task: Task, bold: bool) -> Cloud:
    """Paths of random admissible controls. Some hold theirs for long, and so reach further than a random walk.

    Unless `bold`, the controls are small, and the paths begin again every few steps.
    """
    layout, problem, rng = task.layout, task.problem, stream(task.seed, "explore")
    x = starts = first_states(problem, PILOT_PATHS)
    tastes, fickleness = rng.random((len(x), 1 + len(problem.controls))), rng.random(len(x)) ** 3
    states, controls = [], []
    for n in range(problem.n_steps):
        changes = rng.random(len(x)) < fickleness
        tastes[changes] = rng.random(tastes[changes].shape)
        u = layout.some_controls(n, x, tastes)
        u = u if bold else allowed_controls(layout, n, x, TIMID_SHARE * u, layout.piece_of(u))
        if task.admissible is not None:
            u = nearest_admissible(task.admissible, n, x, u, confirm=False).controls
        states.append(x)
        controls.append(u)
        x = _moved(layout, n, x, u, rng)
        if not bold:
            x = np.where((n + np.arange(len(x)))[:, None] % TIMID_STEPS, x, starts)
    task.simulations += len(x) * problem.n_steps
    return Cloud.first(layout, np.stack(states, axis=1), np.stack(controls, axis=1))


def sites_about(
    layout: Layout, cloud: Cloud, size: int, rng: np.random.Generator, reach: float
) -> list[tuple[Array, Array]]:
    """For each step, states and controls scattered about the paths, at `reach` times the usual distance.

    Values are asked wherever the sites of the step before lead, so half the states are put there.
    """
    sites: list[tuple[Array, Array]] = []
    for n in range(layout.problem.n_steps):
        paths = rng.integers(len(cloud.states), size=size)
        steps = np.clip(n + rng.integers(-NEIGHBOURS, NEIGHBOURS + 1, size), 0, layout.problem.n_steps - 1)
        x = scattered(layout, cloud.states[paths, steps], rng, 0.5 * cloud.state_spread, reach)
        if sites:
            led = np.flatnonzero(rng.random(size) < 0.5)
            x[led] = _moved(layout, n - 1, sites[-1][0][led], sites[-1][1][led], rng)
        habits = cloud.controls[paths, steps]
        random = layout.some_controls(n, x, rng.random((size, 1 + habits.shape[1])))
        pieces = np.where(rng.random(size) < 2 * STRAYING, layout.piece_of(random), layout.piece_of(habits))
        u = allowed_controls(layout, n, x, habits + _offsets(reach * cloud.control_spread, size, rng), pieces)
        sites.append((x, np.where(np.isnan(u), random, u)))
    return sites


def scattered(layout: Layout, x: Array, rng: np.random.Generator, least: Array, reach: float = 1) -> Array:
    """States near these, so that a fit holds beside the paths too. A few move to another cell."""
    spread = 0.5 * reach * np.maximum(x.std(axis=0), least)[layout.continuous]
    states = np.clip(x[:, layout.continuous] + _offsets(spread, len(x), rng), layout.low, layout.high)
    elsewhere = rng.integers(len(layout.cells), size=len(x))
    return layout.states(np.where(rng.random(len(x)) < STRAYING, elsewhere, layout.cell_of(x)), states)


def fitted_axis(low: float, high: float, nodes: int, visited: Array) -> Array:
    """A table's nodes: crowded where paths go, ever sparser beyond, and exactly on values where paths pile up."""
    visited = np.clip(visited, low, high)
    first, last = visited.min(), visited.max()
    width = last - first or high - low

    # Nodes are placed in a coordinate that is even among the paths, and logarithmic beyond them.
    def warped(x: Array, bend: np.ufunc) -> Array:
        near = np.clip(x, first, last)
        return near + np.sign(x - near) * width * bend(np.abs(x - near) / width)

    first, last = warped(np.array([low, high]), np.log1p)
    edges = np.linspace(first, last, 257)
    counts = np.histogram(visited, len(edges) - 1, (edges[0], edges[-1]))[0]
    kernel = np.exp(-0.5 * np.linspace(-3, 3, 2 * max(2, 768 // nodes // 2) + 1) ** 2)
    density = np.sqrt(np.convolve(counts, kernel, mode="same"))
    mass = np.append(0, np.cumsum(EVEN_SHARE / len(density) + (1 - EVEN_SHARE) * density / density.sum()))
    axis = warped(np.interp(np.linspace(0, mass[-1], nodes), mass, edges), np.expm1)
    axis[0], axis[-1] = low, high
    values, repeats = np.unique(visited, return_counts=True)
    atoms = (repeats > 0.002 * len(visited)) & (values > low) & (values < high)
    for value in values[atoms][np.argsort(repeats[atoms], kind="stable")]:
        nearest = 1 + np.abs(axis[1:-1] - value).argmin()
        if np.abs(axis - value).min() > 1e-9 * (high - low):
            axis[nearest] = value
    return axis


def _offsets(spread: Array, size: int, rng: np.random.Generator) -> Array:
    """Normal offsets whose scale varies from row to row, so that a few reach far."""
    return spread * rng.standard_normal((size, len(spread))) * rng.exponential(size=(size, 1))


def allowed_controls(layout: Layout, n: int, x: Array, u: Array, pieces: Array) -> Array:
    """The nearest controls on these pieces; NaN where the hard limits leave none of a piece."""
    allowed = np.empty(u.shape)
    for piece, rows in groups(pieces):
        span = layout.span(n, x[rows], piece)
        allowed[rows] = np.where(span.available[:, None], np.clip(u[rows], span.low, span.high), np.nan)
    return allowed


def _moved(layout: Layout, n: int, x: Array, u: Array, rng: np.random.Generator) -> Array:
    """The next states, kept within their intervals."""
    z = standard_normals(rng, len(x), layout.problem.noise_dim)
    x = simulate(layout.problem, n, x, u, z).state
    return layout.states(layout.cell_of(x), np.clip(x[:, layout.continuous], layout.low, layout.high))
