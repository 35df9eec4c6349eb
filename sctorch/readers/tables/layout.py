"""What the first lines of delimited text show: its delimiter, its header and its decimal mark."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sctorch.readers.tables.headers import HEAD_ROWS, Header, further_header_rows

_DELIMITERS = ",;\t|: "  # in the order in which they are tried
_ALSO_IN_PROSE = ": "  # rows that these split evenly may be sentences or times of day
_SEP_LINE = re.compile(rb'"?sep=(?P<delimiter>[ -~\t])', re.IGNORECASE)  # as Excel reads it
_ROWS_THAT_MUST_FIT = 3

_LETTER = re.compile(r"[^\W\d]")
# Three digits after a mark may be thousands, and prove nothing unless a lone 0 stands before it.
_PROOF_OF_DECIMAL_MARK = re.compile(r"-?(?:0([.,])\d+|\d+([.,])(?:\d{1,2}|\d{4,}))")


@dataclass(frozen=True)
class Line:
    """One row of the text, split into its cells. Within quotes it may hold line ends."""

    cells: list[str]
    end: int  # the offset in the file of the byte after it


@dataclass(frozen=True)
class Layout:
    """One way to read the top of a file: a delimiter, the header's line, and the first lines under it."""

    delimiter: str
    header_line: Line
    lines: list[Line]

    @cached_property
    def header(self) -> Header:
        return Header(self.header_line.cells)

    @property
    def width(self) -> int:
        return len(self.header_line.cells)

    @property
    def fits(self) -> bool:
        """Whether the header has several cells, and the next lines have as many."""
        next_lines = self.lines[:_ROWS_THAT_MUST_FIT]
        return self.width > 1 and all(len(line.cells) == self.width for line in next_lines)

    @property
    def data_start(self) -> int:
        """The offset in the file of the first row of data."""
        n_further = further_header_rows(self.header, [line.cells for line in self.lines])
        if n_further:
            return self.lines[n_further - 1].end
        return self.header_line.end

    def decimal_mark(self) -> str | None:
        """A comma if the first lines suggest decimal commas, and otherwise None."""
        marks = set()
        for line in self.lines:
            for cell in line.cells:
                proof = _PROOF_OF_DECIMAL_MARK.fullmatch(cell.strip())
                if proof:
                    marks.add(proof[1] or proof[2])
        if marks == {","}:
            return ","
        if not marks and self.delimiter == ";":  # which spreadsheets use where the comma is taken
            return ","
        return None


class _Merit(NamedTuple):
    """How much a line looks like the header. The fields count in this order."""

    n_hints: int
    has_letters: bool = False
    n_filled: int = 0


def find_layout(data: bytes, hints: Sequence[str]) -> Layout:
    """The header is the first line that holds all the hints. Failing that, it is the likeliest."""
    candidates = []
    for layout in _possible_layouts(data):
        merit = _merit(layout, hints)
        if hints and merit.n_hints == len(hints):
            return layout
        candidates.append((merit, layout))
    if not candidates:
        return Layout(",", Line([], end=0), lines=[])
    _, likeliest = max(candidates, key=lambda candidate: candidate[0])
    return likeliest


def _possible_layouts(data: bytes) -> Iterator[Layout]:
    """Each of the first lines as the header, with each delimiter."""
    declared = _SEP_LINE.match(data)
    delimiters = declared["delimiter"].decode() if declared else _DELIMITERS
    for delimiter in delimiters:
        lines = list(itertools.islice(split_lines(data, delimiter), HEAD_ROWS))
        for n, line in enumerate(lines):
            yield Layout(delimiter, line, lines[n + 1 :])


def _merit(layout: Layout, hints: Sequence[str]) -> _Merit:
    if layout.delimiter == " " and not layout.fits:
        # A title that mentions the columns must not pass for a header split at its spaces.
        return _Merit(n_hints=0)
    n_hints = layout.header.count(hints)
    if layout.delimiter in _ALSO_IN_PROSE or not layout.fits:
        return _Merit(n_hints)
    # Data split at their decimal commas fit as well as a header does, but hold no letters.
    has_letters = any(_LETTER.search(cell) for cell in layout.header_line.cells)
    return _Merit(n_hints, has_letters, layout.header.n_filled)


def split_lines(data: bytes, delimiter: str) -> Iterator[Line]:
    """The lines that hold anything."""
    stream = io.BytesIO(data)
    texts = (raw.decode() for raw in stream)
    if delimiter == " ":  # a space at the end of a line must not begin another cell
        texts = (text.strip() + "\n" for text in texts)
    try:
        for cells in csv.reader(texts, delimiter=delimiter, skipinitialspace=True):
            if any(cell.strip() for cell in cells):
                yield Line(cells, end=stream.tell())
    except csv.Error:
        return  # with the wrong delimiter, a quote can run on for ever
