"""Warnings from a result that may yet be thrown away."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

Held = list[warnings.WarningMessage]


@contextmanager
def held_warnings() -> Iterator[Held]:
    """Collect the warnings of the block instead of showing them."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always")
        yield held


def release(held: Held) -> None:
    """Give each distinct warning now, since its result was kept."""
    for category, text in dict.fromkeys((each.category, str(each.message)) for each in held):
        warnings.warn(text, category, stacklevel=4)
