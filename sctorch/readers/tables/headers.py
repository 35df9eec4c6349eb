"""Match the column names that a user types to those in a table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from sctorch.errors import InputError, suggestion
from sctorch.readers.cells import fold

HEAD_ROWS = 100  # How far down a header may stand.


def bare(name: object) -> str:
    """A header without its padding and quotes."""
    text = str(name).strip()
    if len(text) > 1 and text[0] in "'\"‘“" and text[-1] in "'\"’”":
        return text[1:-1].strip()
    return text


class Header:
    """A row of names. A name is found as it is spelt or, failing that, in any letter case."""

    def __init__(self, cells: Iterable[object]) -> None:
        self.names = ["" if cell is None else bare(cell) for cell in cells]
        self._places = defaultdict(list)
        for n, name in enumerate(self.names):
            self._places[fold(name)].append(n)

    def matches(self, name: str) -> list[int]:
        alike = self._places.get(fold(bare(name)), [])
        return [n for n in alike if self.names[n] == bare(name)] or alike

    def count(self, names: Iterable[str]) -> int:
        """How many of `names` are here."""
        return sum(bool(self.matches(name)) for name in names)

    @property
    def filled(self) -> int:
        """How many cells hold a name. The first counts anyway: R and pandas leave their index unnamed."""
        return 1 + sum(map(bool, self.names[1:]))

    def position(self, name: str, source: object) -> int:
        """The one place of `name`."""
        found = self.matches(name)
        if not found:
            known = [cell[:60] for cell in self.names if cell]
            raise InputError(f"{source} has no column {name!r}. {suggestion(name, known)}")
        if len(found) > 1:
            places = " and ".join(str(n + 1) for n in found)
            raise InputError(
                f"{source} has more than one column {name!r} (columns {places}). Rename all but one."
            )
        return found[0]


def further_header_rows(header: Header, rows: Sequence[Sequence[object]]) -> int:
    """How many of the rows under the header are Qualtrics' questions and ImportIds."""
    for n, row in enumerate(rows[:2]):
        if any(re.match(r"""\{\s*["']ImportId""", str(cell)) for cell in row):
            return n + 1
    # Its Excel export has the questions only.
    echoes = {("StartDate", "Start Date"), ("ResponseId", "Response ID"), ("ResponseID", "ResponseID")}
    return int(bool(rows) and any(pair in echoes for pair in zip(header.names, rows[0], strict=False)))
