"""Delimited text: find the header and the delimiter from the first lines, then let pandas read the rest."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sctorch.errors import InputError
from sctorch.readers.cells import Column
from sctorch.readers.headers import matches, position
from sctorch.readers.text import read_text

_DELIMITERS = ",;\t|: "
_HEAD_ROWS = 100


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    end: int  # The offset in the file of the byte after it.


@dataclass(frozen=True)
class _Layout:
    """One way to read the top of a file: a delimiter, the header, and the first rows under it."""

    delimiter: str
    header: _Row
    rows: list[_Row]


def read_delimited(path: Path, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
    """The named columns of a text file. Those in `verbatim` stay text, so that 007 is not 7."""
    data = read_text(path)
    layout = _find_layout(data, names)
    places = {name: position(name, layout.header.cells, str(path)) for name in names}
    decimal = _decimal_mark(layout)
    frame = _parse(data, layout, set(places.values()), {places[name] for name in verbatim}, decimal, path)
    return {name: Column(name, frame[str(place)], decimal) for name, place in places.items()}


def _find_layout(data: bytes, names: Sequence[str]) -> _Layout:
    """The header is the first row that holds all the names. Failing that, the likeliest, for the error."""
    declared = re.match(rb'"?sep=([ -~\t])', data, re.IGNORECASE)
    candidates = []
    for delimiter in declared[1].decode() if declared else _DELIMITERS:
        rows = list(itertools.islice(_rows(data, delimiter), _HEAD_ROWS))
        for n, row in enumerate(rows):
            layout = _Layout(delimiter, row, rows[n + 1 :])
            found = sum(bool(matches(name, row.cells)) for name in names)
            fits = len(row.cells) > 1 and all(len(r.cells) == len(row.cells) for r in layout.rows[:3])
            # A title that mentions the columns must not pass for a header split at its spaces.
            if found == len(names) and (fits or delimiter != " "):
                return layout
            filled = sum(bool(cell.strip()) for cell in row.cells) if fits and delimiter not in ": " else 0
            candidates.append(((found if fits or delimiter != " " else 0, filled), layout))
    nothing = ((0, 0), _Layout(",", _Row([], 0), []))
    return max(candidates, key=lambda candidate: candidate[0], default=nothing)[1]


def _rows(data: bytes, delimiter: str) -> Iterator[_Row]:
    """The rows that hold anything."""
    stream = io.BytesIO(data)
    lines = (line.decode().strip() + "\n" if delimiter == " " else line.decode() for line in stream)
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if any(cell.strip() for cell in cells):
                yield _Row(cells, stream.tell())
    except csv.Error:
        return  # With the wrong delimiter, a quote can run on for ever.


def _decimal_mark(layout: _Layout) -> str | None:
    """The mark that the numbers in the first rows use, if they agree."""
    cells = [cell.strip() for row in layout.rows for cell in row.cells]
    # Three digits after a mark may be thousands, and prove nothing.
    proof = re.compile(r"-?(?:0([.,])\d+|\d+([.,])(?:\d{1,2}|\d{4,}))")
    marks = {match[1] or match[2] for cell in cells if (match := proof.fullmatch(cell))}
    if not marks and layout.delimiter == ";":
        return ","
    return "," if marks == {","} else None


def _tidy(data: bytes, layout: _Layout, header: bytes) -> bytes:
    """The data rows under a new header, without the rows that hold only delimiters."""
    start = layout.header.end
    for row in layout.rows[:2]:  # Qualtrics adds a row of questions and a row of ImportIds.
        if any(re.match(r"""\{\s*["']ImportId""", cell) for cell in row.cells):
            start = row.end
    padding = rb"[ \t%s]" % re.escape(layout.delimiter.encode())
    return re.sub(rb'\n(?:%s|"")++(?=\n)' % padding, b"", header + memoryview(data)[start - 1 :])


def _parse(
    data: bytes, layout: _Layout, places: set[int], verbatim: set[int], decimal: str | None, path: Path
) -> pd.DataFrame:
    """The columns at `places`, each named by its place."""
    # pandas ignores surplus cells when it reads only some columns. One more column catches them.
    width = len(layout.header.cells)
    header = layout.delimiter.join(str(n) for n in range(width + 1)).encode()
    padded = b" " in data and f"{layout.delimiter} ".encode() in data
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # Column copes with mixed cells.
            frame = pd.read_csv(
                io.BytesIO(_tidy(data, layout, header)),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                usecols=[*places, width],
                index_col=False,
                dtype={str(place): object for place in verbatim},
                decimal=decimal if decimal and decimal != layout.delimiter else ".",
                skipinitialspace=padded,  # It halves the speed of pandas' parser.
                keep_default_na=False,  # "None" can be an answer.
                na_values=["", "NA", "."],
            )
    except pd.errors.ParserError as error:
        cause = (
            "a quotation mark is never closed" if "EOF inside string" in str(error) else str(error).strip()
        )
        raise InputError(f"{path} is damaged or cut short: {cause}. Correct it, or save it again.") from None
    surplus = frame[str(width)].notna().to_numpy()
    if surplus.any():
        raise InputError(
            f"Data row {surplus.argmax() + 1} of {path} has more cells than the {width} in the header. "
            f"Name every column, and put quotes round any cell that holds {layout.delimiter!r}."
        )
    return frame
