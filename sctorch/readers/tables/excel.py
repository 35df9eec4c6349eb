"""Excel workbooks: choose the sheet, find its header, and keep the columns that are needed."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sctorch.errors import InputError, ignoring, optional_module, suggestion, warn
from sctorch.readers.cells import Column, fold
from sctorch.readers.files import reporting_damage
from sctorch.readers.tables.exports import header_over
from sctorch.readers.tables.headers import HEAD_ROWS, FirstRows, Header, Row
from sctorch.readers.tables.merged_cells import Book, NumberedRow, filled_down
from sctorch.readers.tables.totals import warn_of_totals

_MOST_ROWS = 2**20  # Excel's own limit


@dataclass(frozen=True)
class _Sheet:
    """A sheet that holds something, and its header."""

    worksheet: Any  # openpyxl's
    header: Header
    rows_above_data: int  # empty rows are not counted


class Workbook:
    """An .xlsx file as a `Table`: the `sheet` that is named, or else the first that holds the most hints.

    Without hints, it is the one with the most columns, since notes have few.
    """

    def __init__(self, data: bytes, path: Path, hints: Sequence[str], sheet: str | int | None) -> None:
        openpyxl = optional_module("openpyxl", "surveys", "Reading an Excel file")
        self._path = path
        with self._reading():
            self._book = Book(openpyxl, data)
            worksheets = self._book.worksheets
            if sheet is not None:
                worksheets = [named_worksheet(worksheets, sheet, path)]
            sheets = list(_sheets_with_headers(worksheets, hints))
        if not sheets:
            what = path if sheet is None else f"Sheet {worksheets[0].title!r} of {path}"
            raise InputError(f"{what} is empty. It needs a row of column names and then the data.")

        self._sheet = max(
            sheets, key=lambda each: each.header.count(hints) if hints else each.header.n_filled
        )
        self._titles_that_fit = [each.worksheet.title for each in sheets if each.header.holds_all(hints)]
        self._what_fits = "all have these columns" if hints else "all hold something"
        self.header = self._sheet.header
        self.name = f"Sheet {self._sheet.worksheet.title!r} of {path}"

    def read(self, places: Mapping[str, int], verbatim: Collection[str]) -> dict[str, Column]:
        worksheet = self._sheet.worksheet
        if len(self._titles_that_fit) > 1:
            titles = ", ".join(repr(title) for title in self._titles_that_fit)
            warn(
                f"The sheets {titles} of {self._path} {self._what_fits}, "
                f"and only {worksheet.title!r} was read. Choose one with sheet."
            )

        rows = []
        first_cells = []
        with self._reading():
            data_rows = itertools.islice(filled_rows(worksheet), self._sheet.rows_above_data, None)
            for _, row in filled_down(data_rows, self._book.merges(worksheet)):
                # A row may be shorter than the header, if its last cells are empty.
                rows.append([row[place] if place < len(row) else None for place in places.values()])
                first_cells.append(row[:2])
        if rows:
            warn_of_totals(first_cells[:HEAD_ROWS], first_cells[-1], self.name)
        frame = pd.DataFrame(rows, columns=list(places), dtype=object)

        columns = {}
        for name, place in places.items():
            cells = frame[name]
            if name not in verbatim:
                cells = cells.infer_objects()
            columns[name] = Column(name, cells, title=self.header.titles[place])
        return columns

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """openpyxl's errors mean damage. Its warnings are about styles, which do not matter here."""
        with reporting_damage(self._path, "an Excel workbook (.xlsx)"), ignoring(Warning, module="openpyxl"):
            yield


def named_worksheet(worksheets: list[Any], sheet: str | int, path: Path) -> Any:
    """The sheet of that name or, failing that, at that place, counted from 0 as in pandas."""
    for worksheet in worksheets:
        if fold(worksheet.title) == fold(sheet):
            return worksheet
    if type(sheet) is int and 0 <= sheet < len(worksheets):  # isinstance would let True pass
        return worksheets[sheet]
    titles = [worksheet.title for worksheet in worksheets]
    raise InputError(f"{path} has no sheet {sheet!r}. {suggestion(sheet, titles)}")


def _sheets_with_headers(worksheets: list[Any], hints: Sequence[str]) -> Iterator[_Sheet]:
    """Those that are not empty."""
    for worksheet in worksheets:
        rows = [row for _, row in itertools.islice(filled_rows(worksheet), HEAD_ROWS)]
        if not rows:
            continue
        candidates = [header_over(row, rows[n + 1 :]) for n, row in enumerate(rows)]
        n = _header_row(candidates, rows, hints)
        yield _Sheet(worksheet, candidates[n], rows_above_data=n + candidates[n].n_rows)


def _header_row(candidates: list[Header], rows: Sequence[Row], hints: Sequence[str]) -> int:
    """The first row with all the hints. Failing that, the one with the most hints, and then the likeliest."""
    for n, candidate in enumerate(candidates):
        if hints and candidate.holds_all(hints):
            return n
    first_rows = FirstRows(rows)
    merits = [
        (each.count(hints), each.n_rows, first_rows.n_likely_names(each.names), each.n_filled)
        for each in candidates
    ]
    return merits.index(max(merits))


def filled_rows(worksheet: Any) -> Iterator[NumberedRow]:
    """The rows that hold anything."""
    worksheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for number, row in enumerate(worksheet.iter_rows(values_only=True), start=1):
        if number > _MOST_ROWS:
            raise ValueError(f"a sheet has more than {_MOST_ROWS:,} rows")  # which is reported as damage
        if any(cell is not None and str(cell).strip() for cell in row):
            yield number, row
