"""Match the column names that a user types to those in a table."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from sctorch.core.spelling import plain_spelling
from sctorch.errors import InputError, suggestion
from sctorch.readers.cells import fold, is_blank

HEAD_ROWS = 100  # how far down a header may stand

_OPENING_QUOTES = "'\"‘“"
_CLOSING_QUOTES = "'\"’”"

Row: TypeAlias = Sequence[object]


class Header:
    """A row of names. A name is found as it is spelt or, failing that, in any letter case, or as a title.

    Attributes:
        names: One for each column, or "" where it has none.
        titles: The question in each column, where a second row words it, or else "".
        n_rows: How many rows of the file it takes up.
        id_column: The column that tells rows apart, in a format that always has one.
    """

    def __init__(
        self,
        cells: Iterable[object],
        titles: Sequence[str] = (),
        n_rows: int = 1,
        id_column: str | None = None,
    ) -> None:
        self.names = [bare(cell) for cell in cells]
        self.titles = [" ".join(title.split()) for title in titles[: len(self.names)]]
        self.titles += [""] * (len(self.names) - len(self.titles))
        self.n_rows = n_rows
        self.id_column = id_column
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

    def every_place(self) -> dict[str, int]:
        """Of each column that has a name. One that shares its name goes by its title, or else its place."""
        uses = Counter(self.names)
        places = {}
        for place, (name, title) in enumerate(zip(self.names, self.titles, strict=True)):
            if not name:
                continue
            if uses[name] == 1:
                places[name] = place
            elif title and self._matches(title) == [place]:
                places[title] = place
            else:
                places[f"{name} (column {place + 1})"] = place
        return places

    def _place(self, name: str, source: object) -> int:
        found = self._matches(name)
        if not found:
            known = [cell[:60] for cell in self.names if cell]
            raise InputError(f"{source} has no column {name!r}. {suggestion(name, known)}")
        if len(found) == 1:
            return found[0]

        places = " and ".join(str(place + 1) for place in found)
        titles = [self.titles[place] for place in found if self._matches(self.titles[place]) == [place]]
        fix = "Rename all but one."
        if any(titles):
            fix = f"Name one by its whole question: {' or '.join(map(repr, titles[:3]))}."
        raise InputError(f"{source} has more than one column {name!r} (columns {places}). {fix}")

    def _matches(self, name: str) -> list[int]:
        name = bare(name)
        folded = fold(name)
        alike = self._places_by_folded_name.get(folded, [])
        exact = [place for place in alike if self.names[place] == name]
        if alike:
            return exact or alike
        return [place for place, title in enumerate(self.titles) if title and fold(title) == folded]


def bare(cell: object) -> str:
    """A name without its padding, its quotes and any invisible characters."""
    if cell is None:
        return ""
    text = plain_spelling(str(cell))
    if len(text) > 1 and text[0] in _OPENING_QUOTES and text[-1] in _CLOSING_QUOTES:
        return text[1:-1].strip()
    return text


class FirstRows:
    """The top of a table, for telling its header when no column's name is known.

    Names are words, and do not recur further down their columns. Answers are numbers, or recur.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        distinct_rows = {tuple(map(bare, row)) for row in rows}  # joined files repeat their header
        self._uses = Counter(cell for row in distinct_rows for cell in enumerate(row))

    def n_likely_names(self, names: Sequence[str]) -> int:
        """How many cells of one row look like names. An empty first one does, as R and pandas leave it so."""
        n_words = sum(
            1 for place, name in enumerate(names) if _is_word(name) and self._uses[place, name] <= 1
        )
        has_unnamed_index = n_words > 0 and not names[0]
        return n_words + has_unnamed_index


def _is_word(text: str) -> bool:
    return any(map(str.isalpha, text)) and not is_blank(text.lower())
