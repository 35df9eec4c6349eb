"""Named columns from any table. This is the one place that tells formats apart."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

import pandas as pd

from sctorch.errors import InputError, suggestion
from sctorch.readers.cells import Column
from sctorch.readers.packing import read_bytes
from sctorch.readers.tables.delimited import Delimited
from sctorch.readers.tables.excel import Workbook
from sctorch.readers.tables.headers import Header
from sctorch.readers.tables.labelled import LabelledFile
from sctorch.readers.tables.parquet import Parquet

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

# Before version 13, Stata began with the format's number, the byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)": "a web page, perhaps from a download that failed",
    rb"version https://git-lfs": "a Git LFS pointer to data that were not downloaded",
}


class Table(Protocol):
    header: Header

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]: ...


def read_columns(
    source: Source, names: Sequence[str], *, verbatim: Collection[str] = (), sheet: str | int | None = None
) -> dict[str, Column]:
    """The columns `names`, in one pass. The ones in `verbatim` hold labels, and stay as written."""
    return _open(source, names, sheet).read(names, verbatim)


def column_names(source: Source, hints: Sequence[str] = (), sheet: str | int | None = None) -> list[str]:
    """The names in a table's header. `hints` are names that it may hold, which tell it from title rows."""
    return [name for name in _open(source, hints, sheet).header.names if name]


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
    if data.startswith(b"PK\x03\x04"):
        return Workbook(data, path, hints, sheet)
    _refuse_sheet(sheet)
    if data.startswith((b"$FL2", b"$FL3")):
        return LabelledFile(data, path, "SPSS")
    if _STATA.match(data):
        return LabelledFile(data, path, "Stata")
    if data.startswith(b"PAR1\x15"):  # The last byte tells it from a column named PAR1.
        return Parquet(data, path)
    return Delimited(data, path, hints)


def _refuse_sheet(sheet: str | int | None) -> None:
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} has no effect, as this is not an Excel workbook. Leave it out.")


class _Frame:
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self.header = frame, Header(frame.columns)

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        places = {name: self.header.position(name, "The DataFrame") for name in names}
        return {name: Column(name, self._frame.iloc[:, place]) for name, place in places.items()}


def existing_file(name: str | os.PathLike[str]) -> Path:
    """The path of a file that exists, or an error that offers the nearest names in its folder."""
    path = Path(os.path.expanduser(name))
    if os.path.exists(path):
        return path
    try:
        neighbours = sorted(
            entry.name
            for entry in path.parent.iterdir()
            if entry.suffix == path.suffix or entry.stem == path.stem
        )
    except OSError:
        neighbours = []
    advice = (
        suggestion(path.name, neighbours) if neighbours else f"Check the folder {path.parent.absolute()}."
    )
    raise InputError(f"There is no file {path}. {advice}")
