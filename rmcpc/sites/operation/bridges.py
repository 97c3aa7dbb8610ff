"""The compiled step of a `MarkovDemand`."""

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, greater, inlined, lesser


@inlined
def between(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@compiled
def bridges(
    nodes: Array, scores: Array, quantiles: Array, deviations: Array, demand: Array, z: Array
) -> tuple[Array, Array]:
    """The sum of a row of `z` picks the quantile at which the step ends, and the rest of it bends the way there."""
    parts = z.shape[1]
    path, after = np.empty(z.shape), np.empty(len(z))
    per_part, per_score = parts**-0.5, 1 / (scores[1] - scores[0])
    node, share = 0, 0.0
    for i in range(len(z)):
        if i == 0 or demand[i] != demand[i - 1]:  # Designs repeat a state many times.
            node = min(max(np.searchsorted(nodes, demand[i]) - 1, 0), len(nodes) - 2)
            share = lesser(greater((demand[i] - nodes[node]) / (nodes[node + 1] - nodes[node]), 0.0), 1.0)
        total = 0.0
        for part in range(parts):
            total += z[i, part]
        place = lesser(greater((total * per_part - scores[0]) * per_score, 0.0), len(scores) - 1 - 1e-9)
        level = int(place)
        low = between(quantiles[node, level], quantiles[node, level + 1], place - level)
        high = between(quantiles[node + 1, level], quantiles[node + 1, level + 1], place - level)
        after[i] = between(low, high, share)
        spread = between(deviations[node], deviations[node + 1], share) * per_part
        drift, value = (after[i] - demand[i] - spread * total) / parts, demand[i]
        least, most = lesser(nodes[0], value), greater(nodes[-1], value)
        for part in range(parts):
            path[i, part] = lesser(greater(value, least), most)
            value += drift + spread * z[i, part]
    return path, after
