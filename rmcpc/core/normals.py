"""NumPy's standard normals, from its SFC64 generator and ziggurat, in one compiled loop.

Drawing the noise is otherwise the largest cost of an evaluation. The loop is about three times
quicker because it takes the sign without a branch; a test holds it equal to NumPy's.
"""

import math

import numpy as np

from rmcpc.core.checks import Array
from rmcpc.core.compiled import compiled, inlined

# Marsaglia and Tsang (2000): where the tail begins, and the area of each of 256 layers.
TAIL = 3.6541528853610088
AREA = TAIL * math.exp(-0.5 * TAIL**2) + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))


def _layers() -> tuple[Array, Array, Array]:
    edges = np.empty(256)
    edges[255], edges[0] = TAIL, AREA / math.exp(-0.5 * TAIL**2)
    for i in range(254, 0, -1):
        edges[i] = math.sqrt(-2 * math.log(AREA / edges[i + 1] + math.exp(-0.5 * edges[i + 1] ** 2)))
    inner = np.r_[TAIL, 0, edges[1:-1]]
    return edges / 2**52, (inner / edges * 2**52).astype(np.int64), np.r_[1, np.exp(-0.5 * edges[1:] ** 2)]


WIDTHS, SURE, HEIGHTS = _layers()


def standard_normals(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """As `rng.standard_normal((rows, columns))`, and quicker for a generator from `stream`."""
    if not isinstance(rng.bit_generator, np.random.SFC64):
        return rng.standard_normal((rows, columns))
    state, normals = rng.bit_generator.state, np.empty((rows, columns))
    _fill(state["state"]["state"], normals.ravel(), WIDTHS, SURE, HEIGHTS)
    rng.bit_generator.state = state
    return normals


Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inlined
def _next(words: Words) -> tuple[np.uint64, Words]:
    a, b, c, counter = words
    bits = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + bits, counter + np.uint64(1))


@inlined
def _uniform(words: Words) -> tuple[float, Words]:
    bits, words = _next(words)
    return float(np.int64(bits >> np.uint64(11))) / 2.0**53, words


@compiled
def _fill(state: Array, out: Array, widths: Array, sure: Array, heights: Array) -> None:
    words = (state[0], state[1], state[2], state[3])
    for i in range(len(out)):
        while True:
            bits, words = _next(words)
            layer = bits & np.uint64(0xFF)
            size = np.int64((bits >> np.uint64(9)) & np.uint64(2**52 - 1))
            x = (size * (1 - np.int64((bits >> np.uint64(7)) & np.uint64(2)))) * widths[layer]
            if size < sure[layer]:
                break
            first, words = _uniform(words)
            if layer > 0:
                if (heights[layer - np.uint64(1)] - heights[layer]) * first + heights[layer] < math.exp(
                    -0.5 * x * x
                ):
                    break
                continue
            while True:
                second, words = _uniform(words)
                beyond = -math.log1p(-first) / TAIL
                if -2 * math.log1p(-second) > beyond * beyond:
                    break
                first, words = _uniform(words)
            x = -(TAIL + beyond) if (size >> 8) & 1 else TAIL + beyond
            break
        out[i] = x
    state[0], state[1], state[2], state[3] = words
