"""The choice of one table where a file has several: a sheet, a file of an archive, or a list in JSON."""

from collections.abc import Mapping

from rmcpc.data.options import Notes, option, several
from rmcpc.runtime.errors import InputError


class Parts:
    """Follows the option `sheet`, which may lead through an archive into a workbook, as book.xlsx/Data does."""

    def __init__(self, sheet: str | None, notes: Notes) -> None:
        self._wanted, self._followed, self._notes = sheet or "", "", notes

    def choose(self, sizes: Mapping[str, int], parts: str, *, outer: bool = False) -> str:
        """The part that is named, or else the only long one. An `outer` part that is alone needs no name."""
        wanted = f"{self._wanted}/".casefold()
        named = [name for name in sizes if wanted.startswith(f"{name}/".casefold())]
        longest = max(sizes.values())
        long = [name for name, size in sizes.items() if size >= longest / 2]
        if named:
            self._wanted = self._wanted[len(named[0]) + 1 :]
        elif len(long) > 1 or self._wanted and not (outer and len(sizes) == 1):
            advice = option("sheet", self._followed + long[0])
            raise InputError(f"the {parts} are {several(sizes)}; choose one with {advice}")
        elif short := [name for name in sizes if name not in long]:
            advice = option("sheet", self._followed + short[0])
            self._notes.append(f"the shorter {parts} {several(short)} are left out; {advice} reads one")
        chosen = (named or long)[0]
        self._followed += f"{chosen}/" * (len(sizes) > 1)
        return chosen
