"""Delimited text: the first lines show the header and the delimiter, and a library reads the rest.

The libraries never see the file's own header. They know each column by its place: "0", "1" and so on.
"""

import io
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sctorch.errors import InputError, ignoring
from sctorch.readers.cells import NA, Column, fold, is_blank
from sctorch.readers.tables.buffers import arrow_buffer
from sctorch.readers.tables.layout import Layout, Line, find_layout, split_lines
from sctorch.readers.tables.row_names import warn_if_row_names_are_doubtful
from sctorch.readers.tables.totals import warn_of_totals
from sctorch.readers.text import as_text

_BLOCK_BYTES = 2**18  # how much text is searched at a time
_COMMON_BLANKS = ["", NA, "."]  # with these a column is still parsed as numbers; `Column` knows the rest
_WORD = re.compile(r"[^\W\d]{2}")  # two letters, since 1e5 has one
_QUOTED_NA = b'"NA"'
_END_MARK = "918273645"  # a cell that suits both text and numbers, and that no file is likely to end with


class Delimited:
    """CSV and its relatives, as a `Table`."""

    def __init__(self, data: bytes, path: Path, hints: Sequence[str], encoding: str | None) -> None:
        self._data = as_text(data, path, encoding=encoding)
        self._path = path
        self._layout = find_layout(self._data, hints)
        self.header = self._layout.header
        self.name = str(path)

    def read(self, places: Mapping[str, int], verbatim: Collection[str]) -> dict[str, Column]:
        warn_if_row_names_are_doubtful(self._layout, self._path)
        data = self._data
        has_quoted_na = bool(verbatim) and _marks_na_as_text(data, self._layout)
        if has_quoted_na:
            data = _without_bare_na(data, self._layout)

        wanted = set(places.values())
        text_types = _text_types(self._layout, wanted, verbatim={places[name] for name in verbatim})

        decimal = self._layout.decimal_mark()
        parser_decimal = decimal
        if parser_decimal is None or parser_decimal == self._layout.delimiter:
            parser_decimal = "."  # decimal commas within quotes then stay text, for `Column` to read

        frame = _parse_with_arrow(data, self._layout, wanted, text_types, parser_decimal)
        if frame is None:
            frame = _parse_with_pandas(data, self._layout, wanted, text_types, parser_decimal, self._path)
        _check_last_line(self._data, self._layout, self._path)
        for line in _last_line(self._data, self._layout):
            warn_of_totals([row.cells for row in self._layout.rows], line.cells, self._path)

        columns = {}
        for name, place in places.items():
            na_is_label = None
            if name in verbatim and (has_quoted_na or _quotes_labels(data, self._layout, place)):
                na_is_label = has_quoted_na
            title = self.header.titles[place]
            columns[name] = Column(name, frame[str(place)], decimal, title=title, na_is_label=na_is_label)
        return columns


def _last_line(data: bytes, layout: Layout) -> list[Line]:
    """The last line of data, if there is one near the end of the file."""
    tail = data[max(layout.data_start, len(data) - _BLOCK_BYTES) :].rstrip()
    _, line_end, last = tail.rpartition(b"\n")
    return list(split_lines(last, layout.delimiter)) if line_end else []


def _first_rows(data: bytes, layout: Layout) -> bytes:
    end = layout.lines[-1].end if layout.lines else 0
    return data[layout.data_start : end]


def _quotes_every_cell(data: bytes, layout: Layout) -> bool:
    n_cells = sum(1 for line in layout.rows for cell in line.cells if cell)
    return _first_rows(data, layout).count(b'"') >= 2 * n_cells


def _quotes_labels(data: bytes, layout: Layout, place: int) -> bool:
    """Whether this column's text stands in quotes, as R writes it. There, a bare NA is no value."""
    cells = (line.cells[place] for line in layout.rows if place < len(line.cells))
    labels = [cell for cell in cells if not is_blank(fold(cell))]
    first_rows = _first_rows(data, layout)
    are_quoted = bool(labels) and all(f'"{label}"'.encode() in first_rows for label in labels)
    return are_quoted and not _quotes_every_cell(data, layout)


def _marks_na_as_text(data: bytes, layout: Layout) -> bool:
    has_quotes = b'"' in data  # one byte is found many times faster than four
    return has_quotes and _QUOTED_NA in data and not _quotes_every_cell(data, layout)


def _without_bare_na(data: bytes, layout: Layout) -> bytes:
    """With a dot for each NA outside quotes, which the parsers would not tell from one within them."""
    within_cell = rb"[^\n%s]" % re.escape(layout.delimiter.encode())
    bare_na = rb"NA(?<!%sNA)(?!%s)" % (within_cell, within_cell)
    return data[: layout.data_start] + re.sub(bare_na, b".", _body(data, layout))


def _text_types(layout: Layout, places: set[int], verbatim: set[int]) -> dict[str, str]:
    """The columns to read as text. Where it repeats, categories spare pandas a string for each cell."""
    types = {}
    for place in places:
        cells = [line.cells[place] for line in layout.rows if place < len(line.cells)]
        texts = [text for text in map(fold, set(cells)) if not is_blank(text)]
        is_text = place in verbatim or any(_WORD.search(text) for text in texts)
        repeats = 0 < len(texts) < len(cells) / 2
        if is_text and repeats:
            types[str(place)] = "category"
        elif place in verbatim:
            types[str(place)] = "object"
    return types


def _parse_with_arrow(
    data: bytes, layout: Layout, places: set[int], text_types: dict[str, str], decimal: str
) -> pd.DataFrame | None:
    """Arrow's parser is faster, but strict. None if it is not installed, or the file is at all irregular."""
    try:
        import pyarrow as arrow
        from pyarrow import csv as arrow_csv
    except ImportError:
        return None
    delimiter = layout.delimiter
    has_quotes = b'"' in data
    if delimiter == " " or layout.width < 2:
        return None
    if has_quotes and f'{delimiter} "'.encode() in data:  # after a space, Arrow takes a quote for text
        return None

    arrow_types = {"category": arrow.dictionary(arrow.int32(), arrow.string()), "object": arrow.string()}
    column_types = {str(place): arrow.float64() for place in places}
    for name, text_type in text_types.items():
        column_types[name] = arrow_types[text_type]

    end_row = b""
    if has_quotes:
        # Arrow lets a quotation mark stay open to the end of the file. It would swallow this last row.
        end_row = b"\n" + delimiter.join([_END_MARK] * layout.width).encode()
    try:
        table = arrow_csv.read_csv(
            arrow.BufferReader(arrow_buffer(_body(data, layout), end_row)),
            read_options=arrow_csv.ReadOptions(column_names=[str(place) for place in range(layout.width)]),
            parse_options=arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes),
            convert_options=arrow_csv.ConvertOptions(
                include_columns=list(column_types),
                column_types=column_types,
                null_values=_COMMON_BLANKS,
                decimal_point=decimal,
            ),
        )
    except arrow.ArrowInvalid:
        return None
    if has_quotes:
        if any(column[-1].as_py() not in (_END_MARK, float(_END_MARK)) for column in table.columns):
            return None
        table = table[:-1]

    frame = table.to_pandas(split_blocks=True)
    # Arrow keeps rows of bare delimiters. There are none if any one column is full.
    if _has_full_column(frame, text_types) or not _has_empty_rows(data, layout):
        return frame
    return None


def _has_full_column(frame: pd.DataFrame, text_types: dict[str, str]) -> bool:
    numbers_first = sorted(frame.columns, key=lambda name: name in text_types)  # they are quicker to check
    return any(not Column(name, frame[name]).blank().any() for name in numbers_first)


def _parse_with_pandas(
    data: bytes, layout: Layout, places: set[int], text_types: dict[str, str], decimal: str, path: Path
) -> pd.DataFrame:
    """The columns at `places` of any file, or an error that says what is wrong with it."""
    # pandas ignores surplus cells when it reads only some columns. One more column catches them.
    surplus_place = layout.width
    used_places = [*places, surplus_place]
    header = layout.delimiter.join(str(place) for place in range(layout.width + 1)).encode()
    # NA may be a label, and pandas cannot join categories across a long run of missing cells.
    blanks = {str(place): _COMMON_BLANKS for place in used_places if str(place) not in text_types}
    try:
        with ignoring(pd.errors.DtypeWarning):  # `Column` copes with mixed cells
            frame = pd.read_csv(
                io.BytesIO(_without_empty_rows(_under_header(data, layout, header), layout.delimiter)),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                usecols=used_places,
                index_col=False,
                dtype=text_types,
                decimal=decimal,
                skipinitialspace=_is_padded(data, layout.delimiter),  # it halves the parser's speed
                keep_default_na=False,  # "None" can be an answer
                na_values=blanks,
            )
    except pd.errors.ParserError as error:
        cause = str(error).strip()
        if "EOF inside string" in cause:
            cause = "a quotation mark is never closed"
        raise InputError(f"{path} is damaged or cut short: {cause}. Correct it, or save it again.") from None

    is_too_long = ~Column("", frame[str(surplus_place)]).blank()
    if is_too_long.any():
        raise InputError(
            f"Data row {is_too_long.argmax() + 1} of {path} has more cells than the {layout.width} in the "
            f"header. Name every column, and put quotes round any cell that holds {layout.delimiter!r}."
        )
    return frame


def _is_padded(data: bytes, delimiter: str) -> bool:
    """Whether spaces follow delimiters. Beyond the first rows, that matters only before a quotation mark."""
    searched = data if b'"' in data else data[:_BLOCK_BYTES]
    return f"{delimiter} ".encode() in searched


def _body(data: bytes, layout: Layout) -> memoryview:
    """The rows of data, without a copy."""
    return memoryview(data)[layout.data_start :]


def _under_header(data: bytes, layout: Layout, header: bytes) -> bytes:
    """The rows of data under a new header. Each then stands between two line ends."""
    return b"\n".join([header, _body(data, layout), b""])


def _has_empty_rows(data: bytes, layout: Layout) -> bool:
    table = _under_header(data, layout, header=b"")
    return len(_without_empty_rows(table, layout.delimiter)) < len(table)


def _without_empty_rows(table: bytes, delimiter: str) -> bytes:
    """The table without the rows that hold only delimiters, padding and empty quotes."""
    filler = b" \t" + delimiter.encode()
    if not _has_line_between(table, marks=filler + b'"'):
        return table
    empty_row = rb'\n(?:[%s]|"")++(?=\n)' % re.escape(filler)
    return re.sub(empty_row, b"", table)


def _has_line_between(table: bytes, marks: bytes) -> bool:
    """Whether a line starts and ends with one of `marks`. It takes a fraction of a regex's time."""
    is_mark = np.isin(np.arange(256), list(marks))  # for each possible byte
    text = np.frombuffer(table, np.uint8)
    previous_end = np.array([], dtype=np.intp)  # a line may begin in one block and end in another
    for start in range(0, len(table), _BLOCK_BYTES):
        block = text[start : start + _BLOCK_BYTES]
        line_ends = np.append(previous_end, start + np.flatnonzero(block == ord("\n")))
        first_bytes = text.take(line_ends[:-1] + 1)
        ends_of_marked_lines = line_ends[1:][is_mark.take(first_bytes)]
        last_bytes = text.take(ends_of_marked_lines - 1)
        if is_mark.take(last_bytes).any():
            return True
        previous_end = line_ends[-1:]
    return False


def _check_last_line(data: bytes, layout: Layout, path: Path) -> None:
    """A short last line with no line end, in a file whose other lines are whole, is a broken download."""
    last = data[data.rfind(b"\n") + 1 :]
    if last.count(b'"') % 2:  # it ends a quoted cell that began on an earlier line
        return
    earlier_lines = [line for line in layout.lines if line.end < len(data)]
    if any(len(line.cells) < layout.width for line in earlier_lines):
        return
    for line in split_lines(last, layout.delimiter):  # one line, or none if the file has a last line end
        if len(line.cells) < layout.width:
            raise InputError(
                f"{path} seems cut short: its last line, {last.decode()[:40]!r}, has {len(line.cells)} of "
                f"{layout.width} cells. Download or save it again, or delete that line."
            )
