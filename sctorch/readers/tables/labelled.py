"""SPSS and Stata files, with their value labels. Values that they declare missing are read as empty."""

import io
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sctorch.errors import optional_module
from sctorch.readers.cells import Column
from sctorch.readers.files import CELL_BYTES, check_size, reporting_damage
from sctorch.readers.tables.headers import Header


class LabelledFile:
    """A .sav, .zsav or .dta file, as a `Table`."""

    def __init__(self, data: bytes, path: Path, program: Literal["SPSS", "Stata"]) -> None:
        self._data = data
        self._path = path
        self._kind = f"a file from {program}"
        readstat = optional_module("pyreadstat", "surveys", f"Reading {self._kind}")
        self._reader = readstat.read_sav if program == "SPSS" else readstat.read_dta
        # One undecodable label anywhere stops pyreadstat, and older Stata files do not state their encoding.
        # Latin-1 lets every byte through, and each text is then decoded by itself.
        self._as_latin1 = program == "Stata"
        _, self._metadata = self._load(metadataonly=True)
        self.header = Header(self._decode(name) for name in self._metadata.column_names)

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        places = self.header.places(names, self._path)
        stored_names = {name: self._metadata.column_names[place] for name, place in places.items()}
        wanted = list(set(stored_names.values()))
        check_size(self._unpacked_size(wanted), self._path, unpacked=True)
        frame, metadata = self._load(usecols=wanted)
        return {name: self._column(name, frame[stored_names[name]], metadata) for name in names}

    def _unpacked_size(self, wanted: list[str]) -> int:
        n_rows = self._metadata.number_rows or 0  # not every file states it
        widths = self._metadata.variable_storage_width
        return n_rows * sum(max(CELL_BYTES, widths[name]) for name in wanted)

    def _column(self, name: str, cells: pd.Series, metadata: Any) -> Column:
        labels = metadata.variable_value_labels.get(cells.name, {})
        decoded = {self._decode(code): self._decode(text).strip() for code, text in labels.items()}
        value_labels = {code: text for code, text in decoded.items() if text}
        title = metadata.column_names_to_labels.get(cells.name) or ""

        if cells.dtype == object:  # as whole numbers with gaps between them are
            cells = cells.infer_objects()
        if self._as_latin1 and cells.dtype.kind == "O":
            cells = cells.map({value: self._decode(value) for value in cells.dropna().unique()})
        return Column(name, cells, value_labels=value_labels, title=self._decode(title).strip())

    def _load(self, **options: Any) -> Any:
        """The cells and the metadata, in the file's own encoding if that works, and otherwise as Latin-1."""
        with reporting_damage(self._path, self._kind):
            if not self._as_latin1:
                try:
                    return self._reader(io.BytesIO(self._data), **options)
                except Exception as error:
                    is_about_encoding = isinstance(error, UnicodeError) or "encoding" in str(error)
                    if not is_about_encoding:
                        raise
                    self._as_latin1 = True
            return self._reader(io.BytesIO(self._data), encoding="latin1", **options)

    def _decode(self, value: Any) -> Any:
        """Text that was read as Latin-1, in the encoding that it really has. Anything else is left."""
        if not (self._as_latin1 and isinstance(value, str)):
            return value
        raw = value.encode("latin1", errors="replace")
        try:
            return raw.decode()
        except UnicodeError:
            return raw.decode("cp1252", errors="replace")
