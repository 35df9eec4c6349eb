"""What the cells of a table mean: blanks, numbers and labels, however they are spelt."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sctorch.errors import InputError

_BLANKS = frozenset(["", ".", "-", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "#null!", "\\n"])
_TYPOGRAPHY = str.maketrans("−–—‐‑‘’“”", "-----''\"\"", "\u200b\ufeff")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
# A leading zero, as in a postcode, makes a name. So do more digits than 64 bits hold.
_INTEGER = re.compile(r"-?(0|[1-9]\d{0,17})(\.0*)?")
_DIGITS_AND_MARKS = re.compile(r"[+-]?[\d.,' ]*\d(e[+-]?\d+)?")
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+([{mark}]\d*)?")
    for mark, marks in ((".", ",' "), (",", ".' "))
}


def fold(value: object) -> str:
    """Text in the form in which it is compared: without case, padding or typography."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return " ".join(text.casefold().split())


def is_blank(text: str) -> bool:
    """Whether folded text is one of the usual ways to write "no value"."""
    return text in _BLANKS


def to_number(text: str, decimal: str = ".") -> float:
    """The number that folded text spells with this decimal mark, or NaN."""
    if _THOUSANDS[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) else math.nan


@dataclass(frozen=True)
class Column:
    """One named column. `decimal` is the mark that its file suggests, for cells that could be either."""

    name: str
    cells: pd.Series
    decimal: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    title: str = ""  # the question, where the file has it

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "iuf"

    def distinct(self) -> tuple[np.ndarray, list[Any]]:
        """(index, values), where row n holds values[index[n]], so that each value is parsed once."""
        return self._distinct

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, list[Any]]:
        try:
            index, values = pd.factorize(self.cells)
        except TypeError:
            raise InputError(f"Column {self.name!r} holds lists or records, not single values.") from None
        np.putmask(index, index < 0, len(values))
        return index, [*values.tolist(), ""]

    def parse(self, values: list[Any]) -> np.ndarray:
        """The numbers that these values of the column spell, with NaN for the rest."""
        texts = [fold(value) for value in values]
        typed = [isinstance(value, str) for value in values]
        decimal = self._decimal_mark([text for text, keep in zip(texts, typed, strict=True) if keep])
        marks = [decimal if keep else "." for keep in typed]
        return np.array([to_number(text, mark) for text, mark in zip(texts, marks, strict=True)])

    def numbers(self) -> np.ndarray:
        """A number for each row, NaN where it is blank. Any other text is an error."""
        if self.is_numeric:
            return self.cells.to_numpy(dtype=float, na_value=np.nan)
        index, values = self.distinct()
        numbers = self.parse(values)
        for n in np.flatnonzero(np.isnan(numbers)):
            if not is_blank(fold(values[n])):
                raise InputError(
                    f"Column {self.name!r} must hold numbers, but data row {np.argmax(index == n) + 1} holds "
                    f"{values[n]!r:.60}. Correct that cell, empty it, or name another column."
                )
        return numbers[index]

    def blank(self) -> np.ndarray:
        """Whether each row's cell is empty."""
        if self.is_numeric:
            return self.cells.isna().to_numpy()
        index, values = self.distinct()
        return np.array([is_blank(str(value).strip().lower()) for value in values])[index]

    def labels(self, rows: np.ndarray) -> np.ndarray:
        """The labels in these rows, none blank. They are numbers if all are, so that 2 sorts before 10."""
        index, values = self._distinct_in(rows)
        return self._as_labels(values)[index]

    def groups(self, rows: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """(index, sorted names) of the groups in these rows. A value label, if there is one, is the name."""
        index, values = self._distinct_in(rows)
        labels = self._as_labels(values)
        if any(value in self.value_labels for value in values):
            texts = [self.value_labels.get(v, str(code)) for v, code in zip(values, labels, strict=True)]
            uses = Counter(texts)  # Two codes with one label are still two groups.
            texts = [t if uses[t] == 1 else f"{t} ({code})" for t, code in zip(texts, labels, strict=True)]
            labels = np.array(texts, dtype=object)
        names, order = np.unique(labels, return_inverse=True)
        return order.take(index), names.tolist()

    def _distinct_in(self, rows: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        index, values = self.distinct()
        index = index[rows]
        used = np.bincount(index, minlength=len(values)) > 0
        return (used.cumsum() - 1).take(index), [values[n] for n in np.flatnonzero(used).tolist()]

    def _as_labels(self, values: list[Any]) -> np.ndarray:
        texts = [str(value).strip() for value in values]
        if all(map(_INTEGER.fullmatch, texts)):
            return np.array([int(text.partition(".")[0]) for text in texts])
        return np.array(texts, dtype=float if self.is_numeric else object)

    def _decimal_mark(self, texts: list[str]) -> str:
        """The column's decimal mark. Only a cell such as 0,5 or 1,234.5 proves it: 1,234 could be either."""
        proofs: dict[str, str] = {}
        doubtful = None
        for text in texts:
            if ("," in text or "." in text) and _DIGITS_AND_MARKS.fullmatch(text):
                mark = text[max(text.rfind(","), text.rfind("."))]
                other = "." if mark == "," else ","
                if not _THOUSANDS[other].fullmatch(text):
                    if not math.isnan(to_number(text, mark)):
                        proofs.setdefault(mark, text)
                elif text.count(mark) > 1:
                    proofs.setdefault(other, text)
                elif mark == ",":
                    doubtful = text
        if len(proofs) == 2:
            raise InputError(
                f"Column {self.name!r} mixes decimal marks, as in {proofs['.']!r} and {proofs[',']!r}. "
                "Use one of them throughout."
            )
        if proofs:
            return next(iter(proofs))
        if doubtful and self.decimal is None:
            raise InputError(
                f"In column {self.name!r}, the comma in {doubtful!r} could mark decimals or thousands. "
                "Save the column with decimal points and without thousands separators."
            )
        return self.decimal if doubtful and self.decimal else "."
