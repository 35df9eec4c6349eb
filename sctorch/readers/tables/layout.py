"""What the first lines of delimited text show: its delimiter, its header and its decimal mark."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sctorch.readers.cells import is_number
from sctorch.readers.tables.exports import header_over
from sctorch.readers.tables.headers import HEAD_ROWS, FirstRows, Header

_DELIMITERS = ",;\t|: "  # in the order in which they are tried
_ALSO_IN_PROSE = ": "  # rows that these split evenly may be sentences or times of day
_SEP_LINE = re.compile(rb'"?sep=(?P<delimiter>[ -~\t])', re.IGNORECASE)  # as Excel reads it
_ROWS_THAT_MUST_FIT = 3

# Three digits after a mark may be thousands, and prove nothing unless a lone 0 stands before it.
_PROOF_OF_DECIMAL_MARK = re.compile(r"-?(?:0([.,])\d+|\d+([.,])(?:\d{1,2}|\d{4,}))")


@dataclass(frozen=True)
class Line:
    """One row of the text, split into its cells. Within quotes it may hold line ends."""

    cells: list[str]
    end: int  # the offset in the file of the byte after it
    opens_with_quote: bool = False


@dataclass(frozen=True)
class Layout:
    """One way to read the top of a file: a delimiter, the header's line, and the first lines under it."""

    delimiter: str
    header_line: Line
    lines: list[Line]

    @cached_property
    def header(self) -> Header:
        names = self.header_line.cells
        if self.has_row_names:
            names = ["", *names]
        return header_over(names, [line.cells for line in self.lines])

    @property
    def width(self) -> int:
        return len(self.header.names)

    @property
    def fits(self) -> bool:
        """Whether the header has several cells, and the next lines have as many."""
        next_lines = self.lines[:_ROWS_THAT_MUST_FIT]
        return self.width > 1 and all(len(line.cells) == self.width for line in next_lines)

    @property
    def rows(self) -> list[Line]:
        """The first rows of data."""
        return self.lines[self.header.n_rows - 1 :]

    @property
    def data_start(self) -> int:
        """The offset in the file of the first row of data."""
        last_of_header = [self.header_line, *self.lines][self.header.n_rows - 1]
        return last_of_header.end

    @cached_property
    def named_rows(self) -> list[Line]:
        """The lines with one cell more than the header, if most have, and their first cells all differ."""
        n_names = len(self.header_line.cells)
        lines = [line for line in self.lines if len(line.cells) == n_names + 1]
        some_fit = any(len(line.cells) == n_names for line in self.lines)  # as none would that R wrote
        if n_names < 2 or some_fit or len(lines) <= len(self.lines) / 2:
            return []
        first_cells = [line.cells[0].strip() for line in lines]
        if not all(first_cells) or len(set(first_cells)) < len(first_cells):
            return []
        # Under a title, the next line is the real header: words alone, above a column of numbers.
        next_has_a_number = any(is_number(cell.strip()) for cell in lines[0].cells)
        is_above_numbers = len(first_cells) > 1 and all(map(is_number, first_cells[1:]))
        if is_above_numbers and not next_has_a_number:
            return []
        return lines

    @cached_property
    def has_row_names(self) -> bool:
        """As R's write.table saves them, unless the further cell comes of a trailing delimiter."""
        if not self.named_rows:
            return False
        header_trails = not self.header_line.cells[-1].strip()
        return header_trails or any(line.cells[-1].strip() for line in self.named_rows)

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
    n_header_rows: int = 1  # more than one is a survey tool's export, whose first row has the names
    n_likely_names: int = 0
    fits: bool = False
    n_filled: int = 0


@dataclass(frozen=True)
class _Split:
    """The first lines of a file, split at one delimiter."""

    delimiter: str
    lines: list[Line]

    def layouts(self) -> Iterator[Layout]:
        """With each line as the header."""
        for n, line in enumerate(self.lines):
            yield Layout(self.delimiter, line, self.lines[n + 1 :])

    def count_hints(self, layout: Layout, hints: Sequence[str]) -> int:
        if self.delimiter == " " and not layout.fits:
            return 0  # a title that mentions the columns must not pass for a header split at its spaces
        return layout.header.count(hints)

    def merit(self, layout: Layout, hints: Sequence[str]) -> _Merit:
        n_hints = self.count_hints(layout, hints)
        if self.delimiter in _ALSO_IN_PROSE and not (layout.fits and self._usual_width == layout.width):
            return _Merit(n_hints)
        n_likely_names = 0
        if self._usual_width > 1:
            # The rest of a line that is wider than most has been split at the commas of its prose.
            n_likely_names = self._first_rows.n_likely_names(layout.header.names[: self._usual_width])
        # With no lines under it, anything would fit.
        fits = layout.fits and (bool(layout.lines) or len(self.lines) == 1)
        return _Merit(
            n_hints, layout.header.n_rows, n_likely_names, fits, layout.header.n_filled if fits else 0
        )

    @cached_property
    def _usual_width(self) -> int:
        """The commonest number of cells, or 1 where a delimiter of prose leaves most lines with another."""
        counts = Counter(len(line.cells) for line in self.lines)
        width = max(counts, key=lambda each: (counts[each], each))
        if self.delimiter in _ALSO_IN_PROSE and counts[width] <= len(self.lines) / 2:
            return 1
        return width

    @cached_property
    def _first_rows(self) -> FirstRows:
        return FirstRows([line.cells for line in self.lines])


def find_layout(data: bytes, hints: Sequence[str]) -> Layout:
    """The header is the first line that holds all the hints. Failing that, it is the likeliest."""
    candidates = []
    for split in _possible_splits(data):
        for layout in split.layouts():
            if hints and split.count_hints(layout, hints) == len(hints):
                return layout
            candidates.append((split, layout))
    if not candidates:
        return Layout(",", Line([], end=0), lines=[])
    merits = [split.merit(layout, hints) for split, layout in candidates]
    _, likeliest = candidates[merits.index(max(merits))]
    return likeliest


def _possible_splits(data: bytes) -> Iterator[_Split]:
    declared = _SEP_LINE.match(data)
    delimiters = declared["delimiter"].decode() if declared else _DELIMITERS
    for delimiter in delimiters:
        yield _Split(delimiter, list(itertools.islice(split_lines(data, delimiter), HEAD_ROWS)))


def split_lines(data: bytes, delimiter: str) -> Iterator[Line]:
    """The lines that hold anything."""
    stream = io.BytesIO(data)
    texts = (raw.decode() for raw in stream)
    if delimiter == " ":  # a space at the end of a line must not begin another cell
        texts = (text.strip() + "\n" for text in texts)
    start = 0
    try:
        for cells in csv.reader(texts, delimiter=delimiter, skipinitialspace=True):
            if any(cell.strip() for cell in cells):
                yield Line(cells, end=stream.tell(), opens_with_quote=data.startswith(b'"', start))
            start = stream.tell()
    except csv.Error:
        return  # with the wrong delimiter, a quote can run on for ever
