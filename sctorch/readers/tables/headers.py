"""Match the column names that a user types to those in a table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from sctorch.errors import InputError, suggestion
from sctorch.readers.cells import fold

HEAD_ROWS = 100  # how far down a header may stand

_OPENING_QUOTES = "'\"‘“"
_CLOSING_QUOTES = "'\"’”"

_QUALTRICS_IMPORT_ID = re.compile(r"""\{\s*["']ImportId""")
# Columns that Qualtrics adds, each with what stands under it in the row of questions.
_QUALTRICS_COLUMNS = {
    ("StartDate", "Start Date"),
    ("ResponseId", "Response ID"),
    ("ResponseID", "ResponseID"),
}


class Header:
    """A row of names. A name is found as it is spelt or, failing that, in any letter case."""

    def __init__(self, cells: Iterable[object]) -> None:
        self.names = ["" if cell is None else _bare(cell) for cell in cells]
        self._places_by_folded_name = defaultdict(list)
        for place, name in enumerate(self.names):
            self._places_by_folded_name[fold(name)].append(place)

    @property
    def n_filled(self) -> int:
        """How many cells hold a name. The first counts anyway: R and pandas leave their index unnamed."""
        return 1 + sum(1 for name in self.names[1:] if name)

    def count(self, names: Iterable[str]) -> int:
        """How many of `names` are here."""
        return sum(1 for name in names if self._matches(name))

    def holds_all(self, names: Sequence[str]) -> bool:
        return self.count(names) == len(names)

    def places(self, names: Iterable[str], source: object) -> dict[str, int]:
        """The one place of each name, counted from 0. An error calls the table `source`."""
        return {name: self._place(name, source) for name in names}

    def _place(self, name: str, source: object) -> int:
        found = self._matches(name)
        if not found:
            known = [cell[:60] for cell in self.names if cell]
            raise InputError(f"{source} has no column {name!r}. {suggestion(name, known)}")
        if len(found) > 1:
            places = " and ".join(str(place + 1) for place in found)
            raise InputError(
                f"{source} has more than one column {name!r} (columns {places}). Rename all but one."
            )
        return found[0]

    def _matches(self, name: str) -> list[int]:
        name = _bare(name)
        alike = self._places_by_folded_name.get(fold(name), [])
        exact = [place for place in alike if self.names[place] == name]
        return exact or alike


def _bare(name: object) -> str:
    """A name without its padding and quotes."""
    text = str(name).strip()
    if len(text) > 1 and text[0] in _OPENING_QUOTES and text[-1] in _CLOSING_QUOTES:
        return text[1:-1].strip()
    return text


def further_header_rows(header: Header, rows: Sequence[Sequence[object]]) -> int:
    """How many of the rows under the header are Qualtrics' questions and ImportIds."""
    for n_rows, row in enumerate(rows[:2], start=1):
        if any(_QUALTRICS_IMPORT_ID.match(str(cell)) for cell in row):
            return n_rows
    # Its Excel export has the questions only.
    if rows and any(pair in _QUALTRICS_COLUMNS for pair in zip(header.names, rows[0], strict=False)):
        return 1
    return 0
