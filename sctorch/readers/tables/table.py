"""Named columns from any table. This is the one place that tells formats apart."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from typing import Protocol, TypeAlias

import pandas as pd

from sctorch.errors import InputError, quiet
from sctorch.readers.cells import Column
from sctorch.readers.files import ZIP_START, existing_file, read_bytes
from sctorch.readers.nodes import Graph, file_table, graph_table, is_network_file
from sctorch.readers.tables.delimited import Delimited
from sctorch.readers.tables.excel import Workbook
from sctorch.readers.tables.headers import Header
from sctorch.readers.tables.labelled import LabelledFile, labelled_format
from sctorch.readers.tables.na_label import with_na_settled
from sctorch.readers.tables.parquet import Parquet

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Graph

PARQUET_START = b"PAR1\x15"  # the last byte tells it from text whose first column is named PAR1
# Files that are not read, but are named in the error: how each begins, and what it is.
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n": "an R data file",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalogue of formats, which holds no data",
    rb"\*\*COMPRESSED\*\*": "a SAS file made by PROC CPORT",
    rb"\x1c\0{7}ENCRYPTED": "an SPSS file with a password",
    rb"ARROW1\0|FEA1\0": "a Feather or Arrow file",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": "an Access database",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7-Zip or RAR archive",
    rb"%PDF-": "a PDF document",
    rb"(\xef\xbb\xbf)?\s*<\?xml ": "an XML file",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "a JSON file",
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)": "a web page, perhaps from a download that failed",
    rb"version https://git-lfs": "a Git LFS pointer to data that were not downloaded",
}


class Table(Protocol):
    """What each format offers. To open one finds its header, and `read` parses the rest."""

    header: Header
    name: str  # what messages call it

    def read(self, places: Mapping[str, int], verbatim: Collection[str]) -> dict[str, Column]:
        """The columns at `places`, by these names. In those that are `verbatim`, 007 is not 7."""


def read_columns(
    source: Source,
    names: Sequence[str],
    *,
    verbatim: Collection[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> dict[str, Column]:
    """The columns `names`, in one pass. The ones in `verbatim` hold labels, and stay as written."""
    return columns_of(open_table(source, names, sheet, encoding), names, verbatim)


def columns_of(
    table: Table, names: Sequence[str], verbatim: Collection[str], na_decided: Collection[str] = ()
) -> dict[str, Column]:
    """The same for an open table. In `na_decided`, the user has said what NA means, and needs no warning."""
    columns = table.read(table.header.places(names, table.name), verbatim)
    for name in dict.fromkeys(verbatim):
        with quiet() if name in na_decided else nullcontext():
            columns[name] = with_na_settled(columns[name])
    return columns


def column_names(
    source: Source, hints: Sequence[str] = (), sheet: str | int | None = None, *, encoding: str | None = None
) -> list[str]:
    """The names in a table's header. `hints` are names that it may hold, which tell it from title rows."""
    header = open_table(source, hints, sheet, encoding).header
    return [name for name in header.names if name]


def open_table(source: Source, hints: Sequence[str], sheet: str | int | None, encoding: str | None) -> Table:
    """Whatever its format. `hints` are as for `column_names`."""
    if isinstance(source, Graph):
        source = graph_table(source)
    if isinstance(source, pd.DataFrame):
        _refuse_sheet(sheet)
        _refuse_encoding(encoding, "a DataFrame")
        return _Frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a path or a pandas DataFrame, not {type(source).__name__}.")

    path = existing_file(source)
    data = read_bytes(path)
    if is_network_file(data):
        _refuse_sheet(sheet)
        return _Frame(file_table(path, encoding))
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, data, re.DOTALL):
            raise InputError(f"{path} is {kind}. Give the table as CSV, .xlsx, .sav, .dta or Parquet.")
    if data.startswith(ZIP_START):  # any other archive has been unpacked
        _refuse_encoding(encoding, "an Excel workbook")
        return Workbook(data, path, hints, sheet)
    _refuse_sheet(sheet)
    labelled = labelled_format(data)
    if labelled is not None:
        if not labelled.takes_encoding:
            _refuse_encoding(encoding, labelled.kind)
        return LabelledFile(data, path, labelled, encoding)
    if data.startswith(PARQUET_START):
        _refuse_encoding(encoding, "a Parquet file")
        return Parquet(data, path)
    return Delimited(data, path, hints, encoding)


def _refuse_sheet(sheet: str | int | None) -> None:
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} has no effect, as this is not an Excel workbook. Leave it out.")


def _refuse_encoding(encoding: str | None, kind: str) -> None:
    if encoding is not None:
        raise InputError(f"encoding={encoding!r:.60} has no effect on {kind}. Leave it out.")


class _Frame:
    """A DataFrame as a `Table`. The named levels of its index follow its columns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        taken = [None, *frame.columns]
        self._levels = [level for level, name in enumerate(frame.index.names) if name not in taken]
        names = [*frame.columns, *(frame.index.names[level] for level in self._levels)]
        self.header = Header(names, id_column=frame.attrs.get("id_column"))
        self.name = frame.attrs.get("described_as", "The DataFrame")

    def read(self, places: Mapping[str, int], verbatim: Collection[str]) -> dict[str, Column]:
        return {name: Column(name, self._cells(place)) for name, place in places.items()}

    def _cells(self, place: int) -> pd.Series:
        n_columns = len(self._frame.columns)
        if place < n_columns:
            return self._frame.iloc[:, place]
        return pd.Series(self._frame.index.get_level_values(self._levels[place - n_columns]))
