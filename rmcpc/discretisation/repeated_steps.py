"""Find which steps and cells behave alike, so that work on them is done once.

Each step, cell and piece is run on the same probes. Those whose outcomes agree to the last digits
share a label. The probes include the edges of the state space, and noise from far in the tails.
"""

from dataclasses import dataclass

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.model.problem import risk_levels, simulate
from rmcpc.numerics.row_loops import fingerprints
from rmcpc.runtime.checks import Array
from rmcpc.runtime.random_streams import stream

PROBES = 8_192


@dataclass(frozen=True, eq=False)
class Repeats:
    """Labels by (step, piece, cell): equal labels mean equal behaviour."""

    motion: Array
    cost: Array
    risk: Array  # has a last axis for the constraint
    noisy_motion: Array  # (step, piece)
    noisy_cost: Array  # (step, piece)
    simulations: int

    @property
    def is_noisy(self) -> bool:
        """Whether the noise moves any state or cost."""
        return bool(self.noisy_motion.any() or self.noisy_cost.any())


def find_repeats(layout: Layout) -> Repeats:
    problem, cells = layout.problem, len(layout.cells)
    steps = min(problem.period or problem.n_steps, problem.n_steps)
    shape = (steps, len(layout.pieces), cells)
    labels = np.empty((*shape, 2 + len(risk_levels(problem))), dtype=np.int64)
    noisy = np.empty((*shape[:2], 2), dtype=bool)
    size = int(np.clip(PROBES // (cells * len(layout.pieces)), 256, 2_048))
    sites, z = probes(
        size, len(layout.continuous) + len(problem.controls), problem.noise_dim, stream(0, "probe")
    )
    states, positions = np.split(np.tile(sites, (cells, 1)), [len(layout.continuous)], axis=1)
    x = layout.states(np.arange(cells).repeat(size), layout.low + states * (layout.high - layout.low))
    z = np.tile(z, (cells, 1))
    seen: dict[tuple[object, int, int], int] = {}
    for n in range(steps):
        for piece, span in enumerate(layout.spans(n, x)):
            u = span.controls(positions)
            state, cost, excess = simulate(problem, n, x.copy(), u.copy(), z.copy())
            calm = simulate(problem, n, x.copy(), u.copy(), np.zeros_like(z))
            noisy[n, piece] = (state != calm.state).any(), (cost != calm.cost).any()
            for kind, outcome in enumerate([state, cost, *excess.T]):
                marks = fingerprints(
                    np.ascontiguousarray(outcome).reshape(cells, -1).view(np.uint64)
                ).tolist()
                # A constraint that behaves alike on two pieces of one shape needs one fit.
                owner = piece if kind < 2 else (*span.free.tolist(),)
                labels[n, piece, :, kind] = [
                    seen.setdefault((owner, kind, mark), len(seen)) for mark in marks
                ]
    phase = np.arange(problem.n_steps) % steps
    labels, noisy = labels[phase], noisy[phase]
    spent = 2 * steps * len(layout.pieces) * len(x)
    return Repeats(labels[..., 0], labels[..., 1], labels[..., 2:], noisy[..., 0], noisy[..., 1], spent)


def probes(size: int, dim: int, noise_dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Sites of which some lie on the faces of the unit cube, and noise of which half is doubled."""
    sites = np.clip(rng.uniform(-0.05, 1.05, (size, dim)), 0, 1)
    return sites, rng.standard_normal((size, noise_dim)) * rng.integers(1, 3, (size, 1))
