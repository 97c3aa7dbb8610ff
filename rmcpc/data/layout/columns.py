"""A table's columns: their names, and the roles of those that tell the time."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral

from rmcpc.data.formats.cells import Cells
from rmcpc.data.options import quoted
from rmcpc.runtime.errors import InputError


@dataclass(frozen=True)
class Layout:
    """`time` maps a role to a column: "date" (perhaps with a time), "clock", "serial", or a part such as "hour".

    It is empty where the file has no dates.
    """

    cells: Cells
    names: list[str]  # empty where a column has none
    headings: list[str]  # the name, and all that the header writes below it
    time: dict[str, int]
    first_label: int | None = None  # from here on, columns only describe the rows and hold no series
    # For a column that a later header calls otherwise, that header's line and its name there.
    renamed: dict[int, tuple[int, str]] = field(default_factory=dict)

    def title(self, position: int) -> str:
        return self.names[position] or f"column {position}"

    def find(self, column: str | int, among: Sequence[int]) -> int:
        """A position from 0, a name, or a part that only one name has."""
        if isinstance(column, bool) or not isinstance(column, str | Integral):
            raise InputError(f"a column is a name or a position; got {column!r}")
        wanted, found = folded(str(column)), []
        if isinstance(column, str):
            found = [index for index in among if self.title(index) == column]
            found = found or [index for index in among if folded(self.title(index)) == wanted]
            found = found or [index for index in among if folded(bare(self.names[index])) == wanted]
        if not found and re.fullmatch(r"-?\d{1,5}", wanted):
            found = [index for index in among if int(wanted) in (index, index - max(among) - 1)]
        if isinstance(column, str):
            for texts in (self.names, self.headings):
                found = found or [index for index in among if wanted in folded(texts[index])]
        if len(found) == 1:
            return found[0]
        cause = "several columns match" if found else "no column of values matches"
        raise InputError(f"{cause} {column!r}; choose from {self.listing(found or among)}")

    def listing(self, positions: Sequence[int]) -> str:
        shown = ", ".join(f"{index} {quoted(self.names[index] or 'unnamed')}" for index in positions[:40])
        return shown + ", ..." * (len(positions) > 40)


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def bare(name: str) -> str:
    """Without its unit."""
    return re.sub(r"\s*[\[(].*", "", name)


def words(name: str) -> str:
    """Folded, with a space between the words of GridUsage."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
