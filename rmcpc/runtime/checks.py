"""The one way arguments are validated."""

import sys
from collections.abc import Collection
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rmcpc.runtime.errors import InputError

Array = NDArray[Any]
LONG = 10**18  # A whole number so large is shown with an exponent.
MOST_COUNT = 10**12  # Nothing that is counted could be stored or waited for past this.


def number(
    name: str,
    value: Any,
    *,
    least: float | None = None,
    most: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` as a finite float within the given limits."""
    valid = isinstance(value, Real) and not isinstance(value, bool)
    valid = valid and abs(value) <= sys.float_info.max
    if (
        valid
        and (least is None or value >= least)
        and (most is None or value <= most)
        and (above is None or value > above)
        and (below is None or value < below)
    ):
        return float(value)
    limits = {"at least": least, "above": above, "at most": most, "below": below}
    wanted = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)
    raise InputError(f"{name} must be a finite number{' ' * bool(wanted)}{wanted}; got {_shown(value)}")


def count(name: str, value: Any, *, least: int = 1, most: int | None = MOST_COUNT) -> int:
    """Return `value` as an int; 1e5 counts as whole. Only what is no size, such as a seed, has no `most`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number, at least {least:,}; got {_shown(value)}")
    if most is not None and value > most:
        given = f"{int(value):,}" if value < LONG else _shown(value)
        raise InputError(f"{name} must be at most {most:,}; got {given}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}; got {_shown(value)}")
    return value


def finite_array(name: str, value: Any) -> Array:
    """Return `value` as a float array with no NaN or infinity."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only; got {_shown(value)}") from None
    if not np.isfinite(array).all():
        bad = array[~np.isfinite(array)].flat[0]
        raise InputError(f"{name} must hold finite numbers; got {'NaN' if np.isnan(bad) else bad}")
    return array


def plain(array: Array) -> Array:
    """Contiguous and writable, so that a compiled loop meets one layout and compiles once."""
    return array if array.flags.carray else array.copy()


def _shown(value: Any) -> str:
    if isinstance(value, int) and abs(value) >= LONG:
        return f"{Decimal(value):.3g}"
    text = str(value) if isinstance(value, Real) else " ".join(repr(value).split())
    return text if len(text) <= 80 else text[:77] + "..."
