"""Cells that are merged down a column. Excel stores their value in the top row alone."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

NumberedRow = tuple[int, tuple[Any, ...]]  # rows count from 1, as in Excel

# It begins with the element's name and looks back for the bracket, since a search for "<" stops at each cell.
_MERGE = re.compile(rb"""mergeCell(?<=[<:]mergeCell)\s+ref\s*=\s*["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)["']""")
_CHUNK_BYTES = 2**20
_LONGEST_MERGE = 200  # bytes, of which some may lie in one chunk and the rest in the next


@dataclass(frozen=True)
class Merge:
    """The first column of a merged range, counted from 0, and its first and last rows."""

    place: int
    top: int
    bottom: int


class Book:
    """A workbook as `openpyxl.load_workbook` opens it, which would not say where each sheet's XML lies."""

    def __init__(self, openpyxl: Any, data: bytes) -> None:
        self._reader = openpyxl.reader.excel.ExcelReader(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        self._reader.read()
        self.worksheets: list[Any] = self._reader.wb.worksheets

    def merges(self, worksheet: Any) -> set[Merge]:
        members = {sheet.name: relation.target for sheet, relation in self._reader.parser.find_sheets()}
        with self._reader.archive.open(members[worksheet.title]) as xml:
            return merges_in(xml)


def merges_in(xml: IO[bytes]) -> set[Merge]:
    """Those of one sheet. They follow its cells, where openpyxl does not report them in read-only mode."""
    from openpyxl.utils import range_boundaries

    merges = set()
    text = b""
    while chunk := xml.read(_CHUNK_BYTES):
        text = text[-_LONGEST_MERGE:] + chunk
        for reference in _MERGE.findall(text):
            left, top, _, bottom = range_boundaries(reference.decode())
            merges.add(Merge(left - 1, top, bottom))
    return {merge for merge in merges if merge.bottom > merge.top}


def filled_down(rows: Iterable[NumberedRow], merges: Iterable[Merge]) -> Iterator[NumberedRow]:
    """These rows, with the value of each merge that begins in one of them in all of its rows."""
    starting = defaultdict(list)
    for merge in merges:
        starting[merge.top].append(merge)

    values: dict[Merge, Any] = {}
    for number, row in rows:
        values = {merge: value for merge, value in values.items() if number <= merge.bottom}
        values |= {merge: row[merge.place] for merge in starting.get(number, ()) if merge.place < len(row)}
        if values:
            cells = dict(enumerate(row)) | {merge.place: value for merge, value in values.items()}
            row = tuple(cells.get(place) for place in range(max(cells) + 1))
        yield number, row
