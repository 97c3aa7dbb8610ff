"""Datasheets and tariffs: curves given by their points, and prices for equal parts of the day."""

from typing import Any

import numpy as np

from rmcpc.problems.microgrid.demand import DAY
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError

MOST_POINTS, MOST_PRICES = 1_000, 1_440
# A supply that just covers the demand may miss it by this share of it, through rounding alone.
ROUNDING = 1e-12


def checked_curve(name: str, given: Any, point: str) -> Array:
    """The points (K, 2) of a curve, by rising first value. `point` describes one, for a message."""
    points = _numbers(given)
    if points is None or points.shape[1:] != (2,) or not 2 <= len(points) <= MOST_POINTS:
        raise InputError(f"{name} must be a list of 2 to {MOST_POINTS:,} points, each {point}")
    points = points[np.argsort(points[:, 0])]
    if points.min() < 0 or not np.diff(points[:, 0]).all():
        raise InputError(f"{name} must hold no negative number, and no first value twice; each is {point}")
    return points


def checked_fuel_curve(given: Any, max_output: float) -> Array:
    curve = checked_curve("fuel_curve", given, "[kW, litres an hour]")
    if (np.diff(curve[:, 1]) < 0).any():
        raise InputError("fuel_curve falls as the output rises; give litres an hour, not litres a kWh")
    if curve[-1, 0] < max_output:
        raise InputError(
            f"fuel_curve ends at {curve[-1, 0]:g} kW, below max_output {max_output:g}; "
            "give its points as [kW, litres an hour], up to max_output"
        )
    return curve


def fuel_rate(curve: Array, output: Any) -> Array:
    """Litres an hour: none when off, and below the curve's first point as its first side leads."""
    (first, least), (second, more) = curve[:2]
    below = np.maximum(least + (output - first) * (more - least) / (second - first), 0)
    return np.where(output < first, below, np.interp(output, *curve.T)) * (np.asarray(output) > 0)


def checked_prices(name: str, given: Any) -> float | Array:
    if not isinstance(given, list | tuple | np.ndarray):
        return number(f"{name}, unless it is a list,", given)
    prices = _numbers(given)
    if prices is None or prices.ndim != 1 or not 1 <= len(prices) <= MOST_PRICES:
        raise InputError(
            f"{name} must be a number, or a list of 1 to {MOST_PRICES:,} for equal parts of the day"
        )
    return prices


def mean_price(prices: float | Array, hour: Array, length: float) -> Array:
    """Over `length` hours from each `hour`."""
    if isinstance(prices, float):
        return np.full(np.shape(hour), prices)
    edges, totals = np.linspace(0, DAY, len(prices) + 1), np.r_[0, np.cumsum(prices)] * DAY / len(prices)
    days, end = np.divmod(hour % DAY + length, DAY)
    total = days * totals[-1] + np.interp(end, edges, totals) - np.interp(hour % DAY, edges, totals)
    return np.asarray(np.round(total / length, 12))  # Rounded, so that equal prices compare as equal.


def _numbers(given: Any) -> Array | None:
    """An array of finite numbers, or None for anything else, such as text that looks like one."""
    try:
        items = np.array(given, dtype=object)
        return np.reshape([number("each", item) for item in items.flat], items.shape)
    except (InputError, ValueError, OverflowError):
        return None
