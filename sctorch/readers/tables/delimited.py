"""Delimited text: the first lines show the header and the delimiter, and a library reads the rest."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sctorch.errors import InputError, ignoring
from sctorch.readers.cells import Column, fold, is_blank
from sctorch.readers.tables.headers import HEAD_ROWS, Header, further_header_rows
from sctorch.readers.text import as_text

_DELIMITERS = ",;\t|: "
_BLOCK = 2**18
_EMPTY = ["", "NA", "."]
_END_MARK = "918273645"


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


class Delimited:
    def __init__(self, data: bytes, path: Path, hints: Sequence[str]) -> None:
        self._data, self._path = as_text(data, path), path
        self._layout = _find_layout(self._data, hints)
        self.header = Header(self._layout.header.cells)

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        """Columns in `verbatim` stay text, so that 007 is not 7."""
        data, layout, path = self._data, self._layout, self._path
        places = {name: self.header.position(name, path) for name in names}
        decimal = _decimal_mark(layout)
        frame = _parse(data, layout, set(places.values()), {places[name] for name in verbatim}, decimal, path)
        _check_last_row(data, layout, path)
        return {name: Column(name, frame[str(place)], decimal) for name, place in places.items()}


def _check_last_row(data: bytes, layout: _Layout, path: Path) -> None:
    """A short last row with no line end, in a file whose other rows are whole, is a broken download."""
    last = data[data.rfind(b"\n") + 1 :]
    width = len(layout.header.cells)
    if last.count(b'"') % 2 or any(len(row.cells) < width for row in layout.rows if row.end < len(data)):
        return
    for row in _rows(last, layout.delimiter):
        if len(row.cells) < width:
            raise InputError(
                f"{path} seems cut short: its last line, {last.decode()[:40]!r}, has {len(row.cells)} of "
                f"{width} cells. Download or save it again, or delete that line."
            )


def _find_layout(data: bytes, names: Sequence[str]) -> _Layout:
    """The header is the first row that holds all the names. Failing that, the likeliest, for the error."""
    declared = re.match(rb'"?sep=([ -~\t])', data, re.IGNORECASE)
    candidates = []
    for delimiter in declared[1].decode() if declared else _DELIMITERS:
        rows = list(itertools.islice(_rows(data, delimiter), HEAD_ROWS))
        for n, row in enumerate(rows):
            layout = _Layout(delimiter, row, rows[n + 1 :])
            header = Header(row.cells)
            found = header.count(names)
            fits = len(row.cells) > 1 and all(len(r.cells) == len(row.cells) for r in layout.rows[:3])
            # A title that mentions the columns must not pass for a header split at its spaces.
            if names and found == len(names) and (fits or delimiter != " "):
                return layout
            # Data split at their decimal commas fit as well as a header does, but hold no letters.
            worded = any(re.search(r"[^\W\d]", cell) for cell in row.cells)
            filled = (worded, header.filled) if fits and delimiter not in ": " else (False, 0)
            candidates.append(((found if fits or delimiter != " " else 0, filled), layout))
    nothing = ((0, (False, 0)), _Layout(",", _Row([], 0), []))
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


def _body(data: bytes, layout: _Layout) -> memoryview:
    further = further_header_rows(Header(layout.header.cells), [row.cells for row in layout.rows])
    return memoryview(data)[[layout.header, *layout.rows][further].end :]


def _tidy(data: bytes, layout: _Layout, header: bytes) -> bytes:
    """The data rows under a new header, without the rows that hold only delimiters."""
    table = b"\n".join([header, _body(data, layout), b""])
    padding = b" \t" + layout.delimiter.encode()
    if not _has_row_between(table, padding + b'"'):
        return table
    return re.sub(rb'\n(?:[%s]|"")++(?=\n)' % re.escape(padding), b"", table)


def _has_row_between(table: bytes, marks: bytes) -> bool:
    """Whether a line starts and ends with one of `marks`. It takes a fraction of a regex's time."""
    is_mark = np.isin(np.arange(256), list(marks))
    everything = np.frombuffer(table, np.uint8)
    last = np.array([], dtype=np.intp)
    for start in range(0, len(table), _BLOCK):
        ends = np.append(last, start + np.flatnonzero(everything[start : start + _BLOCK] == ord("\n")))
        starts = everything.take(ends[:-1] + 1)
        if is_mark.take(everything.take(ends[1:][is_mark.take(starts)] - 1)).any():
            return True
        last = ends[-1:]
    return False


def _text_types(layout: _Layout, places: set[int], verbatim: set[int]) -> dict[str, str]:
    """The columns to read as text. Where it repeats, categories spare pandas a string for each cell."""
    types = {}
    for place in places:
        cells = [row.cells[place] for row in layout.rows if place < len(row.cells)]
        texts = [text for text in map(fold, set(cells)) if not is_blank(text)]
        worded = any(re.search(r"[^\W\d]{2}", text) for text in texts)
        if (worded or place in verbatim) and 0 < len(texts) < len(cells) / 2:
            types[str(place)] = "category"
        elif place in verbatim:
            types[str(place)] = "object"
    return types


def _parse_regular(
    data: bytes, layout: _Layout, places: set[int], types: dict[str, str], decimal: str
) -> pd.DataFrame | None:
    """Arrow's parser is faster, but strict. None if it is not installed, or the file is at all irregular."""
    try:
        import pyarrow as arrow
        from pyarrow import csv as arrow_csv
    except ImportError:
        return None
    delimiter, width, quoted = layout.delimiter, len(layout.header.cells), b'"' in data
    if delimiter == " " or width < 2 or (quoted and f'{delimiter} "'.encode() in data):
        return None
    kinds = {"category": arrow.dictionary(arrow.int32(), arrow.string()), "object": arrow.string()}
    columns = {str(n): kinds.get(types.get(str(n), ""), arrow.float64()) for n in places}
    # Arrow lets a quotation mark stay open to the end of the file. It would swallow this last row.
    footer = delimiter.join([_END_MARK] * width).encode()
    body = b"\n".join([_body(data, layout), footer]) if quoted else _body(data, layout)
    try:
        table = arrow_csv.read_csv(
            arrow.BufferReader(body),
            read_options=arrow_csv.ReadOptions(column_names=[str(n) for n in range(width)]),
            parse_options=arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted),
            convert_options=arrow_csv.ConvertOptions(
                include_columns=list(columns), column_types=columns, null_values=_EMPTY, decimal_point=decimal
            ),
        )
    except arrow.ArrowInvalid:
        return None
    if quoted and any(column[-1].as_py() not in (_END_MARK, float(_END_MARK)) for column in table.columns):
        return None
    frame = (table[:-1] if quoted else table).to_pandas(split_blocks=True)
    # Arrow keeps rows of bare delimiters. There are none if any one column is full.
    gaps = (Column(name, frame[name]).blank().any() for name in sorted(columns, key=types.__contains__))
    if all(gaps) and len(_tidy(data, layout, b"")) < len(_body(data, layout)) + 2:
        return None
    return frame


def _parse(
    data: bytes, layout: _Layout, places: set[int], verbatim: set[int], decimal: str | None, path: Path
) -> pd.DataFrame:
    """The columns at `places`, each named by its place."""
    # pandas ignores surplus cells when it reads only some columns. One more column catches them.
    width = len(layout.header.cells)
    header = layout.delimiter.join(str(n) for n in range(width + 1)).encode()
    types = _text_types(layout, places, verbatim)
    mark = decimal if decimal and decimal != layout.delimiter else "."
    if (frame := _parse_regular(data, layout, places, types, mark)) is not None:
        return frame
    # Padding that the first rows do not show matters only before a quotation mark.
    padded = f"{layout.delimiter} ".encode() in (data if b'"' in data else data[:_BLOCK])
    # pandas cannot join categories across a long run of missing cells, so there they stay text.
    blanks = {str(n): _EMPTY for n in (*places, width) if types.get(str(n)) != "category"}
    try:
        with ignoring(pd.errors.DtypeWarning):  # Column copes with mixed cells.
            frame = pd.read_csv(
                io.BytesIO(_tidy(data, layout, header)),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                usecols=[*places, width],
                index_col=False,
                dtype=types,
                decimal=mark,
                skipinitialspace=padded,  # It halves the speed of pandas' parser.
                keep_default_na=False,  # "None" can be an answer.
                na_values=blanks,
            )
    except pd.errors.ParserError as error:
        cause = (
            "a quotation mark is never closed" if "EOF inside string" in str(error) else str(error).strip()
        )
        raise InputError(f"{path} is damaged or cut short: {cause}. Correct it, or save it again.") from None
    surplus = ~Column("", frame[str(width)]).blank()
    if surplus.any():
        raise InputError(
            f"Data row {surplus.argmax() + 1} of {path} has more cells than the {width} in the header. "
            f"Name every column, and put quotes round any cell that holds {layout.delimiter!r}."
        )
    return frame
