"""From the answers to one survey item to opinions between −1 and +1."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sctorch.errors import warn
from sctorch.readers.cells import Column, fold, is_blank
from sctorch.readers.scales import Answer, Scale
from sctorch.readers.worded_ends import with_ends_labelled
from sctorch.readers.wording import code_and_words, listing, spelt, words_of

GLANCE = 1000  # so many of a column's numbers are enough to show that it is continuous
_BYTES = np.arange(256, dtype=np.uint8).view(np.int8).astype(float)


@dataclass(frozen=True)
class Answers:
    """The V values that one item's column may hold, each read once. Row n holds the value `index[n]`.

    Attributes:
        column: The cells.
        scale: By which they were read.
        missing: The codes and words that the user lists as no answers.
        index: `[N]`, or None if each row has a value of its own.
        chosen: Whether each row passes the filters, `[N]`, or None if there are none.
        codes: The number that each value is or begins with, or NaN, `[V]`.
        opinions: NaN for a value that is no answer, `[V]`.
        is_listed: Whether the user lists it as missing, `[V]`.
        labels: For each value that has any, the words in its cell or its label, as written.
    """

    column: Column
    scale: Scale
    missing: frozenset[Answer]
    index: np.ndarray | None
    chosen: np.ndarray | None
    codes: np.ndarray
    opinions: np.ndarray
    is_listed: np.ndarray
    labels: dict[int, str] = field(default_factory=dict)

    @cached_property
    def by_row(self) -> np.ndarray:
        """The opinions, `[N]`."""
        if self.index is None:
            return self.opinions
        return self.opinions.take(self.index)

    @cached_property
    def counts_in_file(self) -> np.ndarray:
        """How many rows hold each value, `[V]`."""
        if self.index is None:
            return np.ones(len(self.codes), dtype=np.int8)
        return np.bincount(self.index, minlength=len(self.codes))

    @cached_property
    def counts(self) -> np.ndarray:
        """The same, among the rows that pass the filters."""
        if self.chosen is None:
            return self.counts_in_file
        if self.index is None:
            return self.chosen.astype(np.int8)
        return np.bincount(self.index[self.chosen], minlength=len(self.codes))

    @cached_property
    def is_answer(self) -> np.ndarray:
        """Whether each value counts, and some row of the file holds it, `[V]`."""
        return ~np.isnan(self.opinions) & (self.counts_in_file > 0)

    @cached_property
    def n_answers(self) -> int:
        """In the whole file."""
        return int(np.count_nonzero(~np.isnan(self.by_row)))

    def are_whole_steps_from(self, code: float) -> bool:
        """Whether each answer's code differs from this one by a whole number."""
        for part in slice(GLANCE), slice(None):
            steps = self.codes[part][self.is_answer[part]] - code
            if (steps != steps.round()).any():
                return False
        return True

    def words(self, place: int) -> str:
        """Of one value, without its code, or "" if it has none."""
        return words_of(self.labels.get(place, ""))

    def shown(self, place: int) -> str:
        """One value in a message, with its code and its words as far as it has them."""
        code = self.codes[place]
        words = self.words(place)
        if math.isnan(code):
            return words
        return f"{spelt(code)}. {words}" if words else spelt(code)


def read_answers(
    column: Column, scale: Scale, missing: frozenset[Answer], chosen: np.ndarray | None
) -> Answers:
    """An answer counts unless it is empty, off the scale or in `missing`."""
    column = with_ends_labelled(column, scale, missing)
    scale = _with_coded_ends(scale, column)
    if column.is_numeric and not column.value_labels and not scale.has_words:
        index, numbers = _distinct_numbers(column)
        return _read_numbers(column, scale, missing, chosen, index, numbers)

    index, values = column.distinct
    answers = _read_numbers(column, scale, missing, chosen, index, column.parse(values))
    _read_words(answers)
    return answers


def _distinct_numbers(column: Column) -> tuple[np.ndarray | None, np.ndarray]:
    """As `Column.distinct`, but quicker. Numbers that seldom repeat are left as they are, with no index."""
    numbers = column.numbers()
    if len(np.unique(numbers[:GLANCE])) > GLANCE / 2:
        return None, numbers

    # Nearly every code fits in a byte, which then is its place. Only the others need a hash table.
    with np.errstate(invalid="ignore"):
        as_bytes = numbers.astype(np.int8)
    index = as_bytes.view(np.uint8).astype(np.intp)
    others = np.flatnonzero(as_bytes != numbers)
    places, other_numbers = pd.factorize(numbers[others], use_na_sentinel=False)
    index[others] = len(_BYTES) + places
    return index, np.concatenate([_BYTES, other_numbers])


def _read_numbers(
    column: Column,
    scale: Scale,
    missing: frozenset[Answer],
    chosen: np.ndarray | None,
    index: np.ndarray | None,
    numbers: np.ndarray,
) -> Answers:
    opinions = scale.opinions_of(numbers)
    is_listed = np.isin(numbers, [code for code in missing if isinstance(code, float)])
    opinions[is_listed] = np.nan
    return Answers(column, scale, missing, index, chosen, numbers, opinions, is_listed)


def _read_words(answers: Answers) -> None:
    """Read again, in place, each value on which words may bear."""
    column = answers.column
    scale = answers.scale
    _, values = column.distinct
    is_labelled = np.array([value in column.value_labels for value in values])
    unknown: Counter[str] = Counter()
    for n in np.flatnonzero(np.isnan(answers.codes) | is_labelled | scale.has_words).tolist():
        shown = column.value_labels.get(values[n], str(values[n]).strip())
        text = fold(shown)
        code, words = code_and_words(text)
        is_stored_as_number = not math.isnan(answers.codes[n])
        if is_stored_as_number:  # which counts for more than a code in its label
            code = answers.codes[n]
        answers.codes[n] = code
        if not is_blank(text) or is_labelled[n]:
            answers.labels[n] = shown
        spellings = (text, words, words.rstrip("."), code, fold(values[n]))
        points = [spelling for spelling in spellings if spelling in scale.points]

        if answers.missing.intersection(spellings):
            answers.opinions[n] = np.nan
            answers.is_listed[n] = True
        elif points:
            answers.opinions[n] = scale.opinion_of_point(points[0])
        elif scale.ends and not math.isnan(code):
            answers.opinions[n] = scale.opinion_of(code)
        elif not is_blank(text) and (scale.has_words or not is_stored_as_number) and answers.counts[n]:
            unknown[shown] += answers.counts[n]

    if unknown and not np.isnan(answers.opinions).all():  # if no answer is usable, an error lists them all
        warn(
            f"Column {column.name!r} has answers that are not on its scale, and count as missing: "
            f"{listing(unknown.most_common())}. Add them to the scale, or list them in missing."
        )


def _with_coded_ends(scale: Scale, column: Column) -> Scale:
    """Two value labels stand for their codes where, as on many 0–10 items, only the ends have words."""
    if len(scale.points) != 2:
        return scale
    worded_codes = {
        float(code): fold(label)
        for code, label in column.value_labels.items()
        if not isinstance(code, str) and words_of(label)
    }
    ends = []
    for point in scale.points:
        codes = [code for code, label in worded_codes.items() if _is_label_for(point, label)]
        if len(codes) != 1:
            return scale
        ends.append(codes[0])

    low, high = sorted(ends)
    has_words_between = any(low < code < high for code in worded_codes)
    has_no_code_between = high - low <= 1
    if has_words_between or has_no_code_between:
        return scale
    return replace(scale, points=tuple(ends))


def _is_label_for(point: Answer, label: str) -> bool:
    _, words = code_and_words(label)
    return point in (label, words)
