"""How fine a problem's tables can be, within fixed limits on memory and time."""

from typing import NamedTuple

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.runtime.checks import Array

ENTRIES_A_STEP = 600_000
ENTRIES_IN_ALL = 60_000_000
# Nodes on each state axis by the number of continuous states: the least worth using, and the most needed.
STATE_NODES = {0: (1, 1), 1: (65, 401), 2: (19, 43), 3: (13, 31), 4: (11, 17)}
# Nodes on each control axis by the number of free components: to try first with at most one continuous state,
# and otherwise. More components would leave too few nodes to follow an edge.
CONTROL_NODES = {0: (2, 2), 1: (101, 13), 2: (21, 11), 3: (13, 7)}


class Resolution(NamedTuple):
    states: int
    controls: int

    @property
    def positions(self) -> Array:
        return np.linspace(0, 1, self.controls)

    def columns(self, layout: Layout) -> Array:
        """Where each piece's nodes begin when all pieces stand side by side, and last their total."""
        return np.cumsum([0, *(self.controls ** len(piece.free) for piece in layout.pieces)])


def table_resolution(layout: Layout) -> Resolution | None:
    """The nodes for each axis, or None where the problem is past the reach of a grid."""
    dim, free = len(layout.continuous), max(len(piece.free) for piece in layout.pieces)
    if dim not in STATE_NODES or free not in CONTROL_NODES:
        return None
    room = min(ENTRIES_A_STEP, ENTRIES_IN_ALL / layout.problem.n_steps) / len(layout.cells)
    least, most = STATE_NODES[dim]
    for controls in CONTROL_NODES[free][dim > 1 :]:
        rows = room / Resolution(0, controls).columns(layout)[-1]
        states = int(min(rows ** (1 / max(dim, 1)), most))
        if states >= least:
            return Resolution(states, controls)
    return None
