"""Series of power, put on one even step so that they can be fitted and added."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmcpc.data.clock import clock_seconds, epoch_seconds, index_of
from rmcpc.data.formats.cells import MOST_ROWS, within_limit
from rmcpc.data.intervals import own_intervals
from rmcpc.data.options import Notes, quoted, several
from rmcpc.data.stamps import DAY, HOUR

ROUND_STEPS = np.array([60, 300, 600, 900, 1800, HOUR])
LATEST = 0.6  # A stamp so far into a step, or less, stands for that step.


def even_step(series: pd.Series) -> tuple[int, bool]:
    """The step in seconds that suits the series, and whether it is already on that step, but for gaps."""
    lengths, uneven = own_intervals(epoch_seconds(series.index), series.to_numpy())
    order = np.sort(lengths)
    spent = np.cumsum(order)
    step = round(order[np.searchsorted(spent, 0.75 * spent[-1])])  # Finer steps would repeat many values.
    if (
        not step
        or np.mean(np.abs(lengths - step) < step / 4) > 0.999
        and DAY % step == 0
        and not uneven.any()
    ):
        return step, True
    if step > HOUR and DAY % step == 0 and not uneven.any():
        return step, False
    return int(ROUND_STEPS[np.argmax(np.minimum(step, HOUR) <= ROUND_STEPS)]), False


def evenly_spaced(series: pd.Series, step: int | None = None) -> pd.Series:
    """A series whose step changes or wavers, averaged over time onto `step` seconds or one that suits it."""
    own, even = even_step(series) if len(series) else (0, True)
    return series if even else averaged(series, step or own)


def averaged(series: pd.Series, step: int) -> pd.Series:
    """The mean over each step of the local clock, where values cover at least half of it."""
    values, seconds = series.to_numpy(float), epoch_seconds(series.index)
    lengths = own_intervals(seconds, values).lengths
    first = seconds[0] - clock_seconds(series.index[:1])[0] % step
    ends = np.minimum(seconds + lengths, np.append(seconds[1:], np.inf))
    within_limit(count := int(np.ceil((ends[-1] - first) / step)), MOST_ROWS, "steps")
    edges, knots = first + step * np.arange(count + 1), np.column_stack([seconds, ends]).ravel()

    def integral(levels: np.ndarray) -> np.ndarray:
        totals = np.cumsum(np.column_stack([np.zeros(len(levels)), levels * (ends - seconds)]))
        return np.diff(np.interp(edges, knots, totals))

    covered = integral(np.isfinite(values))
    means = integral(np.nan_to_num(values)) / np.where(covered >= step / 2, covered, np.nan)
    result = pd.Series(means, index_of(edges[:-1], series.index.tz), name=series.name)
    result.attrs = series.attrs
    return result


def aligned(terms: Sequence[pd.Series], notes: Notes) -> list[pd.Series]:
    """On the clock of the first, at the longest step of any, and with stamps where that clock's steps begin."""
    zone = terms[0].index.tz
    terms = [term.tz_convert(zone) if zone else term for term in terms]
    steps = [even_step(term) for term in terms]
    step, result = max(own for own, _ in steps), []
    for term, (own, even) in zip(terms, steps, strict=True):
        if even and own:
            term = _on_round_times(term, own, notes)
        if own and not (even and own == step):
            notes.append(f"{quoted(term.name)} is averaged over steps of {step / 60:g} min")
            term = averaged(term, step)
        result.append(term)
    return result


def _on_round_times(series: pd.Series, step: int, notes: Notes) -> pd.Series:
    """Moving a stamp at ten past keeps its value whole, where averaging would hide peaks."""
    early = round((1 - LATEST) * step)
    late = (clock_seconds(series.index) + early) % step - early
    if not late.any():
        return series
    notes.append(
        f"the stamps of {quoted(series.name)} are moved by {-np.median(late) / 60:+.3g} min, to round times"
    )
    return series.groupby(index_of(epoch_seconds(series.index) - late, series.index.tz)).mean()


def filled_in_turn(terms: Sequence[pd.Series], notes: Notes) -> list[pd.Series]:
    """Aligned terms of a sum. Of those that take turns, as tariffs do, each is 0 while another has a value."""
    groups: list[list[int]] = []
    for position, term in enumerate(terms):
        group = next((each for each in groups if all(_take_turns(term, terms[at]) for at in each)), [])
        groups += [group] * (not group)
        group.append(position)
    filled = list(terms)
    for group in groups:
        if len(group) > 1:
            notes.append(
                f"{several(terms[at].name for at in group)} are blank in turn, and those blanks are 0"
            )
            table = pd.concat([terms[at] for at in group], axis=1, keys=group, sort=True)
            for at in group:
                filled[at] = table[at].fillna(0).where(table.notna().any(axis=1)).rename(terms[at].name)
    return filled


def _take_turns(one: pd.Series, other: pd.Series) -> bool:
    """They span the same days, but share few times: at most the steps in which one hands over."""
    together = one.index[0] < other.index[-1] and other.index[0] < one.index[-1]
    return together and (one + other).count() <= min(one.count(), other.count()) / 4
