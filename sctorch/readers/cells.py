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

from sctorch.core.spelling import differing_by_case, plain_spelling
from sctorch.errors import InputError, warn

NA = "NA"  # the one way to write "no value" that is also a common label
_BLANKS = frozenset(["", ".", "-", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "#null!", "\\n"])
# Dashes and curly quotes become plain ones.
_TYPOGRAPHY = str.maketrans("−–—‐‑‘’“”", "-----''\"\"")
_NAME_OF_ID = re.compile(
    r"(^|[\W_])(id|idno|caseid|respid|responseid|respondentid|userid|identifier|identification)($|[\W_])"
    r"|^(n|no|nr|num|number|row|index|case|person|subject|participant|respondent|node)$"
)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
# A leading zero, as in a postcode, makes a name. So do more digits than 64 bits hold.
_INTEGER = re.compile(r"-?(0|[1-9]\d{0,17})(\.0*)?")
# As R writes 100000, and numpy.savetxt every number. Below 10¹⁵, a float holds each whole one exactly.
_SCIENTIFIC = re.compile(r"\d(\.\d+)?e\+(0\d|1[0-4])")
_DIGITS_AND_MARKS = re.compile(r"[+-]?[\d.,' ]*\d(e[+-]?\d+)?")
# By decimal mark, a number with separators between its thousands: 1,234.5 or 1'234, and 1.234,5 or 1 234.
_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


def fold(value: object) -> str:
    """Text in the form in which it is compared: without case, padding or typography."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", plain_spelling(text)).translate(_TYPOGRAPHY)
    return " ".join(text.casefold().split())


def is_blank(text: str) -> bool:
    """Whether folded text is one of the usual ways to write "no value"."""
    return text in _BLANKS


def is_name_of_id(name: str) -> bool:
    """Whether a column's name, or its title, says that it tells rows apart."""
    return _NAME_OF_ID.search(fold(name)) is not None


def to_number(text: str, decimal: str = ".") -> float:
    """The number that folded text spells with this decimal mark, or NaN."""
    if _WITH_THOUSANDS[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    text = text.replace(decimal, ".")
    if not _NUMBER.fullmatch(text):  # float() would also take "inf" and "1_000"
        return math.nan
    return float(text)


def _written_out(text: str) -> str:
    """1e+05 as 100000.0, and any other text as it is."""
    return str(float(text)) if _SCIENTIFIC.fullmatch(text) else text


def is_number(text: str, decimal: str = ".") -> bool:
    """Whether folded text spells a number with this decimal mark."""
    return not math.isnan(to_number(text, decimal))


@dataclass(frozen=True)
class Column:
    """One named column of a table.

    Attributes:
        name: The name by which it was asked for.
        cells: One for each row, as the file's parser gave them.
        decimal: The decimal mark that its file suggests, for cells that could have either.
        value_labels: The words that an SPSS or Stata file attaches to each code.
        title: The question, where the file has it.
        declared_missing: The code in each row that the file declares missing, and NA in the others. There,
            `cells` is empty. A code is a number or a text in SPSS, and ".a" or ".A" in Stata or SAS. Its
            label is in `value_labels`. None if no row holds such a code.
        na_is_label: Whether the text NA is a label here, such as Namibia's. None if the file gives no sign,
            and it then counts as empty.
    """

    name: str
    cells: pd.Series
    decimal: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    title: str = ""
    declared_missing: pd.Series | None = None
    na_is_label: bool | None = None

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "iuf"

    @cached_property
    def distinct(self) -> tuple[np.ndarray, list[Any]]:
        """(index, values), where row n holds values[index[n]], so that each value is parsed once.

        The last value is always "", and stands for the empty cells, if there are any.
        """
        try:
            index, values = pd.factorize(self.cells)
        except TypeError:
            raise InputError(f"Column {self.name!r} holds lists or records, not single values.") from None
        np.putmask(index, index < 0, len(values))  # pandas gives an empty cell the index −1
        return index, [*values.tolist(), ""]

    def parse(self, values: list[Any]) -> np.ndarray:
        """The numbers that these values of the column spell, with NaN for the rest."""
        texts = [fold(value) for value in values]
        written = [text for value, text in zip(values, texts, strict=True) if isinstance(value, str)]
        decimal = self._decimal_mark(written)
        # A value that is a number already is spelt by Python, with a point, whatever the text around it has.
        marks = [decimal if isinstance(value, str) else "." for value in values]
        return np.array([to_number(text, mark) for text, mark in zip(texts, marks, strict=True)])

    def numbers(self) -> np.ndarray:
        """A number for each row, NaN where it is blank. Any other text is an error."""
        if self.is_numeric:
            return self.cells.to_numpy(dtype=float, na_value=np.nan)
        index, values = self.distinct
        numbers = self.parse(values)
        for n in np.flatnonzero(np.isnan(numbers)):
            if not is_blank(fold(values[n])):
                first_row = np.argmax(index == n)
                raise InputError(
                    f"Column {self.name!r} must hold numbers, but data row {first_row + 1} holds "
                    f"{values[n]!r:.60}. Correct that cell, empty it, or name another column."
                )
        return numbers[index]

    def blank(self) -> np.ndarray:
        """Whether each row's cell is empty."""
        if self.is_numeric:
            return self.cells.isna().to_numpy()
        index, values = self.distinct
        # This is quicker than `fold`, and a column of ids has as many values as rows.
        texts = _plain_texts(values)
        blank = np.array([text.lower() in _BLANKS for text in texts])
        if self.na_is_label:
            blank &= np.array([text != NA for text in texts])
        return blank[index]

    def labels(self, rows: np.ndarray) -> np.ndarray:
        """The labels in these rows, none blank. They are numbers if all are, so that 2 sorts before 10."""
        index, values = self._distinct_in(rows)
        return self._as_labels(values)[index]

    def groups(self, rows: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """(index, sorted names) of the groups in these rows. A value label, if there is one, is the name."""
        index, values = self._distinct_in(rows)
        labels = self._as_labels(values)
        if any(value in self.value_labels for value in values):
            labels = self._in_words(values, codes=labels)
        names, group_of_value = np.unique(labels, return_inverse=True)
        alike = differing_by_case(names)
        if alike:
            warn(
                f"Column {self.name!r} holds both {alike[0]!r} and {alike[1]!r}, which differ only in case, "
                "and were kept apart. If they are the same, spell them alike or merge them."
            )
        return group_of_value.take(index), names.tolist()

    def _distinct_in(self, rows: np.ndarray) -> tuple[np.ndarray, list[Any]]:
        """As `distinct`, for these rows alone."""
        index, values = self.distinct
        index = index[rows]
        is_used = np.bincount(index, minlength=len(values)) > 0
        place_among_used = is_used.cumsum() - 1
        used = [values[n] for n in np.flatnonzero(is_used).tolist()]
        return place_among_used.take(index), used

    def _as_labels(self, values: list[Any]) -> np.ndarray:
        texts = _plain_texts(values)
        whole = list(map(_written_out, texts)) if "e+" in "".join(texts) else texts
        if all(map(_INTEGER.fullmatch, whole)):
            return np.array([int(text.partition(".")[0]) for text in whole])  # a float would round a long id
        return np.array(texts, dtype=float if self.is_numeric else object)

    def _in_words(self, values: list[Any], codes: np.ndarray) -> np.ndarray:
        """Each value's label, or its code if it has none. Two codes with one label stay apart."""
        texts = [self.value_labels.get(value, str(code)) for value, code in zip(values, codes, strict=True)]
        uses = Counter(texts)
        for n, text in enumerate(texts):
            if uses[text] > 1:
                texts[n] = f"{text} ({codes[n]})"
        return np.array(texts, dtype=object)

    def _decimal_mark(self, texts: list[str]) -> str:
        """The column's decimal mark. Only a cell such as 0,5 or 1,234.5 proves it: 1,234 could be either."""
        proofs: dict[str, str] = {}  # for each mark, the first cell that proves it
        doubtful = None
        for text in texts:
            has_mark = "," in text or "." in text
            if not (has_mark and _DIGITS_AND_MARKS.fullmatch(text)):
                continue
            last_mark = text[max(text.rfind(","), text.rfind("."))]
            other_mark = _OTHER_MARK[last_mark]
            may_mark_thousands = _WITH_THOUSANDS[other_mark].fullmatch(text)
            if not may_mark_thousands:
                if is_number(text, last_mark):
                    proofs.setdefault(last_mark, text)
            elif text.count(last_mark) > 1:  # as in 1,234,567
                proofs.setdefault(other_mark, text)
            elif last_mark == ",":  # 1.234 has a decimal point, unless another cell proves otherwise
                doubtful = text

        if len(proofs) == 2:
            raise InputError(
                f"Column {self.name!r} mixes decimal marks, as in {proofs['.']!r} and {proofs[',']!r}. "
                "Use one of them throughout."
            )
        if proofs:
            return next(iter(proofs))
        if doubtful is None:
            return "."
        if self.decimal is None:
            raise InputError(
                f"In column {self.name!r}, the comma in {doubtful!r} could mark decimals or thousands. "
                "Save the column with decimal points and without thousands separators."
            )
        return self.decimal


def _plain_texts(values: list[Any]) -> list[str]:
    """Each value as it is compared among ids and labels."""
    texts = [str(value).strip() for value in values]
    if all(map(str.isascii, texts)):  # which spares a call for each of a million ids
        return texts
    return [plain_spelling(text) for text in texts]
