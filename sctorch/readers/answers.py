"""From the answers to one survey item to opinions between −1 and +1."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from sctorch.errors import warn
from sctorch.readers.cells import Column, fold, is_blank, is_number, to_number
from sctorch.readers.scales import Answer, Scale

# "7. Strong Republican", "(7) Strong", "7 - Strong" and "Strong (7)", but not "18-24" or "89 or older".
_CODE_FIRST = re.compile(r"[(\[]?(?P<code>[+-]?\d+) ?(?:[.):=\]] |[.):=\]-] ?(?=[^\W\d]))(?P<words>.+)")
_CODE_LAST = re.compile(r"(?P<words>.+?) ?\((?P<code>[+-]?\d+)\)")

# A long list of answers is shown by its two ends. Codes such as 99, for a refusal, stand at the last.
_FIRST_SHOWN = 10
_LAST_SHOWN = 4


def opinions(column: Column, scale: Scale, missing: frozenset[Answer]) -> np.ndarray:
    """An opinion for each row, NaN where the answer is empty, off the scale or in `missing`."""
    if scale.ends:
        _warn_of_shifted_codes(column, scale)
    scale = _with_coded_ends(scale, column)
    if column.is_numeric and not column.value_labels and not scale.has_words:
        return _opinions_of_codes(column, scale, missing)
    return _opinions_of_texts(column, scale, missing)


def _opinions_of_numbers(numbers: np.ndarray, scale: Scale, missing: frozenset[Answer]) -> np.ndarray:
    found = scale.opinions_of(numbers)
    missing_codes = [code for code in missing if isinstance(code, float)]
    if missing_codes:
        found = np.where(np.isin(numbers, missing_codes), np.nan, found)
    return found


def _opinions_of_codes(column: Column, scale: Scale, missing: frozenset[Answer]) -> np.ndarray:
    """The quick way, for a column and a scale without any words."""
    codes = column.cells.to_numpy()
    if codes.dtype == np.int64 and len(codes):
        lowest = int(codes.min())
        span = int(codes.max()) - lowest
        if span < len(codes):  # it is less work to place each possible code once, and look the rows up
            possible_codes = lowest + np.arange(span + 1.0)
            return _opinions_of_numbers(possible_codes, scale, missing).take(codes - lowest)
    return _opinions_of_numbers(column.numbers(), scale, missing)


def _opinions_of_texts(column: Column, scale: Scale, missing: frozenset[Answer]) -> np.ndarray:
    """The general way. Each distinct answer is read as a number, and again if words may bear on it."""
    index, values = column.distinct
    numbers = column.parse(values)
    found = _opinions_of_numbers(numbers, scale, missing)

    counts = np.bincount(index, minlength=len(values))
    is_labelled = np.array([value in column.value_labels for value in values])
    expects_words = scale.has_words
    unknown: Counter[str] = Counter()
    for n in np.flatnonzero(np.isnan(numbers) | is_labelled | expects_words):
        shown = column.value_labels.get(values[n], str(values[n]).strip())
        text = fold(shown)
        code, words = _code_and_words(text)
        is_stored_as_number = not math.isnan(numbers[n])
        if is_stored_as_number:  # which counts for more than a code in its label
            code = numbers[n]
        spellings = (text, words, words.rstrip("."), code, fold(values[n]))
        points = [spelling for spelling in spellings if spelling in scale.points]

        if missing.intersection(spellings):
            found[n] = np.nan
        elif points:
            found[n] = scale.opinion_of_point(points[0])
        elif scale.ends and not math.isnan(code):
            found[n] = scale.opinion_of(code)
        elif not is_blank(text) and (expects_words or not is_stored_as_number):
            unknown[shown] += counts[n]

    if unknown and not np.isnan(found).all():  # if no answer is usable, an error will list them all
        warn(
            f"Column {column.name!r} has answers that are not on its scale, and count as missing: "
            f"{_listing(unknown.most_common())}. Add them to the scale, or list them in missing."
        )
    return found.take(index)


def _with_coded_ends(scale: Scale, column: Column) -> Scale:
    """Two value labels stand for their codes where, as on many 0–10 items, only the ends have words."""
    if len(scale.points) != 2:
        return scale
    worded_codes = {
        float(code): fold(label)
        for code, label in column.value_labels.items()
        if not isinstance(code, str) and not is_number(fold(label).rstrip("."))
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
    return Scale(tuple(ends))


def _is_label_for(point: Answer, label: str) -> bool:
    _, words = _code_and_words(label)
    return point in (label, words)


def _warn_of_shifted_codes(column: Column, scale: Scale) -> None:
    """Survey tools often store the answers 0 to 10 as the codes 1 to 11."""
    for code, label in column.value_labels.items():
        number = to_number(fold(label))
        if isinstance(code, str) or number == code:
            continue
        is_on_scale = not math.isnan(scale.opinion_of(number))
        if is_on_scale:
            warn(
                f"In column {column.name!r}, the code {code:g} is labelled {label!r}. A scale of numbers "
                "means the codes, not the labels, so check that you gave the codes of its ends."
            )
            return


def describe_answers(column: Column) -> str:
    """The values and labels in a column, with their counts, for a user who must choose its scale."""
    index, values = column.distinct
    numbers = column.parse(values)
    counts: Counter[tuple[float, str]] = Counter()
    # If no cell is empty, the last value has no count, and is left out.
    for value, number, count in zip(values, numbers, np.bincount(index), strict=False):
        label = column.value_labels.get(value)
        if label:
            code = number
            text = _label_with_code(label, value, number)
        elif not math.isnan(number):
            code = number
            text = f"{number:g}"
        elif not is_blank(fold(value)):
            code, _ = _code_and_words(fold(value))
            text = str(value).strip()
        else:
            continue
        rank = math.inf if math.isnan(code) else code  # answers without a code come last
        counts[rank, text] += count
    listing = _listing([(text, count) for (_, text), count in sorted(counts.items())])
    return f"Column {column.name!r} holds {listing or 'nothing'}."


def _label_with_code(label: str, value: Any, number: float) -> str:
    """A value label as `1. Agree`, unless it shows its code already."""
    code_in_label, _ = _code_and_words(fold(label))
    if number in (code_in_label, to_number(label)):
        return label
    if math.isnan(number):
        return f"{value!s}. {label}"
    return f"{number:g}. {label}"


def _code_and_words(text: str) -> tuple[float, str]:
    """The code (NaN if there is none) and the words of a folded answer."""
    match = _CODE_FIRST.fullmatch(text) or _CODE_LAST.fullmatch(text)
    if match is None:
        return math.nan, text
    return float(match["code"]), match["words"]


def _listing(counts: list[tuple[str, int]]) -> str:
    """Answers with their counts, as in `1 (×2), 'Refused' (×1)`."""
    entries = []
    for text, count in counts:
        shown = text if is_number(text) else repr(text[:60])
        entries.append(f"{shown} (×{count})")
    n_hidden = len(entries) - _FIRST_SHOWN - _LAST_SHOWN
    if n_hidden > 1:
        entries[_FIRST_SHOWN:-_LAST_SHOWN] = [f"… {n_hidden} more …"]
    return ", ".join(entries)
