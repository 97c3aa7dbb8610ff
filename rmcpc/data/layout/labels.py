"""Columns that say what each row is, such as a meter's name, a tariff or a unit, and the choice of rows by them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmcpc.data.layout.columns import Layout, folded, words
from rmcpc.data.numbers import is_missing, is_number
from rmcpc.data.options import listed, quoted, several
from rmcpc.data.stamps import is_clock, is_date
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

# How the name of a column ends if it says whose series a row belongs to.
OWNER = re.compile(
    r"(^|\W)(id|no|nr|number|nummer|name|code|serial|sensor|entity|meter|channel|device|inverter|customer|site"
    r"|series|topic|field|tag|measurement|variable|parameter|metric|register|obis|mpan|mprn|ean|nmi|pod|cups|prm"
    r"|\w*zähler|zählpunkt|kanal|gerät|compteur|capteur|contador|canal|contatore|sensore|kanaal|mätare|måler)\W*$"
)


class Label(NamedTuple):
    """Each row's text, as a code into `texts`."""

    position: int
    name: str
    codes: Array
    texts: list[str]

    @property
    def names_owner(self) -> bool:
        return bool(OWNER.search(words(self.name)))

    def take(self, rows: Array) -> "Label":
        codes, used = pd.factorize(self.codes[rows])
        return self._replace(codes=codes, texts=[self.texts[code] for code in used])


def is_label(layout: Layout, position: int) -> bool:
    """A column of words in most rows, or of a few whole numbers under a name such as "Meter ID"."""
    sample = [text for text in layout.cells.sample(position) if not is_missing(text)]
    if position in layout.time.values() or np.mean(layout.cells.columns[position] != "") < 0.5 or not sample:
        return False
    if OWNER.search(words(layout.names[position])) and all(map(str.isdecimal, sample)):
        return len(set(sample)) <= len(sample) / 10 + 1
    # A register's code, such as 1.8.1, may look like a date.
    stamps = (is_clock(text) or len(text) > 5 and is_date(text) for text in sample[:5])
    return not any(map(is_number, sample)) and not all(stamps)


def find_labels(layout: Layout) -> list[Label]:
    labels = []
    for position, column in enumerate(layout.cells.columns):
        if is_label(layout, position):
            same = (column == column[0]).all()
            codes, texts = (
                (np.zeros(len(column), np.int8), column[:1]) if same else pd.factorize(column.astype(object))
            )
            labels.append(Label(position, layout.title(position), codes, list(texts)))
    return labels


def selected(layout: Layout, where: Mapping[str, Any]) -> Layout:
    """The rows that have, in each column of `where`, its value or one of its list of values."""
    for column, values in where.items():
        position = layout.find(column, range(len(layout.names)))
        codes, texts = pd.factorize(layout.cells.columns[position].astype(object))
        kept = []
        for value in map(str, listed(values) or [""]):
            found = [code for code, text in enumerate(texts) if text.split() == value.split()]
            found = found or [code for code, text in enumerate(texts) if folded(text) == folded(value)]
            kept += found
            if not found:
                name = quoted(layout.title(position))
                raise InputError(f"no row has {quoted(value)} in {name}; it holds {several(sorted(texts))}")
        layout = replace(layout, cells=layout.cells.take(np.isin(codes, kept)))
    return layout
