"""The default design of the estimators that learn locally."""

from dataclasses import dataclass

import numpy as np

from rmcpc.core.checks import Array, number
from rmcpc.designs import Sobol


@dataclass(frozen=True)
class BorderedSobol(Sobol):
    """Sobol sites, stretched so that a share `border` of them lies on each face of the cube.

    Cheap policies run along the faces, as with an empty battery, and the risk often changes fastest
    there. A plain Sobol design has no site on them, so a local smoother must extrapolate.
    """

    border: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "border", number("border", self.border, least=0, below=0.5))

    def sites(self, dim: int, rng: np.random.Generator) -> Array:
        return np.clip((super().sites(dim, rng) - self.border) / (1 - 2 * self.border), 0, 1)
