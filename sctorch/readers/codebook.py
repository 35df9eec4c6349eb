"""A table's columns at a glance, for someone who must choose among them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import pandas as pd

from sctorch.errors import InputError, quiet
from sctorch.readers.cells import Column, fold
from sctorch.readers.files import TooLargeError
from sctorch.readers.suggested_scale import left_out, place_on, suggested_scale
from sctorch.readers.tables.na_label import with_na_settled
from sctorch.readers.tables.table import Source, Table, open_table
from sctorch.readers.tally import Entry, Tally, tally

_MOST_LISTED = 20  # a column with more values is summed up
_COMMONEST_SHOWN = 3
_LONGEST_SHOWN = 100  # characters of one value
# Of a wider table, a search reads only the columns whose names or labels match.
_MOST_COLUMNS_READ_WHOLE = 1000
_SYNONYMS = {"sex": "gender", "gender": "sex"}  # surveys use either, and never both


class _Match(IntEnum):
    """Where a search was found, the best first."""

    WHOLE_NAME_OR_LABEL = 0
    START_OF_A_WORD = 1
    WITHIN_A_WORD = 2
    VALUE_LABEL = 3


@dataclass(frozen=True)
class _Row:
    """One column's entry."""

    name: str
    label: str
    values: str
    missing: dict[Any, str]
    scale: list[Any] | None
    value_labels: list[str]


def codebook(
    path: Source, search: str | None = None, *, sheet: str | int | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """What each column of a survey holds, with a scale to check. `read_survey` never applies it unasked.

    Args:
        path: A file of any format that `read_survey` reads, a pandas DataFrame or a NetworkX graph.
        search: Plain text to find in names and labels, and then in the words of the answers, whatever the
            case and accents. The best matches come first, and columns that nobody answered come last.
        sheet: An Excel sheet's name, or its place counted from 0. By default, the one with the most columns.
        encoding: That of a text, SPSS, Stata or SAS file, such as "cp1251", if its text comes out garbled.

    Returns:
        A row for each column, indexed by its name. `label` is the question, or "". `values` lists the answers
        with their counts, and is "" if there are none. `missing` has the label of each code or word that
        seems to be no answer. `scale` is a list, or None where the column does not seem to have one. The last
        two can be given to `read_survey` as they are.

    Example:
        >>> import pandas as pd
        >>> poll = pd.DataFrame({"tax": ["Agree", "Refused", "Disagree"], "town": ["Bonn", "Ulm", "Bonn"]})
        >>> book = sc.codebook(poll)
        >>> book["scale"].to_dict()
        {'tax': ['Disagree', 'Agree'], 'town': None}
        >>> sc.codebook(poll, search="TOWN")["values"].tolist()
        ['Bonn (2); Ulm (1)']
    """
    if not (search is None or isinstance(search, str | int)):
        raise InputError(f"search={search!r:.60} is not allowed. Give one piece of text, such as 'immigra'.")
    wanted = "" if search is None else _searchable(search)
    columns = _read(open_table(path, (), sheet, encoding), wanted)
    rows = [_row(column) for column in columns if _may_match(wanted, column)]
    if wanted:
        rows = _best_first(rows, wanted)

    index = pd.Index([row.name for row in rows], name="column", dtype=object)
    fields = {
        "label": [row.label for row in rows],
        "values": [row.values for row in rows],
        "missing": [row.missing for row in rows],
        "scale": [row.scale for row in rows],
    }
    return pd.DataFrame({name: pd.Series(cells, index, dtype=object) for name, cells in fields.items()})


def _read(table: Table, wanted: str) -> Iterable[Column]:
    """All the columns or, where that is too much, those whose names or labels match."""
    places = table.header.every_place()
    if not places:
        raise InputError(f"{table.name} has no named columns. It needs a row of names, and then the data.")
    if not wanted or len(places) <= _MOST_COLUMNS_READ_WHOLE:
        try:
            return table.read(places, verbatim=()).values()
        except TooLargeError as error:
            if not wanted:
                raise InputError(f"{error.cause} Give search, to read only the columns that match.") from None

    titles = table.header.titles
    matching = {name: n for name, n in places.items() if _match(wanted, name, titles[n]) is not None}
    return table.read(matching, verbatim=()).values() if matching else []


def _may_match(wanted: str, column: Column) -> bool:
    """A quick look, which spares most columns of codes their tally."""
    if not column.is_numeric or _match(wanted, column.name, column.title) is not None:
        return True
    return wanted in _searchable(" ".join(column.value_labels.values()))


def _row(column: Column) -> _Row:
    try:
        with quiet():  # a column's NA is worth a warning only when it is used
            column = with_na_settled(column)
        found = tally(column)
    except InputError:
        return _Row(column.name, column.title, "lists or records", {}, None, [])

    scale = suggested_scale(column, found)
    off_the_scale = [] if scale is None else left_out(scale, found)
    answers = [entry for entry in found.given if entry not in off_the_scale]
    if scale is not None and isinstance(scale[0], str):
        answers.sort(key=lambda entry: place_on(scale, entry) or 0)
    return _Row(
        column.name,
        column.title,
        values=_in_words(answers, found),
        missing={entry.value: entry.words for entry in [*off_the_scale, *found.non_answers]},
        scale=scale,
        value_labels=[entry.words for entry in answers if entry.words],
    )


def _in_words(answers: list[Entry], found: Tally) -> str:
    if len(answers) <= _MOST_LISTED:
        return _listing(answers)
    summary = f"{len(answers) + found.n_unlisted:,} values"
    numbers = [entry.code for entry in answers if entry.has_code]
    worded = sorted((entry for entry in answers if entry.words), key=lambda entry: -entry.count)
    if len(worded) < len(answers) and numbers:
        summary += f" from {min(numbers):.10g} to {max(numbers):.10g}"
    if worded:
        summary += f", such as {_listing(worded[:_COMMONEST_SHOWN])}"
    return summary


def _listing(entries: list[Entry]) -> str:
    return "; ".join(f"{str(entry)[:_LONGEST_SHOWN]} ({entry.count:,})" for entry in entries)


def _best_first(rows: list[_Row], wanted: str) -> list[_Row]:
    """Those that match. Equal matches keep the table's order."""
    matches = []
    for row in rows:
        match = _match(wanted, row.name, row.label)
        if match is None and any(_begins_a_word(wanted, _searchable(each)) for each in row.value_labels):
            match = _Match.VALUE_LABEL
        if match is not None:
            matches.append((not row.values, match, row))
    matches.sort(key=lambda each: each[:2])
    return [row for _, _, row in matches]


def _match(wanted: str, name: str, label: str) -> _Match | None:
    texts = [_searchable(name), _searchable(label)]
    synonym = _SYNONYMS.get(wanted, wanted)
    if wanted in texts or synonym in texts:
        return _Match.WHOLE_NAME_OR_LABEL
    if any(_begins_a_word(each, text) for text in texts for each in (wanted, synonym)):
        return _Match.START_OF_A_WORD
    if any(wanted in text for text in texts):
        return _Match.WITHIN_A_WORD
    return None


def _begins_a_word(wanted: str, text: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(wanted)}", text) is not None


def _searchable(text: object) -> str:
    """Without case or accents."""
    folded = fold(text)
    if folded.isascii():
        return folded
    letters = unicodedata.normalize("NFD", folded).translate(str.maketrans("łøđı", "lodi"))
    return unicodedata.normalize("NFC", "".join(each for each in letters if not unicodedata.combining(each)))
