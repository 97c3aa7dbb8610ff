"""NumPy's standard normals, from its SFC64 generator and ziggurat, in one compiled loop.

Drawing the noise is otherwise the largest cost of an evaluation. The loop is about three times
quicker because it takes the sign without a branch; a test holds it equal to NumPy's.
"""

import math

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled_in_place, inlined

# Marsaglia and Tsang (2000): where the tail begins, and the area of each of 256 layers.
TAIL = 3.6541528853610088
AREA = TAIL * math.exp(-0.5 * TAIL**2) + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))


def _layers() -> tuple[Array, Array, Array]:
    edges = np.empty(256)
    edges[255], edges[0] = TAIL, AREA / math.exp(-0.5 * TAIL**2)
    for i in range(254, 0, -1):
        edges[i] = math.sqrt(-2 * math.log(AREA / edges[i + 1] + math.exp(-0.5 * edges[i + 1] ** 2)))
    inner = np.r_[TAIL, 0, edges[1:-1]]
    signed_widths = np.r_[edges, -edges] / 2**52  # A draw's ninth bit is its sign.
    return signed_widths, (inner / edges * 2**52).astype(np.int64), np.r_[1, np.exp(-0.5 * edges[1:] ** 2)]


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


@compiled_in_place
def _fill(state: Array, out: Array, widths: Array, sure: Array, heights: Array) -> None:
    words, i, end = (state[0], state[1], state[2], state[3]), np.uint64(0), np.uint64(len(out))
    while i < end:
        # This inner loop takes 99 draws in 100. It calls nothing, so its words stay in registers.
        while i < end:
            bits, words = _next(words)
            layer, size = bits & np.uint64(0xFF), np.int64((bits >> np.uint64(9)) & np.uint64(2**52 - 1))
            out[i] = size * widths[bits & np.uint64(0x1FF)]
            if size >= sure[layer]:
                break
            i += np.uint64(1)
        if i == end:
            break
        first, words = _uniform(words)
        if layer > 0:
            height = (heights[layer - np.uint64(1)] - heights[layer]) * first + heights[layer]
            i += np.uint64(height < math.exp(-0.5 * out[i] * out[i]))
            continue
        while True:
            second, words = _uniform(words)
            beyond = -math.log1p(-first) / TAIL
            if -2 * math.log1p(-second) > beyond * beyond:
                break
            first, words = _uniform(words)
        out[i] = -(TAIL + beyond) if (size >> 8) & 1 else TAIL + beyond
        i += np.uint64(1)
    state[0], state[1], state[2], state[3] = words
