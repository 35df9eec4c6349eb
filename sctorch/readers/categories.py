"""Columns of labels: the rows that hold a value, and the categories of those who are counted."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sctorch.core.spelling import plain_spelling
from sctorch.errors import InputError, suggestion, warn
from sctorch.population.record import Categories
from sctorch.readers.cells import Column, fold, to_number
from sctorch.readers.ranges import NumberRange
from sctorch.readers.wording import code_and_words, listing, spelt, words_of

Merges = Mapping[Any, Sequence[object]]  # for each new name, the values that take it

_EXACT_DIGITS = 15  # of a whole number in floating point
_DIGITS = re.compile(r"\d+")


@dataclass(frozen=True)
class _Value:
    """One value that a column holds, or has a label for."""

    stored: Any
    label: str
    code: float  # NaN if it has none
    rank: float  # its code, or its place in one of pandas' ordered categories

    @property
    def shown(self) -> str:
        words = words_of(self.label) or self.label
        return f"{spelt(self.stored)}. {words}" if words else spelt(self.stored)

    @property
    def spellings(self) -> tuple[Sequence[object], ...]:
        """What a user may call it, the surest first, so that 1 is code 1 and not a code labelled "1"."""
        in_cell, words_in_cell = code_and_words(fold(self.stored))
        in_words = [words_in_cell.removesuffix(" 00:00:00")]  # a date is stored with a time
        if self.label:
            words = words_of(self.label)
            in_words = [self.label, words, f"{self.label} ({spelt(self.stored)})", self.shown]
        return [self.stored, in_cell], in_words, [self.code]


def _key(name: object) -> float | str:
    """The form in which names are compared. As with ids, 007 is a name and not the number 7."""
    text = fold(plain_spelling(spelt(name)))
    number = to_number(text)
    has_leading_zero = text[:1] == "0" and text[1:2].isdigit()
    if math.isnan(number) or has_leading_zero or len(text) > _EXACT_DIGITS:
        return text
    return number


@dataclass(frozen=True)
class LabelColumn:
    """A column whose values are found by code or by label, and some of which take new names."""

    column: Column
    merges: Merges = field(default_factory=dict)

    def holds(self, wanted: Sequence[object], argument: str) -> np.ndarray:
        """Whether each row holds one of these values, or is merged into one. Errors name the `argument`."""
        index, values = self._values
        is_wanted = np.zeros(len(values), dtype=bool)
        for name in wanted:
            merged = [place for place, new in self._new_names.items() if _key(new) == _key(name)]
            is_wanted[merged] = True
            is_wanted[self._find(name, argument, may_lack=bool(merged))] = True
        self._warn_of_words_in_range(wanted, argument, taken=np.flatnonzero(is_wanted).tolist())
        return is_wanted.take(index)

    def shown(self, name: object) -> str:
        """One of the user's values in the file's words, if it has any."""
        _, values = self._values
        for place in self._find(name, "", may_lack=True):
            words = words_of(values[place].label or values[place].stored)
            if words:
                return words
        return str(self._as_range(name) or spelt(name)) or "empty"

    def describe(self, rows: np.ndarray | None = None) -> str:
        """The values in these rows, with their counts."""
        index, values = self._values
        counts: Counter[str] = Counter()
        found = np.bincount(index if rows is None else index[rows], minlength=len(values))
        for place in np.argsort([value.rank for value in values], kind="stable"):
            if found[place]:
                counts[values[place].shown] += found[place]
        return f"Column {self.column.name!r} holds {listing(list(counts.items()))}."

    @cached_property
    def blank(self) -> np.ndarray:
        """Whether each row has no category. A merge may give one to empty cells, and to missing codes."""
        if not self.merges:
            return self.column.blank()
        return self.column.blank() & ~self._is_merged

    def groups(self, rows: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """(index, sorted names) for the rows of this mask, none of which is blank."""
        if not self.merges:
            return self.column.groups(rows)
        index, _ = self._values
        name_of_value = self._names(rows & ~self._is_merged)
        # A new name that the column has already, in any letter case, joins that category.
        existing = {_key(name): name for name in name_of_value.values()}
        used = set(np.unique(index[rows]).tolist())
        for place, new in self._new_names.items():
            if place in used:
                name_of_value[place] = existing.get(_key(new), new)
        if any(isinstance(name, str) for name in name_of_value.values()):
            name_of_value = {place: spelt(name) for place, name in name_of_value.items()}

        names = sorted(set(name_of_value.values()))
        place_of_name = {name: place for place, name in enumerate(names)}
        group_of_value = np.zeros(len(self._values[1]), dtype=np.int64)
        group_of_value[list(name_of_value)] = [place_of_name[name] for name in name_of_value.values()]
        return group_of_value.take(index[rows]), names

    def categories(self, rows: np.ndarray) -> Categories:
        """For the rows of this mask, in the order of the codes. A merged category takes its lowest."""
        filled = rows & ~self.blank
        places = np.full(len(rows), -1)
        if not filled.any():
            return Categories([], places[rows], self.column.title)
        groups, names = self.groups(filled)

        index, values = self._values
        ranks = np.array([value.rank for value in values], dtype=float)
        lowest = np.full(len(names), np.inf)
        np.fmin.at(lowest, groups, ranks.take(index[filled]))
        order = np.argsort(lowest, kind="stable")
        places[filled] = np.argsort(order).take(groups)
        return Categories([names[n] for n in order], places[rows], self.column.title)

    def _names(self, rows: np.ndarray) -> dict[int, Any]:
        """The column's own name for each value in these rows, by its place."""
        if not rows.any():
            return {}
        groups, names = self.column.groups(rows)
        index, _ = self._values
        places, first_rows = np.unique(index[rows], return_index=True)
        return {place: names[group] for place, group in zip(places.tolist(), groups[first_rows], strict=True)}

    @cached_property
    def _values(self) -> tuple[np.ndarray, list[_Value]]:
        """As `Column.distinct`, and then the codes that are declared missing, or that only a label names."""
        column = self.column
        index, stored = column.distinct
        if column.declared_missing is not None:
            places, declared = pd.factorize(column.declared_missing)
            index = np.where(places < 0, index, len(stored) + places)
            stored = [*stored, *declared.tolist()]
        held = set(stored)
        stored = [*stored, *(code for code in column.value_labels if code not in held)]

        codes = [_code_of(value) for value in stored]
        if isinstance(column.cells.dtype, pd.CategoricalDtype) and column.cells.cat.ordered:
            rank = {value: place for place, value in enumerate(column.cells.cat.categories)}
            ranks = [rank.get(value, math.nan) for value in stored]
        else:
            ranks = codes
        labels = [column.value_labels.get(value, "") for value in stored]
        return index, [_Value(*each) for each in zip(stored, labels, codes, ranks, strict=True)]

    @cached_property
    def _places_by_key(self) -> list[dict[float | str, list[int]]]:
        """One table for each kind of spelling."""
        index, values = self._values
        tables: list[dict[float | str, list[int]]] = [defaultdict(list) for _ in values[0].spellings]
        for place, value in enumerate(values):
            for table, spellings in zip(tables, value.spellings, strict=True):
                is_written = [each for each in spellings if each == each]  # as a NaN is not
                for key in set(map(_key, is_written)):
                    table[key].append(place)
        # "" stands for every way to write an empty cell, and for every code that is declared missing.
        tables[0][""] = np.unique(index[self.column.blank()]).tolist()
        return tables

    def _find(self, name: object, argument: str, may_lack: bool = False) -> list[int]:
        key = _key(name)
        for table in self._places_by_key:
            if key in table:
                return table[key]
        if may_lack:
            return []
        _, values = self._values
        numbers = NumberRange.of(name)
        if numbers is not None and not all(math.isnan(value.code) for value in values):
            numbers.check(argument)
            return [place for place, value in enumerate(values) if value.code in numbers]
        known = [words_of(value.label or value.stored) for value in values]
        hint = suggestion(name, filter(None, known))
        raise InputError(
            f"{argument} names {name!r:.60}, which is no value or label of column {self.column.name!r}. "
            f"{hint if hint.endswith('?') else 'Choose another.'}\n{self.describe()}"
        )

    def _as_range(self, name: object) -> NumberRange | None:
        """A label that is spelt as a range is that label."""
        return None if self._find(name, "", may_lack=True) else NumberRange.of(name)

    def _warn_of_words_in_range(self, names: Sequence[object], argument: str, taken: Collection[int]) -> None:
        """A top code such as "89 or older" is no number, and yet a user may mean it by 65..120."""
        ranges = [numbers for numbers in map(self._as_range, names) if numbers is not None]
        if not ranges:
            return
        _, values = self._values
        passed_over = [
            value.shown
            for place, value in enumerate(values)
            if math.isnan(value.code)
            and any(float(each) in numbers for each in _DIGITS.findall(value.shown) for numbers in ranges)
            and place not in taken
        ]
        if passed_over:
            warn(
                f"A range in {argument} takes only numbers, and so not {passed_over[0]!r:.60} in column "
                f"{self.column.name!r}. If that belongs to it, list it too."
            )

    @cached_property
    def _new_names(self) -> dict[int, Any]:
        """By the place of each value that is merged. A value that is named outranks "" for the empty ones."""
        pairs = [(new, old) for new, olds in self.merges.items() for old in olds]
        of_empty: dict[int, Any] = {}
        of_named: dict[int, Any] = {}
        for new, old in pairs:
            new_names = of_empty if _key(old) == "" else of_named
            for place in self._find(old, "merge"):
                if new_names.setdefault(place, new) != new:
                    raise InputError(
                        f"merge puts {old!r} of column {self.column.name!r} into both {new_names[place]!r} "
                        f"and {new!r}. Choose one."
                    )
        self._warn_of_words_in_range([old for _, old in pairs], "merge", taken=of_named)
        return of_empty | of_named

    @cached_property
    def _is_merged(self) -> np.ndarray:
        index, _ = self._values
        return np.isin(index, list(self._new_names))


def _code_of(stored: object) -> float:
    text = fold(stored)
    number = to_number(text)
    if math.isnan(number):
        number, _ = code_and_words(text)
    return number
