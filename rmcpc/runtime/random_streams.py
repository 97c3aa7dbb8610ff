"""Named random streams: one seed gives training, tuning and evaluation independent numbers."""

import secrets
import zlib

import numpy as np

from rmcpc.runtime.checks import count


def resolve_seed(seed: int | None) -> int:
    """Return the seed to use and to record, drawing one if none is given."""
    return secrets.randbits(32) if seed is None else count("seed", seed, least=0, most=None)


def stream(seed: int, *key: str | int) -> np.random.Generator:
    """The generator for one purpose, such as `stream(seed, "evaluate", block)`."""
    words = tuple(zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in key)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=words)))
