"""The values that one state variable or one control component may take."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from rmcpc.runtime.checks import Array, finite_array, number
from rmcpc.runtime.errors import InputError

MOST_VALUES = 1_000_000


class Space:
    """A union of closed intervals and points. `pieces` holds them as sorted (low, high) pairs."""

    def __init__(self, pieces: Iterable[tuple[float, float]], unit: str = "") -> None:
        self.pieces = tuple(sorted(set(pieces)))
        self.unit = unit

    @property
    def low(self) -> float:
        return self.pieces[0][0]

    @property
    def high(self) -> float:
        return max(high for _, high in self.pieces)

    @property
    def is_finite(self) -> bool:
        return all(low == high for low, high in self.pieces)

    @property
    def loose_ends(self) -> Array:
        """The pieces (pieces, 2), widened by what rounding may add."""
        slack = 1e-9 * (self.high - self.low) + 1e-14 * max(abs(self.low), abs(self.high))
        return np.array(self.pieces) + [-slack, slack]

    def contains(self, values: Array) -> Array:
        return np.asarray(
            np.any([(values >= low) & (values <= high) for low, high in self.loose_ends], axis=0)
        )

    def __or__(self, other: "Space") -> "Space":
        if not isinstance(other, Space):
            raise InputError(f"only Interval and Finite join with |; got {other!r}")
        return Space(self.pieces + other.pieces, self.unit or other.unit)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self.pieces == other.pieces

    def __hash__(self) -> int:
        return hash(self.pieces)

    def __repr__(self) -> str:
        points = [f"{low:g}" for low, high in self.pieces if low == high]
        parts = [f"Finite([{', '.join(points)}])"] if points else []
        parts += [f"Interval({low:g}, {high:g})" for low, high in self.pieces if low < high]
        return " | ".join(parts)


def packed_ends(spaces: Iterable[Space]) -> Array:
    """Each space's loose ends, as (spaces, most pieces, 2), padded with NaN."""
    ends = [space.loose_ends for space in spaces]
    most = max(map(len, ends))
    return np.array([np.pad(part, [(0, most - len(part)), (0, 0)], constant_values=np.nan) for part in ends])


class Interval(Space):
    """The values of a state or a control, as every number from `low` to `high`. `unit` labels figures."""

    def __init__(self, low: float, high: float, unit: str = "") -> None:
        low, high = number("an Interval's low end", low), number("an Interval's high end", high)
        if low > high:
            raise InputError(f"Interval({low:g}, {high:g}) is empty: put the low end first")
        super().__init__([(low, high)], unit)


class Finite(Space):
    """The values of a state or a control, as a list of numbers. Join it to an `Interval` with `|`."""

    def __init__(self, values: Iterable[float], unit: str = "") -> None:
        points = finite_array(
            "Finite", list(islice(values, MOST_VALUES + 1)) if isinstance(values, Iterable) else values
        )
        if points.size > MOST_VALUES:
            raise InputError(f"Finite takes at most {MOST_VALUES:,} values: use an Interval")
        if points.ndim != 1:
            raise InputError(f"Finite takes a flat list of numbers, as in Finite([0, 1]); got {values!r}")
        if not points.size:
            raise InputError("Finite([]) is empty: list at least one value")
        super().__init__([(point, point) for point in points.tolist()], unit)

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(low for low, _ in self.pieces)
