"""Rows from a workbook, or from a data set such as Parquet's or Stata's, whose cells are apart already."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sctorch.errors import InputError, ignoring, optional_module, warn
from sctorch.readers.cells import Column
from sctorch.readers.files import CELL_BYTES, ZIP_START, check_size, reporting_damage
from sctorch.readers.networks.options import Options, setting
from sctorch.readers.networks.rows import TOP_ROWS, Rows
from sctorch.readers.networks.vocabulary import WEIGHTS, as_word, named_ends
from sctorch.readers.tables.excel import filled_rows, named_worksheet
from sctorch.readers.tables.headers import Header
from sctorch.readers.tables.labelled import labelled_format
from sctorch.readers.tables.merged_cells import Book, Merge, filled_down
from sctorch.readers.tables.table import PARQUET_START, open_table


def is_workbook(data: bytes) -> bool:
    return data.startswith(ZIP_START)  # any other archive has been unpacked


def is_data_set(data: bytes) -> bool:
    return data.startswith(PARQUET_START) or labelled_format(data) is not None


def read_sheet(data: bytes, path: Path, options: Options) -> Rows:
    """All of one sheet. A survey's reader would insist on a header, which a list or a matrix may lack."""
    options.allow_only("source", "target", "weight", "header", "sheet", name=str(path), kind="a workbook")
    openpyxl = optional_module("openpyxl", "surveys", "Reading an Excel file")
    with reporting_damage(path, "an Excel workbook (.xlsx)"), ignoring(Warning, module="openpyxl"):
        book = Book(openpyxl, data)
        if options.sheet is None:
            worksheet = _likeliest(book.worksheets, path, options)
        else:
            worksheet = named_worksheet(book.worksheets, options.sheet, path)
        cells_by_line = dict(_lines(worksheet, path, book.merges(worksheet)))

    name = f"{path} (sheet {worksheet.title!r})"
    width = max(map(len, cells_by_line.values()), default=0)
    padded = [cells + [""] * (width - len(cells)) for cells in cells_by_line.values()]
    rows = Rows(pd.DataFrame(padded, index=list(cells_by_line), dtype=object), name).without_empty()
    if rows.width < 2:
        raise InputError(
            f"{name} is not a network: no row holds two nodes. Choose with {setting(sheet=...)}."
        )
    return rows


def _lines(worksheet: Any, path: Path, merges: Iterable[Merge] = ()) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row that holds anything."""
    width = 0
    for n_filled, (line, row) in enumerate(filled_down(filled_rows(worksheet), merges), start=1):
        width = max(width, len(row))
        check_size(CELL_BYTES * n_filled * width, path, unpacked=True)
        yield line, ["" if cell is None else str(cell).strip() for cell in row]


def _likeliest(worksheets: list[Any], path: Path, options: Options) -> Any:
    """The first sheet that has the header of an edge list, or else the first with two cells in a row."""
    filled = []
    with_header = []
    for worksheet in worksheets:
        top = [cells for _, cells in itertools.islice(_lines(worksheet, path), TOP_ROWS)]
        if any(sum(map(bool, cells)) > 1 for cells in top):  # which notes seldom do
            filled.append(worksheet)
        if any(_is_header(cells, options) for cells in top):
            with_header.append(worksheet)

    first, *others = with_header or filled or worksheets[:1]
    if others:
        warn(
            f"{path} has several sheets that may hold a network, and only {first.title!r} is read. "
            f"Choose one, as in {setting(sheet=others[0].title)}."
        )
    return first


def _is_header(cells: list[str], options: Options) -> bool:
    if options.column_names:
        return Header(cells).holds_all(options.column_names)
    return named_ends([as_word(cell) for cell in cells]) is not None


def read_data_set(path: Path, options: Options) -> Rows:
    """The names of the columns, and under them each row as a line, counted from 1."""
    options.allow_only(
        "source", "target", "weight", "encoding", name=str(path), kind="a data set with named columns"
    )
    table = open_table(path, options.column_names, None, options.encoding)
    names = table.header.names
    if len(names) < 2:
        raise InputError(f"{path} is not a network: it needs two columns of nodes.")
    places = {str(place): place for place in range(len(names))}
    columns = table.read(places, verbatim=places)

    cells = {}
    for place, name in enumerate(names):
        is_weight = as_word(name) in WEIGHTS or options.weight in (name, place)
        cells[place] = np.concatenate(
            [[name], _as_text(columns[str(place)], by_labels=not is_weight)], dtype=object
        )
    return Rows(pd.DataFrame(cells, dtype=object), str(path)).without_empty()


def _as_text(column: Column, *, by_labels: bool) -> np.ndarray:
    """Nodes go by their value labels, since two columns may have different codes for one person."""
    if len(column.cells) and isinstance(column.cells.iloc[0], list):  # Parquet's lists, which no edge needs
        return np.full(len(column.cells), "", dtype=object)
    index, values = column.distinct
    if by_labels:
        values = [column.value_labels.get(value, value) for value in values]
    return np.array([str(value) for value in values], dtype=object)[index]
