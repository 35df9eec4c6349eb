"""What one column holds: its values with their words and counts, the answers apart from the non-answers."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sctorch.core.spelling import plain_spelling
from sctorch.errors import InputError
from sctorch.readers.cells import NA, Column, fold, is_blank, to_number
from sctorch.readers.non_answers import are_abbreviations, is_non_answer
from sctorch.readers.wording import code_and_words, spelt, words_of

_MOST_EXAMINED = 1000  # distinct values. Of more, the extremes or the commonest tell all that is needed.

_HIGH_CODE = re.compile(r"9+[4-9]|([5-8])\1+")  # 98, 997, 77 and 888
_NEGATIVE_CODE = re.compile(r"-([1-9]|[89]+[4-9]|([5-7])\2+|100)")  # -1 to -9, -89, -99 and -777
# A high code marks a non-answer only if the answers stay below this share of it, as ages do not of 99.
_SHARE_BELOW_A_CODE = 0.5
# With fewer people to each value than this, a value may lack in the sample by chance.
FEWEST_FOR_A_GAP = 10


@dataclass(frozen=True)
class Entry:
    """One value of a column.

    Attributes:
        value: As `read_survey` takes it: a number, or else text.
        code: The number that it is or begins with, or NaN.
        words: Its label, without a code, or "" if it has none.
        count: How many rows hold it. A value that the file only labels has 0.
    """

    value: Any
    code: float
    words: str
    count: int

    @property
    def has_code(self) -> bool:
        return not math.isnan(self.code)

    def __str__(self) -> str:
        if self.words in ("", self.value):
            return str(self.value)
        return f"{self.value} {self.words}"


@dataclass(frozen=True)
class Tally:
    """The values of a column, those with codes in their order, and then the others by their counts.

    Attributes:
        answers: With those that nobody gave, if the file labels them.
        non_answers: By the file's declaration, by their words or by their codes.
        n_unlisted: How many further answers there are, in a column of very many.
    """

    answers: list[Entry]
    non_answers: list[Entry]
    n_unlisted: int = 0

    @property
    def given(self) -> list[Entry]:
        """The answers that somebody gave."""
        return [entry for entry in self.answers if entry.count]


def tally(column: Column) -> Tally:
    counts, n_unlisted = _counts(column)
    entries = _entries(column, counts)
    has_only_abbreviations = are_abbreviations(entry.words for entry in entries if not entry.has_code)

    def is_worded_as_none(entry: Entry) -> bool:
        is_abbreviation = has_only_abbreviations and not entry.has_code
        return bool(entry.words) and not is_abbreviation and is_non_answer(entry.words)

    non_answers = {entry for entry in entries if is_worded_as_none(entry)}
    rest = [entry for entry in entries if entry not in non_answers]
    codes = _negative_codes(entries, rest) | codes_far_above(rest) | _codes_after_a_gap(rest)
    non_answers |= {entry for entry in rest if entry.code in codes and (entry.code < 0 or not entry.words)}

    declared = []
    if column.declared_missing is not None:
        declared = _entries(column, column.declared_missing.value_counts().to_dict())
        declared = [entry for entry in declared if entry.count]
    declared_values = {entry.value for entry in declared}
    entries = [entry for entry in entries if entry.value not in declared_values]
    return Tally(
        answers=[entry for entry in entries if entry not in non_answers],
        non_answers=declared + [entry for entry in entries if entry in non_answers and entry.count],
        n_unlisted=n_unlisted,
    )


def codes_far_above(entries: list[Entry]) -> set[float]:
    """Codes such as 77, 88 and 99, where they stand well apart from all the others."""
    codes = sorted({entry.code for entry in entries if entry.has_code})
    n_ordinary = len(codes)
    while n_ordinary and _HIGH_CODE.fullmatch(spelt(codes[n_ordinary - 1])):
        n_ordinary -= 1
    for first in range(max(n_ordinary, 1), len(codes)):
        if codes[first - 1] < _SHARE_BELOW_A_CODE * codes[first]:
            return set(codes[first:])
    return set()


def _counts(column: Column) -> tuple[dict[Any, int], int]:
    """How many rows hold each value that is examined, and how many values are not."""
    index, values = column.distinct
    counts = np.bincount(index, minlength=len(values))[:-1]  # the last value stands for the empty cells
    examined = np.arange(len(counts))
    if len(counts) > _MOST_EXAMINED and column.is_numeric:
        order = np.argsort(values[:-1])
        examined = np.concatenate([order[: _MOST_EXAMINED // 2], order[-_MOST_EXAMINED // 2 :]])
    elif len(counts) > _MOST_EXAMINED:
        examined = np.argsort(-counts, kind="stable")[:_MOST_EXAMINED]
    return {values[n]: int(counts[n]) for n in examined}, len(counts) - len(examined)


def _entries(column: Column, counts: dict[Any, int]) -> list[Entry]:
    """Values that differ only in how they are written, as 7 and 7.0 or "Yes" and "yes" do, are one."""
    counts = counts | {code: 0 for code in column.value_labels if code not in counts}
    values = [value for value in counts if not is_blank(fold(value)) or (column.na_is_label and value == NA)]
    values.sort(key=lambda value: -counts[value])  # so that the commonest spelling stands for the others
    try:
        numbers = column.parse(values)
    except InputError:  # its decimal marks are in doubt, which matters only to someone who uses it
        numbers = np.array([to_number(fold(value)) for value in values])

    entries: dict[tuple[str, str], Entry] = {}
    for value, number in zip(values, numbers, strict=True):
        entry = _entry(value, float(number), column.value_labels.get(value), counts[value])
        key = (fold(entry.value), fold(entry.words))
        if key in entries:
            entry = replace(entries[key], count=entries[key].count + entry.count)
        entries[key] = entry
    return sorted(entries.values(), key=_rank)


def _entry(value: Any, number: float, label: str | None, count: int) -> Entry:
    text = " ".join(plain_spelling(str(value)).split())
    code = number
    if math.isnan(number) and label is None:
        code, _ = code_and_words(text)
    words = words_of(text if label is None else label)
    if label is None and not math.isnan(number):
        words = ""
    if not math.isfinite(code):
        return Entry(text, math.nan, words, count)
    return Entry(int(code) if code.is_integer() else code, code, words, count)


def _rank(entry: Entry) -> tuple[float, int]:
    return (entry.code if entry.has_code else math.inf), -entry.count


def _negative_codes(entries: list[Entry], candidates: list[Entry]) -> set[float]:
    """Of the `candidates`, those such as −8 and −9 that are not the lower half of a scale round 0."""
    far_above = codes_far_above(candidates)
    codes = {entry.code for entry in candidates if entry.has_code} - far_above
    highest = max(codes, default=0)
    lowest_of_run = 0
    while lowest_of_run - 1 in codes:
        lowest_of_run -= 1
    # A sample may lack the lowest points of such a scale, but then it has 0.
    is_lower_half = -lowest_of_run >= highest or (0 in codes and -lowest_of_run >= max(2, highest / 2))
    negative = {code for code in codes if code < (lowest_of_run if is_lower_half else 0)}

    if not negative or min(negative) == -highest:
        return set()
    if not all(_NEGATIVE_CODE.fullmatch(spelt(code)) for code in negative):
        return set()
    if any(abs(code) < 1 and code for code in codes) and negative == {-1}:  # the end of a score from −1 to 1
        return set()
    # A lone −4 is no usual code, unless it stands among others that are.
    has_usual_code = any(entry.code <= -7 or entry.code == -1 for entry in entries)
    return negative if has_usual_code else set()


def _codes_after_a_gap(entries: list[Entry]) -> set[float]:
    """8 and 9, and a 7 beside them, where the answers stop before them although many people answered."""
    given = {entry.code for entry in entries if entry.code >= 0} - codes_far_above(entries)
    if not given or sum(entry.count for entry in entries) < FEWEST_FOR_A_GAP * len(given):
        return set()
    for codes in ({7.0, 8.0, 9.0}, {8.0, 9.0}, {9.0}):
        others = given - codes
        has_gap = bool(others) and max(others) + 1 < min(given & codes, default=0)
        if has_gap and given & {8.0, 9.0}:
            return given & codes
    return set()
