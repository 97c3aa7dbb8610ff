"""The model that earlier releases fitted to a set of any shape. Their saved policies still hold it."""

from dataclasses import dataclass

import numpy as np

from rmcpc.admissible.direct_simulation import Simulated
from rmcpc.regressors.spline import SplineSurface
from rmcpc.runtime.checks import Array


@dataclass(frozen=True, eq=False)
class Offset:
    """The excess with no noise, plus an allowance. With a `check`, simulation confirms each decision."""

    calm: Simulated
    allowance: SplineSurface
    limits: tuple[float, float]
    margin: float
    check: Simulated | None

    cautious = True

    def score(self, sites: Array) -> Array:
        return self.score_at(sites, *self.calm.region.locate(sites))

    def score_at(self, sites: Array, x: Array, u: Array) -> Array:
        return self.calm.score_at(x, u) + np.clip(self.allowance.predict(sites), *self.limits) + self.margin
