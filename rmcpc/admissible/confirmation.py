"""Check choices by a sure score that is dear, while a quick one guides the search."""

from functools import partial

import numpy as np

from rmcpc.discretisation.control_search import Candidates, Choice, Judge, by_piece, cheapest, of_rows
from rmcpc.discretisation.partition import Layout
from rmcpc.runtime.checks import Array

# Each time a choice fails its check, the quick scores are shifted by this multiple of their miss.
OVERSHOOTS = (1.1, 1.3, 1.8, 3.0, 6.0)
BISECTIONS = 14


def confirm_choices(
    layout: Layout, n: int, x: Array, value: Judge, choice: Choice, rows: Array, quick: Judge, sure: Judge
) -> None:
    """Mend these rows of `choice` in place: shift `quick` by its miss at the choice, and choose again.

    That is done while a choice fails `sure`, and once where `quick` held it back needlessly.
    """
    if not len(rows):
        return
    trial = Choice(*(part.copy() for part in choice))
    choice.risks[rows], shifts = np.inf, None
    for attempt, overshoot in enumerate((*OVERSHOOTS, 1.0)):
        again = np.zeros(len(x), dtype=bool)
        for given in by_piece(layout, n, x[rows], trial.controls[rows]):
            own, checked = rows[given.rows], sure(given)
            if shifts is None:
                shifts = np.zeros((len(x), checked.shape[1]))
            risks = np.maximum(checked.max(axis=1), 0)
            better = (risks < choice.risks[own]) | ((risks == 0) & (trial.values[own] < choice.values[own]))
            choice.put(
                own[better], Choice(trial.controls[own[better]], trial.values[own[better]], risks[better])
            )
            miss = checked - quick(given) - shifts[own]
            wrong = (checked > 0) | ((attempt == 0) & (miss < 0.75 * checked))
            extra = (overshoot - 1) * np.minimum(np.abs(miss), np.abs(checked))
            shifts[own] += np.where(wrong | (attempt == 0), miss + extra * wrong, 0)
            # Where the search found nothing, it would find nothing again.
            again[own] = wrong.any(axis=1) & ((attempt == 0) | (trial.risks[own] == 0))
        rows = np.flatnonzero(again)
        if shifts is None or not len(rows) or attempt == len(OVERSHOOTS):
            return
        trial.put(
            rows, cheapest(layout, n, x[rows], of_rows(value, rows), partial(_shifted, quick, shifts[rows]))
        )


def slide_to_edge(
    layout: Layout, n: int, x: Array, value: Judge, choice: Choice, rows: Array, sure: Judge
) -> None:
    """Move these rows' admissible choices towards the cheapest control of all, for as long as `sure` admits them.

    Bisection needs no slope, so it finishes what a search on a stepped score leaves undone.
    """
    rows = rows[choice.risks[rows] == 0]
    if not len(rows):
        return
    free = cheapest(layout, n, x[rows], of_rows(value, rows))
    alike = layout.piece_of(free.controls) == layout.piece_of(choice.controls[rows])
    held = alike & (free.values < choice.values[rows])
    rows, aims = rows[held], free.controls[held]
    for given in by_piece(layout, n, x[rows], choice.controls[rows]):
        own, span = rows[given.rows], layout.span(n, given.x, given.piece)
        inner, outer = given.positions, span.positions(aims[given.rows])
        for _ in range(BISECTIONS):
            middle = (inner + outer) / 2
            tried = given._replace(rows=own, u=span.controls(middle), positions=middle)
            values, admitted = value(tried), sure(tried).max(axis=1) <= 0
            better = admitted & (values < choice.values[own])
            choice.put(
                own[better], Choice(tried.u[better], values[better], np.zeros(np.count_nonzero(better)))
            )
            inner, outer = np.where(admitted[:, None], [middle, outer], [inner, middle])


def _shifted(scores: Judge, shifts: Array, given: Candidates) -> Array:
    return scores(given) + shifts.take(given.rows, axis=0)
