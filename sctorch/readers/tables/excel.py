"""Excel workbooks: choose the sheet, find its header, and keep the columns that are needed."""

import io
import itertools
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from sctorch.errors import InputError, ignoring, optional_module, suggestion, warn
from sctorch.readers.cells import Column, fold
from sctorch.readers.packing import reporting_damage
from sctorch.readers.tables.headers import HEAD_ROWS, Header, further_header_rows

_LAST_ROW = 2**20  # Excel's own limit.


class Workbook:
    def __init__(self, data: bytes, path: Path, hints: Sequence[str], sheet: str | int | None) -> None:
        openpyxl = optional_module("openpyxl", "surveys", "Reading an Excel file")
        self._path = path
        with self._reading():
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = book.worksheets if sheet is None else [_named_sheet(book.worksheets, sheet, path)]
            tops = [(page, *top) for page in sheets if (top := _find_header(page, hints))]
        if not tops:
            what = path if sheet is None else f"Sheet {sheets[0].title!r} of {path}"
            raise InputError(f"{what} is empty. It needs a row of column names and then the data.")
        self._sheet, self.header, self._start = max(tops, key=lambda top: top[1].count(hints))
        self._rivals = [page.title for page, header, _ in tops if header.count(hints) == len(hints)]

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        source = f"Sheet {self._sheet.title!r} of {self._path}"
        places = {name: self.header.position(name, source) for name in names}
        if len(self._rivals) > 1:
            warn(
                f"The sheets {', '.join(map(repr, self._rivals))} of {self._path} all have these columns, "
                "and only the first was read. Choose one with sheet."
            )
        with self._reading():
            rows = [
                [row[place] if place < len(row) else None for place in places.values()]
                for row in itertools.islice(_rows(self._sheet), self._start, None)
            ]
        frame = pd.DataFrame(rows, columns=list(places), dtype=object)
        return {
            name: Column(name, frame[name] if name in verbatim else frame[name].infer_objects())
            for name in names
        }

    @contextmanager
    def _reading(self) -> Iterator[None]:
        about_styles = ignoring(Warning, module="openpyxl")
        with reporting_damage(self._path, "an Excel workbook (.xlsx)"), about_styles:
            yield


def _named_sheet(sheets: list[Any], sheet: str | int, path: Path) -> Any:
    """The sheet of that name or, failing that, at that place, counted from 0 as in pandas."""
    for page in sheets:
        if fold(page.title) == fold(sheet):
            return page
    if type(sheet) is int and 0 <= sheet < len(sheets):
        return sheets[sheet]
    raise InputError(f"{path} has no sheet {sheet!r}. {suggestion(sheet, [page.title for page in sheets])}")


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    """The rows that hold anything."""
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    for n, row in enumerate(sheet.iter_rows(values_only=True)):
        if n >= _LAST_ROW:
            raise ValueError(f"a sheet has more than {_LAST_ROW:,} rows")
        if any(cell is not None and str(cell).strip() for cell in row):
            yield row


def _find_header(sheet: Any, hints: Sequence[str]) -> tuple[Header, int] | None:
    """The first row with all the hints or else the likeliest, and the number of rows above the data."""
    rows = list(itertools.islice(_rows(sheet), HEAD_ROWS))
    if not rows:
        return None
    headers = [Header(row) for row in rows]
    complete = (n for n, header in enumerate(headers) if hints and header.count(hints) == len(hints))
    likeliest = max(range(len(rows)), key=lambda n: (headers[n].count(hints), headers[n].filled))
    n = next(complete, likeliest)
    return headers[n], n + 1 + further_header_rows(headers[n], rows[n + 1 :])
