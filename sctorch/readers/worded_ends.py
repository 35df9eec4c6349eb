"""Items with words at their two ends and bare numbers between, as R and pandas export a labelled file.

The codes of the two words are lost in such an export. They are the numbers next to the bare ones.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sctorch.errors import ScaleWarning, warn
from sctorch.readers import likert
from sctorch.readers.cells import Column, fold
from sctorch.readers.scales import Answer, Scale, as_answer
from sctorch.readers.tally import FEWEST_FOR_A_GAP, Entry, Tally, tally
from sctorch.readers.wording import typed, words_of


@dataclass(frozen=True)
class WordedEnds:
    """The words for the code below the bare numbers, and for the one above.

    Attributes:
        low: The first of these words.
        high: The second.
        between: The bare numbers.
        is_certain: Whether the file shows which word is which, and that no number lacks by chance.
    """

    low: str
    high: str
    between: range
    is_certain: bool

    @property
    def labels(self) -> dict[float, str]:
        return {self.between[0] - 1.0: self.low, self.between[-1] + 1.0: self.high}

    def labelling(self, column: Column) -> Column:
        """The column as a labelled file would hold it."""
        code_of_words = {fold(words): code for code, words in self.labels.items()}
        index, values = column.distinct
        coded = np.array([code_of_words.get(fold(words_of(value)), value) for value in values], dtype=object)
        return replace(column, cells=pd.Series(coded.take(index), dtype=object), value_labels=self.labels)


def find_worded_ends(column: Column, found: Tally, missing: Collection[Answer] = ()) -> WordedEnds | None:
    """None unless the answers are two words and an unbroken run of numbers."""
    if column.value_labels:
        return None
    answers = [
        entry for entry in found.given if entry.code not in missing and fold(entry.words) not in missing
    ]
    bare = [entry for entry in answers if entry.has_code and not entry.words]
    worded = [entry for entry in answers if entry.words and not likert.is_beside_the_scale(entry.words)]
    if len(worded) != 2 or not bare or not bare[0].code.is_integer():
        return None
    between = range(int(bare[0].code), int(bare[0].code) + len(bare))
    if [entry.code for entry in bare] != list(between):
        return None

    first, second = worded
    if first.has_code or second.has_code:
        are_the_ends = (first.code, second.code) == (between[0] - 1, between[-1] + 1)
        return WordedEnds(first.words, second.words, between, is_certain=True) if are_the_ends else None
    starts_as_a_scale = between[0] in (1, 2) or between[0] == -between[-1]
    if not starts_as_a_scale or len(between) < 2:  # one number among words is more likely a slip
        return None

    in_order = _by_categories(column, worded, between)
    n_people = sum(entry.count for entry in answers)
    is_certain = in_order is not None and n_people >= FEWEST_FOR_A_GAP * len(answers)
    low, high = in_order or likert.least_first(first.words, second.words)
    return WordedEnds(low, high, between, is_certain)


def with_ends_labelled(column: Column, scale: Scale, missing: Collection[Answer]) -> Column:
    """With codes for such words, if they are the scale, or if it is one of numbers and they are certain."""
    is_two_words = len(scale.points) == 2 and all(isinstance(point, str) for point in scale.points)
    may_have_them = is_two_words or (_ordered_categories(column) and not scale.has_words)
    if column.is_numeric or not may_have_them:
        return column
    ends = find_worded_ends(column, tally(column), missing)
    if ends is None:
        return column
    if not is_two_words:
        return ends.labelling(column) if ends.is_certain else column

    if set(scale.points) != {fold(ends.low), fold(ends.high)}:
        return column
    if not ends.is_certain:
        _warn_of_guess(column, ends, is_reversed=scale.points[0] != fold(ends.low))
    return ends.labelling(column)


def _warn_of_guess(column: Column, ends: WordedEnds, is_reversed: bool) -> None:
    low_code, high_code = ends.labels
    in_full: list[object] = [ends.low, *ends.between, ends.high]
    if is_reversed:
        in_full.reverse()
    warn(
        f"Column {column.name!r} has no codes for the words at its ends, so {ends.low!r} was taken for "
        f"{low_code:g} and {ends.high!r} for {high_code:g}. Check that in the codebook. To confirm or "
        f"correct it, list every answer in order. This reading is the scale {typed(in_full)}.",
        ScaleWarning,
    )


def _ordered_categories(column: Column) -> list[Any]:
    """Unordered ones stand alphabetically or as they first occur, which says nothing."""
    dtype = column.cells.dtype
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else []


def _by_categories(column: Column, worded: list[Entry], between: range) -> tuple[str, str] | None:
    """The low and the high word, if ordered categories put them on either side of the numbers."""
    spelling = {fold(entry.words): entry.words for entry in worded}
    categories = map(as_answer, _ordered_categories(column))
    points = [point for point in categories if point in spelling or point in between]
    for rising in points, points[::-1]:
        if len(rising) > 2 and rising[1:-1] == list(between):
            return spelling[str(rising[0])], spelling[str(rising[-1])]
    return None
