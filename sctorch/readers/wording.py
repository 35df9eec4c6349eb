"""Answers that hold both a code and words, and lists of answers in messages."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sctorch.core.spelling import plain_spelling
from sctorch.readers.cells import Column, fold, is_blank, is_number, to_number

# "7. Strong Republican", "(7) Strong", "7 - Strong" and "Strong (7)", but not "18-24" or "89 or older".
_CODE_FIRST = re.compile(r"[(\[]?(?P<code>[+-]?\d+) ?(?:[.):=\]] |[.):=\]–—-] ?(?=[^\W\d]))(?P<words>.+)")
_CODE_LAST = re.compile(r"(?P<words>.+?) ?\((?P<code>[+-]?\d+)\)")

# A long list of answers is shown by its two ends. Codes such as 99, for a refusal, stand at the last.
_FIRST_SHOWN = 10
_LAST_SHOWN = 4
_LONGEST_SHOWN = 60  # characters of one answer
MOST_DESCRIBED = 6  # columns in one message


def code_and_words(text: str) -> tuple[float, str]:
    """The code (NaN if there is none) and the words of an answer whose spaces are single."""
    match = _CODE_FIRST.fullmatch(text) or _CODE_LAST.fullmatch(text)
    if match is None:
        return math.nan, text
    return float(match["code"]), match["words"]


def words_of(label: object) -> str:
    """A label as it is written, without its code. One that is only a number has no words."""
    _, words = code_and_words(" ".join(plain_spelling(str(label)).split()))
    return "" if is_number(fold(words).rstrip(".")) else words


def spelt(code: object) -> str:
    """A code as a file shows it: 7 and not 7.0, and with all its digits."""
    return f"{code:.15g}" if isinstance(code, float) else str(code).strip()


def typed(values: Iterable[object]) -> str:
    """A list as both Python and the command line take it."""
    return f"[{','.join(repr(each) if isinstance(each, str) else spelt(each) for each in values)}]"


def describe_answers(column: Column) -> str:
    """The values and labels in a column, with their counts, for a user who must choose among them."""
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
            code, _ = code_and_words(fold(value))
            text = str(value).strip()
        else:
            continue
        rank = math.inf if math.isnan(code) else code  # answers without a code come last
        counts[rank, text] += count
    found = listing([(text, count) for (_, text), count in sorted(counts.items())])
    return f"Column {column.name!r} holds {found or 'nothing'}."


def describe_columns(columns: Sequence[Column]) -> str:
    """The same for the first few of these, on a line each."""
    lines = [describe_answers(column) for column in columns[:MOST_DESCRIBED]]
    if len(columns) > MOST_DESCRIBED:
        lines.append(f"The codebook shows the other {len(columns) - MOST_DESCRIBED}.")
    return "\n".join(lines)


def _label_with_code(label: str, value: Any, number: float) -> str:
    """A value label as `1. Agree`, unless it shows its code already."""
    code_in_label, _ = code_and_words(fold(label))
    if number in (code_in_label, to_number(label)):
        return label
    if math.isnan(number):
        return f"{value!s}. {label}"
    return f"{number:g}. {label}"


def listing(counts: list[tuple[str, int]]) -> str:
    """Answers with their counts, as in `1 (×2), 'Refused' (×1)`."""
    entries = []
    for text, count in counts:
        shown = text if is_number(text) else repr(text[:_LONGEST_SHOWN])
        entries.append(f"{shown} (×{count})")
    n_hidden = len(entries) - _FIRST_SHOWN - _LAST_SHOWN
    if n_hidden > 1:
        entries[_FIRST_SHOWN:-_LAST_SHOWN] = [f"… {n_hidden} more …"]
    return ", ".join(entries)
