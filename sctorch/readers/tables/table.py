"""Named columns from any table. This is the one place that tells formats apart."""

import os
import re
from collections.abc import Collection, Sequence
from typing import Protocol, TypeAlias

import pandas as pd

from sctorch.errors import InputError
from sctorch.readers.cells import Column
from sctorch.readers.files import ZIP_START, existing_file, read_bytes
from sctorch.readers.tables.delimited import Delimited
from sctorch.readers.tables.excel import Workbook
from sctorch.readers.tables.headers import Header
from sctorch.readers.tables.labelled import LabelledFile
from sctorch.readers.tables.parquet import Parquet

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_SPSS_STARTS = (b"$FL2", b"$FL3")  # .sav and .zsav
# Before version 13, Stata began with the format's number, the byte order and a 1.
_STATA_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")
_PARQUET_START = b"PAR1\x15"  # the last byte tells it from text whose first column is named PAR1
# Files that are not read, but are named in the error: how each begins, and what it is.
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)": "a web page, perhaps from a download that failed",
    rb"version https://git-lfs": "a Git LFS pointer to data that were not downloaded",
}


class Table(Protocol):
    """What each format offers. To open one finds its header, and `read` parses the rest."""

    header: Header

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        """The columns `names`. Those in `verbatim` stay as written, so that 007 is not 7."""


def read_columns(
    source: Source, names: Sequence[str], *, verbatim: Collection[str] = (), sheet: str | int | None = None
) -> dict[str, Column]:
    """The columns `names`, in one pass. The ones in `verbatim` hold labels, and stay as written."""
    return _open(source, names, sheet).read(names, verbatim)


def column_names(source: Source, hints: Sequence[str] = (), sheet: str | int | None = None) -> list[str]:
    """The names in a table's header. `hints` are names that it may hold, which tell it from title rows."""
    header = _open(source, hints, sheet).header
    return [name for name in header.names if name]


def _open(source: Source, hints: Sequence[str], sheet: str | int | None) -> Table:
    if isinstance(source, pd.DataFrame):
        _refuse_sheet(sheet)
        return _Frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a path or a pandas DataFrame, not {type(source).__name__}.")

    path = existing_file(source)
    data = read_bytes(path)
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, data, re.DOTALL):
            raise InputError(f"{path} is {kind}. Give the table as CSV, .xlsx, .sav, .dta or Parquet.")
    if data.startswith(ZIP_START):  # any other archive has been unpacked
        return Workbook(data, path, hints, sheet)
    _refuse_sheet(sheet)
    if data.startswith(_SPSS_STARTS):
        return LabelledFile(data, path, "SPSS")
    if _STATA_START.match(data):
        return LabelledFile(data, path, "Stata")
    if data.startswith(_PARQUET_START):
        return Parquet(data, path)
    return Delimited(data, path, hints)


def _refuse_sheet(sheet: str | int | None) -> None:
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} has no effect, as this is not an Excel workbook. Leave it out.")


class _Frame:
    """A DataFrame as a `Table`."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self.header = Header(frame.columns)

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        places = self.header.places(names, "The DataFrame")
        return {name: Column(name, self._frame.iloc[:, place]) for name, place in places.items()}
