"""Which columns of an edge list hold the source, the target and the weight."""

import re
from dataclasses import dataclass

from sctorch.errors import InputError, warn
from sctorch.readers.networks import clues
from sctorch.readers.networks.attributes import warn_of_unused_numbers
from sctorch.readers.networks.header import Names
from sctorch.readers.networks.konect import Konect
from sctorch.readers.networks.options import ColumnChoice, Options, key, setting
from sctorch.readers.networks.rows import SPACES, SPACES_IN_NAMES, Rows, is_numeral
from sctorch.readers.networks.vocabulary import BOOKKEEPING, INDEX, TIME, WEIGHTS, as_word, named_ends
from sctorch.readers.tables.headers import Header


@dataclass(frozen=True)
class Columns:
    """Places in the file, from 0."""

    source: int
    target: int
    weight: int | None


def choose_columns(rows: Rows, names: Names, options: Options) -> Columns:
    """Those that the user gave, or else that the names show, or else the first."""
    table = _Table(rows, names, options)
    source, target = table.ends()
    if source != target:
        weight = table.weight([source, target])
        if weight not in (source, target):
            return Columns(source, target, weight)
    raise InputError(
        f"One column of {rows.name} would serve twice. Give a different one to each of {key('source')}, "
        f"{key('target')} and {key('weight')}."
    )


@dataclass(frozen=True)
class _Table:
    """The rows of edges, with all that is known of their columns."""

    rows: Rows
    names: Names
    options: Options

    @property
    def words(self) -> dict[int, str]:
        return {place: as_word(name) for place, name in self.names.items()}

    @property
    def places(self) -> list[int]:
        """All but that of an index, as R and pandas write one."""
        places = self.rows.places
        if self.names and len(places) > 2 and INDEX.fullmatch(self.words[places[0]]):
            return places[1:]
        return places

    @property
    def has_names(self) -> bool:
        """Whether a header says anything. The one that pandas makes up only counts the columns."""
        counting = [str(n) for n in range(len(self.places))]
        return bool(self.names) and [self.names[place] for place in self.places] != counting

    def ends(self) -> tuple[int, int]:
        if self.options.source is not None and self.options.target is not None:
            return self._place_of(self.options.source), self._place_of(self.options.target)
        named = named_ends(list(self.words.values()))
        if named is not None:
            source, target = (self.rows.places[n] for n in named)
            self._require_one_of_each([source, target])
            return source, target
        if self.has_names:
            return self._ends_under_other_names()
        return self._first_two()

    def weight(self, ends: list[int]) -> int | None:
        if self.options.is_unweighted:
            return None
        if self.options.weight is not None:
            return self._place_of(self.options.weight)
        others = [place for place in self.places if place not in ends]
        for word in WEIGHTS:
            named = [place for place in others if self.words.get(place) == word]
            if named:
                self._require_one_of_each(named)
                return named[0]

        if Konect.of(self.rows.comments) and len(others) > 1:  # its times come after its weights
            return others[0]
        is_third_of_three = len(self.places) == 3 and others == self.places[2:]
        if is_third_of_three and not self.has_names:
            return self._third_unless_time(others[0], ends)
        if self.options.names_ends:  # the user has seen what stands before the nodes
            others = [place for place in others if place > max(ends)]
        self._warn_if_any_may_be_weights(others)
        return None

    def _place_of(self, column: ColumnChoice) -> int:
        last = self.rows.places[-1]
        if isinstance(column, str):
            header = Header(self.names.get(place, "") for place in range(last + 1))
            return header.places([column], self.rows.name)[column]
        if column not in self.rows.places:
            raise InputError(
                f"{self.rows.name} has nothing in column {column}. Count from 0, so that its last is {last}."
            )
        return int(column)

    def _call(self, place: int) -> ColumnChoice:
        """How the user can name a column."""
        name = self.names.get(place, "")
        return name if name.isidentifier() else place

    def _require_one_of_each(self, places: list[int]) -> None:
        words = list(self.words.values())
        for place in places:
            if words.count(self.words[place]) > 1:
                raise InputError(
                    f"{self.rows.name} has more than one column named {self.names[place]!r}. "
                    "Rename the others, or give the columns by their places from 0."
                )

    def _ends_under_other_names(self) -> tuple[int, int]:
        """The two columns that are left when the weights are set aside, or the first two of three."""
        places = [place for place in self.places if not self._is_weight(place)]
        if len(places) < 2:
            raise InputError(f"{self.rows.name} lacks a column of nodes. It needs a source and a target.")
        if len(places) == 2:
            return places[0], places[1]

        words = [self.words[place] for place in places]
        if len(places) == 3:
            first, second, third = (re.sub(r"(\d+|[abij])$", "", word) for word in words)
            last_two_are_a_pair = second == third != first
            names_cast_doubt = TIME.fullmatch(words[0]) or last_two_are_a_pair
            if not (names_cast_doubt or clues.nodes_seem_to_follow(self.rows, places)):
                return places[0], places[1]
            example = setting(source=self._call(places[1]), target=self._call(places[2]))
        else:
            example = f"{setting(source=..., target=...)}. A matrix must be square: save two modes as a list"
        shown = ", ".join(self.names[place] for place in self.places)
        raise InputError(
            f"The columns of {self.rows.name} are {shown!r:.100}, and it is unclear which hold the nodes. "
            f"Give them, as in {example}."
        )

    def _is_weight(self, place: int) -> bool:
        weight = self.options.weight
        if weight is None or self.options.is_unweighted:
            return self.words[place] in WEIGHTS
        return place == self._place_of(weight)

    def _first_two(self) -> tuple[int, int]:
        first, second, *others = self.places
        name = self.rows.name
        if Konect.of(self.rows.comments):
            return first, second
        if len(others) == 1 and not self.rows.ends_with_weights:
            self._doubt_if_nodes_follow()
        elif len(others) > 1:
            if self.rows.delimiter == SPACES and has_words(self.rows, others[0]):
                raise InputError(
                    f"{name} has lines of {len(self.places)} words, so it is unclear which are the nodes. "
                    f"{SPACES_IN_NAMES} If not, give {setting(source=first, target=second)} or the like."
                )
            if self.options.weight is None:
                raise InputError(
                    f"{name} has {len(self.places)} columns and no header. Say which are which, from 0, as "
                    f"in {setting(source=first, target=second, weight=others[0])}. If it is a square "
                    f"matrix, give {setting(source='rows', target='columns')}."
                )
        return first, second

    def _doubt_if_nodes_follow(self) -> None:
        first, second, third = self.places
        if self.options.chooses_columns or not clues.nodes_seem_to_follow(self.rows, self.places):
            return
        cause = f"In {self.rows.name}, the last two columns look more like nodes than the first two"
        fix = setting(source=second, target=third)
        if has_words(self.rows, third):
            raise InputError(f"{cause}. If they are, give {fix}.")
        warn(
            f"{cause}, which are read as source and target. If the first is a time or an index, give {fix}. "
            f"If not, give {setting(source=first, target=second)}."
        )

    def _third_unless_time(self, third: int, ends: list[int]) -> int | None:
        if clues.holds_times(self.rows, third) or clues.counts_up_over_contacts(self.rows, third, ends):
            warn(
                f"Column {third + 1} of {self.rows.name} is taken for a time, so each line has weight 1. "
                f"If it holds weights, give {setting(weight=third)}, which counts from 0. "
                f"If not, give {setting(weight=False)}."
            )
            return None
        return third

    def _warn_if_any_may_be_weights(self, places: list[int]) -> None:
        for place in places:
            if not BOOKKEEPING.fullmatch(self.words.get(place, "")) and any(
                map(is_numeral, self.rows.top_of(place))
            ):
                warn_of_unused_numbers(self.rows.name, self._call(place), "column")
                return


def has_words(rows: Rows, place: int) -> bool:
    """Whether a column begins with letters, and so holds neither numbers nor dates."""
    return any(cell[:1].isalpha() for cell in rows.top_of(place))
