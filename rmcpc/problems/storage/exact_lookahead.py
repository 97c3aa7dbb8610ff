"""The storage lookahead, solved exactly by backward induction.

One level links the stages, so the cost to come is convex and piecewise linear in it. It is kept as
segments (slope, length) in rising order of slope. While 0 ≤ grid price ≤ the worth of served
demand, an hour splits into a withdrawal followed by a charge, each with a few constant marginal
costs. Each merges its own segments in, and the result is cut back to the battery's range.
"""

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.compiled import compiled, inlined


@inlined
def _row(table: Array, path: int) -> int:
    return path if len(table) > 1 else 0


@inlined
def _merge(slopes: Array, lengths: Array, head: int, tail: int, slope: float, length: float) -> int:
    if length <= 0:
        return tail
    place = tail
    while place > head and slopes[place - 1] > slope:
        slopes[place], lengths[place] = slopes[place - 1], lengths[place - 1]
        place -= 1
    slopes[place], lengths[place] = slope, length
    return tail + 1


@inlined
def _level_worth(slopes: Array, lengths: Array, head: int, tail: int, price: float) -> float:
    """The level up to which stored energy is worth at least `price`."""
    level = 0.0
    while head < tail and slopes[head] <= -price:
        level += lengths[head]
        head += 1
    return level


@inlined
def _bend(
    slopes: Array, lengths: Array, head: int, tail: int, level: float, left: float, right: float
) -> int:
    """Add one slope below `level` and another above it."""
    place = head
    while place < tail and lengths[place] <= level:
        level -= lengths[place]
        slopes[place] += left
        place += 1
    for index in range(tail, place, -1):
        slopes[index], lengths[index] = slopes[index - 1] + right, lengths[index - 1]
    if place == tail:
        return tail
    lengths[place + 1] -= level
    slopes[place], lengths[place] = slopes[place] + left, level
    return tail + 1


@compiled
def plan_storage(
    levels: Array,
    tables: tuple[Array, ...],
    battery: tuple[float, float, float, float, float],
    buffer_penalty: float,
    tie_break: float,
) -> tuple[Array, Array, Array]:
    """The first hour's withdrawal and intake, and each plan's cost before the penalty on all demand.

    Tables are (1 or M, stages). `worth` is what a unit of served demand saves and earns.
    """
    wind, demand, price, worth, limit, lower, upper = tables
    capacity, max_charge, max_discharge, kept, given = battery
    paths, stages = len(levels), wind.shape[1]
    withdrawn, intake, costs = np.zeros(paths), np.zeros(paths), np.zeros(paths)
    slopes, lengths = np.empty(7 * stages + 2), np.empty(7 * stages + 2)
    for path in range(paths):
        head, tail, when_empty = 0, 1, 0.0
        slopes[0], lengths[0] = 0.0, capacity
        for stage in range(stages - 1, -1, -1):
            blown, load = wind[_row(wind, path), stage], demand[_row(demand, path), stage]
            p, q = price[_row(price, path), stage], worth[_row(worth, path), stage]
            grid = limit[_row(limit, path), stage]
            floor, ceiling = lower[_row(lower, path), stage], upper[_row(upper, path), stage]
            if floor > 0:
                tail = _bend(slopes, lengths, head, tail, floor, -buffer_penalty, 0.0)
                when_empty += buffer_penalty * floor
            if ceiling < capacity:
                tail = _bend(slopes, lengths, head, tail, ceiling, 0.0, buffer_penalty)
            bought = min(max(load - blown, 0.0), grid)
            when_empty += p * bought - q * min(load, blown + grid)

            # A charge takes spare wind, then spare imports, then what demand would have had.
            free = min(max(blown - load, 0.0), max_charge)
            paid = min(grid - bought, max_charge - free)
            dear = min(blown + grid, max_charge) - free - paid
            offers = (0.0, kept * free), (p / kept, kept * paid), (q / kept, kept * max(dear, 0.0))
            # A withdrawal serves unmet demand, and is then worth the grid price.
            needed = min(max(load - blown - grid, 0.0) / given, max_discharge)
            bids = (given * q, needed), (given * p, max_discharge - needed)

            targets = 0.0, 0.0, 0.0
            if stage == 0:
                for index in range(head, tail):
                    slopes[index] -= tie_break
                targets = (
                    _level_worth(slopes, lengths, head, tail, offers[0][0]),
                    _level_worth(slopes, lengths, head, tail, offers[1][0]),
                    _level_worth(slopes, lengths, head, tail, offers[2][0]),
                )
            extra = 0.0
            for cost, amount in offers:
                tail = _merge(slopes, lengths, head, tail, -cost, amount)
                when_empty += cost * amount
                extra += amount
            while extra > 0 and head < tail:
                cut = min(extra, lengths[head])
                when_empty += slopes[head] * cut
                extra -= cut
                lengths[head] -= cut
                head += lengths[head] <= 0

            if stage == 0:
                level = levels[path]
                for revenue, amount in bids:
                    taken = min(max(level - _level_worth(slopes, lengths, head, tail, revenue), 0.0), amount)
                    withdrawn[path] += taken
                    level -= taken
                for index in range(3):
                    stored = min(max(targets[index] - level, 0.0), offers[index][1])
                    intake[path] += stored / kept
                    level += stored
                when_empty += tie_break * level
            for revenue, amount in bids:
                tail = _merge(slopes, lengths, head, tail, -revenue, amount)
            extra = max_discharge
            while extra > 0 and head < tail:
                cut = min(extra, lengths[tail - 1])
                extra -= cut
                lengths[tail - 1] -= cut
                tail -= lengths[tail - 1] <= 0

        level, costs[path] = levels[path], when_empty
        for index in range(head, tail):
            part = min(level, lengths[index])
            costs[path] += slopes[index] * part
            level -= part
    return withdrawn, intake, costs
