"""SPSS, Stata and SAS files, with their labels. Values that they declare missing are read as empty."""

import codecs
import io
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sctorch.core.spelling import plain_spelling
from sctorch.errors import InputError, optional_module
from sctorch.readers.cells import Column
from sctorch.readers.files import CELL_BYTES, check_size, reporting_damage
from sctorch.readers.tables.headers import Header
from sctorch.readers.text import check_encoding, warn_if_garbled, wrong_encoding

_HEAD_BYTES = 600  # a portable file names itself after 456 characters, in lines of 80


@dataclass(frozen=True)
class LabelledFormat:
    """A format that pyreadstat reads.

    Attributes:
        kind: What messages call such a file.
        start: How it begins.
        function: pyreadstat's function for it.
        states_encoding: Whether the encoding that pyreadstat finds in it is worth a try.
        takes_encoding: Whether that function can be told another.
        declares_missing: Whether that function can hand over the codes that are declared missing.
        record_bytes: The size of a whole file is a multiple of this.
    """

    kind: str
    start: bytes
    function: str
    states_encoding: bool = True
    takes_encoding: bool = True
    declares_missing: bool = True
    record_bytes: int = 1


_FORMATS = (
    LabelledFormat("a file from SPSS", rb"\$FL[23]", "read_sav"),
    # Before version 13, Stata began with the format's number, the byte order and a 1.
    LabelledFormat(
        "a file from Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", states_encoding=False
    ),
    LabelledFormat(
        "an SPSS portable file",
        rb".{456,}SPSSPORT",
        "read_por",
        takes_encoding=False,
        declares_missing=False,
    ),
    LabelledFormat("a file from SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    LabelledFormat(
        "a SAS transport file",
        rb"HEADER RECORD\*{7}LIB",
        "read_xport",
        states_encoding=False,
        declares_missing=False,
        record_bytes=80,  # nothing else shows that it was cut short, as it does not count its rows
    ),
)


def labelled_format(data: bytes) -> LabelledFormat | None:
    """The format of a file, if it is one of these."""
    head = data[:_HEAD_BYTES]
    return next((each for each in _FORMATS if re.match(each.start, head, re.DOTALL)), None)


class LabelledFile:
    """A .sav, .zsav, .por, .dta, .sas7bdat or .xpt file, as a `Table`."""

    def __init__(self, data: bytes, path: Path, format: LabelledFormat, encoding: str | None) -> None:
        if encoding is not None:
            check_encoding(encoding)
        if len(data) % format.record_bytes:
            raise InputError(f"{path} looks like {format.kind}, but is cut short. Download or save it again.")
        self._data = data
        self._path = path
        self._format = format
        self._encoding = encoding
        readstat = optional_module("pyreadstat", "surveys", f"Reading {format.kind}")
        self._reader = getattr(readstat, format.function)
        # One undecodable label anywhere stops pyreadstat, and older files do not state their encoding.
        # Latin-1 lets every byte through, and each text is then decoded by itself.
        self._as_latin1 = encoding is not None or not format.states_encoding
        self._guessed_texts: list[str] = []
        _, self._metadata = self._load(metadataonly=True)
        names = [self._decode(name) for name in self._metadata.column_names]
        self.header = Header(names, titles=[self._title(label) for label in self._metadata.column_labels])
        self.name = str(path)

    def read(self, places: Mapping[str, int], verbatim: Collection[str]) -> dict[str, Column]:
        stored_names = {name: self._metadata.column_names[place] for name, place in places.items()}
        wanted = list(set(stored_names.values()))
        check_size(self._unpacked_size(wanted), self._path, unpacked=True)
        options = {"user_missing": True} if self._format.declares_missing else {}
        frame, metadata = self._load(usecols=wanted, **options)
        self._guessed_texts.clear()  # only these columns' text can do harm
        columns = {name: self._column(name, frame[stored_names[name]], metadata) for name in places}
        warn_if_garbled("\n".join(self._guessed_texts), self._path)
        return columns

    def _unpacked_size(self, wanted: list[str]) -> int:
        n_rows = self._metadata.number_rows or 0  # not every file states it
        widths = self._metadata.variable_storage_width
        return n_rows * sum(max(CELL_BYTES, widths[name]) for name in wanted)

    def _column(self, name: str, cells: pd.Series, metadata: Any) -> Column:
        labels = metadata.variable_value_labels.get(cells.name, {})
        title = metadata.column_names_to_labels.get(cells.name) or ""
        holds_text = metadata.readstat_variable_types[cells.name] == "string"

        def as_code(value: Any) -> Any:
            """Among numbers, a letter is one of the missing values .a to .z."""
            if isinstance(value, str) and not holds_text:
                return f".{value}"
            return self._decode(value)

        decoded = {as_code(code): plain_spelling(self._decode(text)) for code, text in labels.items()}
        value_labels = {code: text for code, text in decoded.items() if text}

        is_declared = _is_declared_missing(cells, metadata)
        declared_missing = None
        if is_declared.any():
            declared_missing = cells.where(is_declared)
            if cells.dtype.kind == "O":
                declared_missing = declared_missing.map(as_code, na_action="ignore")
            cells = cells.mask(is_declared)
        if cells.dtype == object:  # as whole numbers with gaps between them are
            cells = cells.infer_objects()
        if self._as_latin1 and cells.dtype.kind == "O":
            cells = cells.map({value: self._decode(value) for value in cells.dropna().unique()})
        return Column(
            name,
            cells,
            value_labels=value_labels,
            title=self._decode(title).strip(),
            declared_missing=declared_missing,
        )

    def _title(self, label: str | None) -> str:
        """A question that cannot be decoded stops nothing, as long as its column is not read."""
        try:
            return self._decode(label or "")
        except InputError:
            return ""

    def _load(self, **options: Any) -> Any:
        """The cells and the metadata, in the file's own encoding if that works, and otherwise as Latin-1."""
        with reporting_damage(self._path, self._format.kind):
            if not self._as_latin1:
                try:
                    return self._reader(io.BytesIO(self._data), **options)
                except Exception as error:
                    is_about_encoding = isinstance(error, UnicodeError) or "encoding" in str(error)
                    if not (is_about_encoding and self._format.takes_encoding):
                        raise
                    self._as_latin1 = True
            return self._reader(io.BytesIO(self._data), encoding="latin1", **options)

    def _decode(self, value: Any) -> Any:
        """Text that was read as Latin-1, in the encoding that it really has. Anything else is left."""
        if not (self._as_latin1 and isinstance(value, str)):
            return value
        raw = value.encode("latin1", errors="replace")
        try:
            if self._encoding is None:
                return raw.decode()
            # A label that is too long is cut short, perhaps within a character. This decoder allows that.
            return codecs.getincrementaldecoder(self._encoding)().decode(raw)
        except UnicodeError:
            if self._encoding is not None:
                raise wrong_encoding(self._path, self._encoding) from None
        guessed = raw.decode("cp1252", errors="replace")
        self._guessed_texts.append(guessed)
        return guessed


def _is_declared_missing(cells: pd.Series, metadata: Any) -> np.ndarray:
    """SPSS declares values and ranges of them. Stata and SAS have letters, and list the ones in use."""
    values = cells.to_numpy()
    is_declared = np.zeros(len(values), dtype=bool)
    for letter in metadata.missing_user_values.get(cells.name, []):
        is_declared |= values == letter
    for span in metadata.missing_ranges.get(cells.name, []):
        if span["lo"] == span["hi"]:
            is_declared |= values == span["lo"]
        else:
            numbers = cells.to_numpy(dtype=float, na_value=np.nan)
            is_declared |= (span["lo"] <= numbers) & (numbers <= span["hi"])
    return is_declared
