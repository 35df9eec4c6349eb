"""From the answers to one survey item to opinions between −1 and +1."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sctorch.errors import InputError, warn
from sctorch.readers.cells import Column, fold, is_blank, to_number

# "7. Strong Republican", "(7) Strong", "7 - Strong" and "Strong (7)", but not "18-24" or "89 or older".
_CODE_FIRST = re.compile(r"[(\[]?(?P<code>[+-]?\d+) ?(?:[.):=\]] |[.):=\]-] ?(?=[^\W\d]))(?P<words>.+)")
_CODE_LAST = re.compile(r"(?P<words>.+?) ?\((?P<code>[+-]?\d+)\)")
_ROUNDING = 1e-12
_MOST_SHOWN = 15

Key = float | str


def key(value: object) -> Key:
    """The form in which an answer that the user lists is compared: a number, or folded words."""
    text = fold(value)
    number = to_number(text)
    return text if math.isnan(number) else number


@dataclass(frozen=True)
class Scale:
    """An item's two ends, or all its answers in order. The first is −1 and the last is +1."""

    points: tuple[Key, ...]

    @classmethod
    def parse(cls, argument: str, given: Iterable[object]) -> "Scale":
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str | set) else []
        points = tuple(key(point) for point in listed)
        unusable = {"", "nan", "inf", "-inf"} & set(points) or any(point is None for point in listed)
        if len(points) < 2 or len(set(points)) < len(points) or unusable:
            raise InputError(
                f"{argument}={given!r} is not a scale. Give its two different ends, as in [1,7], "
                "or each answer once and in order, as in [Disagree,Neutral,Agree]."
            )
        return cls(points)

    @property
    def ends(self) -> tuple[float, float] | None:
        """The two ends, if every number between them is an answer."""
        first, last = self.points[0], self.points[-1]
        if len(self.points) == 2 and isinstance(first, float) and isinstance(last, float):
            return first, last
        return None

    def place(self, numbers: np.ndarray) -> np.ndarray:
        """The opinions that numbers stand for, NaN off the scale."""
        if self.ends is None:
            result = np.full(len(numbers), np.nan)
            for point in self.points:
                if isinstance(point, float):
                    result[numbers == point] = self.place_listed(point)
            return result
        first, last = self.ends
        result = numbers * 2.0
        result -= first + last
        result /= last - first
        size = np.abs(result)
        np.putmask(result, size < _ROUNDING, 0.0)  # The midpoint is exact, and never −0.
        np.putmask(result, size > 1 + _ROUNDING, np.nan)
        return result.clip(-1, 1, out=result)

    def place_listed(self, point: Key) -> float:
        steps = len(self.points) - 1
        return (2 * self.points.index(point) - steps) / steps


def opinions(column: Column, scale: Scale, missing: frozenset[Key]) -> np.ndarray:
    """An opinion for each row, NaN where the answer is empty, off the scale or in `missing`."""
    missing_codes = [code for code in missing if isinstance(code, float)]
    if scale.ends:
        _warn_of_shifted_codes(column, scale)
    scale = _with_coded_ends(scale, column)
    in_words = any(isinstance(point, str) for point in scale.points)

    def place(numbers: np.ndarray) -> np.ndarray:
        result = scale.place(numbers)
        return np.where(np.isin(numbers, missing_codes), np.nan, result) if missing_codes else result

    if column.is_numeric and not column.value_labels and not in_words:
        codes = column.cells.to_numpy()
        if codes.dtype == np.int64 and len(codes):
            low, high = int(codes.min()), int(codes.max())
            if high - low < len(codes):  # Each code is placed once.
                return place(low + np.arange(high - low + 1.0)).take(codes - low)
        return place(column.numbers())
    index, values = column.distinct()
    numbers = column.parse(values)
    result = place(numbers)
    counts = np.bincount(index, minlength=len(values))
    strangers: Counter[str] = Counter()
    labelled = np.array([value in column.value_labels for value in values])
    for n in np.flatnonzero(np.isnan(numbers) | labelled | in_words):
        shown = column.value_labels.get(values[n], str(values[n]).strip())
        text = fold(shown)
        code, words = _split(text)
        if not math.isnan(numbers[n]):
            code = numbers[n]
        forms = (text, words, words.rstrip("."), code, fold(values[n]))
        if missing.intersection(forms):
            result[n] = np.nan
        elif listed := [form for form in forms if form in scale.points]:
            result[n] = scale.place_listed(listed[0])
        elif scale.ends and not math.isnan(code):
            result[n] = scale.place(np.array([code]))[0]
        elif not is_blank(text) and (in_words or math.isnan(numbers[n])):
            strangers[shown] += counts[n]
    if strangers and not np.isnan(result).all():
        warn(
            f"Column {column.name!r} has answers that are not on its scale, and count as missing: "
            f"{_listing(strangers.most_common())}. Add them to the scale, or list them in missing."
        )
    return result.take(index)


def _with_coded_ends(scale: Scale, column: Column) -> Scale:
    """Two value labels stand for their codes where, as on many 0–10 items, only the ends have words."""
    words = {
        float(code): fold(label)
        for code, label in column.value_labels.items()
        if not isinstance(code, str) and not _is_number(fold(label).rstrip("."))
    }
    codes = [
        [code for code, text in words.items() if point in (text, _split(text)[1])] for point in scale.points
    ]
    if [len(found) for found in codes] != [1, 1]:
        return scale
    (first,), (last,) = codes
    between = [code for code in words if min(first, last) < code < max(first, last)]
    return scale if between or abs(first - last) <= 1 else Scale((first, last))


def _warn_of_shifted_codes(column: Column, scale: Scale) -> None:
    """Survey tools often store the answers 0 to 10 as the codes 1 to 11."""
    for code, label in column.value_labels.items():
        number = to_number(fold(label))
        if not isinstance(code, str) and number != code and not np.isnan(scale.place(np.array([number]))[0]):
            warn(
                f"In column {column.name!r}, the code {code:g} is labelled {label!r}. A scale of numbers "
                "means the codes, not the labels, so check that you gave the codes of its ends."
            )
            return


def describe(column: Column) -> str:
    """The values and labels in a column, with their counts, for a user who must choose its scale."""
    index, values = column.distinct()
    counts: Counter[tuple[float, str]] = Counter()
    for value, number, count in zip(values, column.parse(values), np.bincount(index), strict=False):
        if label := column.value_labels.get(value):
            stored = str(value) if math.isnan(number) else f"{number:g}"
            coded = number in (_split(fold(label))[0], to_number(label))
            counts[math.inf if math.isnan(number) else number, label if coded else f"{stored}. {label}"] += (
                count
            )
        elif not math.isnan(number):
            counts[number, f"{number:g}"] += count
        elif not is_blank(fold(value)):
            code = _split(fold(value))[0]
            counts[math.inf if math.isnan(code) else code, str(value).strip()] += count
    listing = _listing([(text, count) for (_, text), count in sorted(counts.items())])
    return f"Column {column.name!r} holds {listing or 'nothing'}."


def _split(text: str) -> tuple[float, str]:
    """The code (NaN if there is none) and the words of an answer."""
    match = _CODE_FIRST.fullmatch(text) or _CODE_LAST.fullmatch(text)
    return (float(match["code"]), match["words"]) if match else (math.nan, text)


def _listing(counts: list[tuple[str, int]]) -> str:
    shown = [f"{text if _is_number(text) else repr(text[:60])} (×{count})" for text, count in counts]
    if len(shown) > _MOST_SHOWN:
        shown[10:-4] = [f"… {len(shown) - 14} more …"]
    return ", ".join(shown)


def _is_number(text: str) -> bool:
    return not math.isnan(to_number(text))
