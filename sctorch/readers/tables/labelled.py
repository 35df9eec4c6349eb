"""SPSS and Stata files, with their value labels. Values that they declare missing are read as empty."""

import io
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sctorch.errors import optional_module
from sctorch.readers.cells import Column
from sctorch.readers.packing import check_size, reporting_damage
from sctorch.readers.tables.headers import Header


class LabelledFile:
    def __init__(self, data: bytes, path: Path, program: Literal["SPSS", "Stata"]) -> None:
        self._data, self._path, self._kind = data, path, f"a file from {program}"
        readstat = optional_module("pyreadstat", "surveys", f"Reading {self._kind}")
        self._reader = readstat.read_sav if program == "SPSS" else readstat.read_dta
        # One undecodable label anywhere stops pyreadstat, and older Stata files do not state their encoding.
        # Latin-1 lets every byte through, and each text is then decoded by itself.
        self._bytewise = program == "Stata"
        _, self._about = self._load(metadataonly=True)
        self.header = Header(map(self._decode, self._about.column_names))

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        stored = {name: self._about.column_names[self.header.position(name, self._path)] for name in names}
        wanted = list(set(stored.values()))
        widths = (max(8, self._about.variable_storage_width[name]) for name in wanted)
        check_size((self._about.number_rows or 0) * sum(widths), self._path, unpacked=True)
        frame, about = self._load(usecols=wanted)
        return {name: self._column(name, frame[stored[name]], about) for name in names}

    def _column(self, name: str, cells: pd.Series, about: Any) -> Column:
        labels = about.variable_value_labels.get(cells.name, {})
        if cells.dtype == object:
            cells = cells.infer_objects()
        if self._bytewise and cells.dtype.kind == "O":
            cells = cells.map({value: self._decode(value) for value in cells.dropna().unique()})
        decoded = {self._decode(code): self._decode(text).strip() for code, text in labels.items()}
        worded, title = (
            {code: text for code, text in decoded.items() if text},
            about.column_names_to_labels.get(cells.name),
        )
        return Column(name, cells, value_labels=worded, title=self._decode(title or "").strip())

    def _load(self, **options: Any) -> Any:
        with reporting_damage(self._path, self._kind):
            if not self._bytewise:
                try:
                    return self._reader(io.BytesIO(self._data), **options)
                except Exception as error:
                    if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                        raise
                    self._bytewise = True
            return self._reader(io.BytesIO(self._data), encoding="latin1", **options)

    def _decode(self, value: Any) -> Any:
        if not (self._bytewise and isinstance(value, str)):
            return value
        raw = value.encode("latin1", errors="replace")
        try:
            return raw.decode()
        except UnicodeError:
            return raw.decode("cp1252", errors="replace")
