"""Make sure that a column's rows are one series, so that no two are ever merged silently."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmcpc.data.clock import epoch_seconds
from rmcpc.data.intervals import own_intervals
from rmcpc.data.layout.columns import words
from rmcpc.data.layout.labels import Label
from rmcpc.data.options import Notes, Options, option, quoted, several
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

QUALITY = re.compile(
    r"quali|calidad|kwalit|stat(us|e|ut|o)\b|estado|flag|estim|valid|mode|comment|note|remark"
)
ABSENT = re.compile(r"missing|invalid|no data|^null$|fehl|ungültig|manquant|ontbre|mancant|ausente")
DIRECTIONS = (
    re.compile(
        r"import|offtake|afname|bezug|verbra?ui?ch?|consum|consom|soutir|preliev|deliver|usage|\b1\.8\."
    ),
    re.compile(r"export|inje[ck]|terug|einspeis|erzeug|produ[ckz]|generat|immiss|receiv|feed|\b2\.8\."),
)
FEW = 6  # labels. More than this may be the hours of the day or the days of the week.


def without_duplicates(
    series: pd.Series,
    lines: Array,
    labels: Sequence[Label],
    chosen: Sequence[int],
    options: Options,
    notes: Notes,
) -> pd.Series:
    """`labels` describe the series' rows, and `chosen` are the positions of those that `where` names."""
    known = series.notna().to_numpy()
    varying = [each for label in labels if len((each := label.take(known)).texts) > 1]
    repeated = series.index.duplicated(keep=False)
    groups = series.groupby(level=0)
    conflicts = (groups.transform("max") > groups.transform("min")).to_numpy() if repeated.any() else repeated
    if not conflicts.any():
        _check_labels(series[known], varying, chosen, options, notes)
    if not repeated.any():
        return series
    first = int(np.argmax(conflicts if conflicts.any() else repeated))
    place = f"lines {lines[first]} and {lines[first + 1]} both hold {series.index[first]:%Y-%m-%d %H:%M}"
    how = options.duplicates
    if conflicts.any() and not how:
        label = _separating(series[known], varying)
        if label and label.position in chosen and not series[known & (series != 0)].index.has_duplicates:
            how = "sum"  # Registers that were asked for together, and of which one runs at a time.
        elif label:
            advice = f"{_choice(label, options)}, or add them with {option('duplicates', 'sum')}"
            raise InputError(f"{place}, since {advice}")
        elif conflicts.mean() < 0.2 and own_intervals(np.unique(epoch_seconds(series.index))).uneven.all():
            how = "last"
            notes.warn(f"{place}; in this uneven log the last value of each second is kept")
        else:
            raise InputError(
                f"{place}, with different values, and no clock change explains the duplicate; "
                f"pass {option('duplicates', 'first', 'last', 'mean', 'sum')}"
            )
    kept = groups.sum(min_count=1) if how == "sum" else groups.agg(how or "first")
    say, done = notes.append if how else notes.warn, "added" if how == "sum" else "merged"
    say(f"{place}; {len(series) - len(kept)} duplicate row(s) of {quoted(series.name)} are {done}")
    return kept


def _separating(series: pd.Series, labels: Sequence[Label]) -> Label | None:
    """The label that tells apart the most rows of one time."""
    seconds = epoch_seconds(series.index)
    left = [int(pd.Index(seconds * len(each.texts) + each.codes).duplicated().sum()) for each in labels]
    useful = [
        at
        for at, count in enumerate(left)
        if count < series.index.duplicated().sum() and len(labels[at].texts) <= len(series) / 2
    ]
    best = min(useful, key=lambda at: (left[at], not labels[at].names_owner), default=None)
    return None if best is None else labels[best]


def _choice(label: Label, options: Options) -> str:
    where = {**(options.where or {}), label.name: label.texts[0]}
    return (
        f"{quoted(label.name)} holds several series, {several(label.texts)}; choose one, or a list of them, "
        f"with {option('where', where)}"
    )


def _check_labels(
    series: pd.Series, labels: Sequence[Label], chosen: Sequence[int], options: Options, notes: Notes
) -> None:
    """Rows that share no time may still be of several series. Tariffs and flags of quality are one."""
    seconds = epoch_seconds(series.index)
    for label in sorted(labels, key=lambda each: not each.names_owner):
        if QUALITY.search(words(label.name)):
            _check_flags(series, label, options, notes)
            continue
        if len(label.texts) > len(series) / 2:
            continue
        together = _side_by_side(seconds, label)
        held = f"the rows of {several(label.texts)} in {quoted(label.name)}"
        if label.position in chosen:
            if together:
                notes.warn(f"{held} run side by side, and are read as one series, not added; read each alone")
        elif together or _opposed(label):
            raise InputError(_choice(label, options))
        else:
            advice = option("where", {**(options.where or {}), label.name: label.texts[0]})
            say = notes.warn if label.names_owner and not chosen else notes.append
            say(f"{held} take turns, and are read as one series; {advice} keeps one alone")


def _check_flags(series: pd.Series, label: Label, options: Options, notes: Notes) -> None:
    """A utility may write 0 for a reading that it flags as missing."""
    absent = np.array([bool(ABSENT.search(words(text))) for text in label.texts])
    if not absent.all() and (zeros := (series[absent[label.codes]] == 0).sum()):
        where = {**(options.where or {}), label.name: np.array(label.texts)[~absent].tolist()}
        notes.warn(
            f"{zeros:,} zero(s) of {quoted(series.name)} are flagged as {several(np.array(label.texts)[absent])}; "
            f"leave them out with {option('where', where)}"
        )


def _side_by_side(seconds: Array, label: Label) -> bool:
    """Whether the rows of other labels fall within the intervals of the commonest, and not only between them."""
    main = label.codes == np.bincount(label.codes).argmax()
    own, others, gaps = seconds[main], seconds[~main], np.diff(seconds)
    if (
        len(own) < 3
        or len(label.texts) > FEW
        and not label.names_owner
        and np.mean(gaps == np.median(gaps)) > 0.9
    ):
        return False
    others = others[(own[0] < others) & (others < own[-1])]
    since = others - own[np.searchsorted(own, others, "right") - 1]
    return len(others) > 2 and np.mean(since < 0.9 * np.quantile(np.diff(own), 0.25)) > 0.1


def _opposed(label: Label) -> bool:
    """Whether one label speaks of energy taken and another of energy given."""
    found = {tuple(bool(way.search(words(text))) for way in DIRECTIONS) for text in label.texts}
    return (True, False) in found and any(given for _, given in found)
