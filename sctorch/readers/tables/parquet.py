"""Parquet files, of which only the columns that are needed are unpacked."""

import io
from collections.abc import Collection, Sequence
from pathlib import Path

from sctorch.errors import InputError, optional_module
from sctorch.readers.cells import Column
from sctorch.readers.packing import check_size, reporting_damage
from sctorch.readers.tables.headers import Header

_KIND = "a Parquet file"


class Parquet:
    def __init__(self, data: bytes, path: Path) -> None:
        self._arrow = optional_module("pyarrow", "surveys", f"Reading {_KIND}")
        self._open = optional_module("pyarrow.parquet", "surveys", f"Reading {_KIND}").ParquetFile
        self._data, self._path = data, path
        with reporting_damage(path, _KIND):
            file = self._open(io.BytesIO(data))
            self._about, self._schema = file.metadata, file.schema_arrow
        self.header = Header(self._schema.names)

    def read(self, names: Sequence[str], verbatim: Collection[str]) -> dict[str, Column]:
        fields = {name: self._schema.field(self.header.position(name, self._path)) for name in names}
        for name, field in fields.items():
            if self._arrow.types.is_nested(field.type):
                raise InputError(f"Column {name!r} holds lists or records. Name a column of single values.")
        wanted = list({field.name for field in fields.values()})
        with reporting_damage(self._path, _KIND):
            check_size(self._unpacked_size(wanted), self._path, unpacked=True)
            # As a dictionary, a long answer that many people gave is held once.
            table = self._open(self._arrow.BufferReader(self._data), read_dictionary=wanted).read(wanted)
            cells = {
                name: table[field.name].to_pandas(integer_object_nulls=name in verbatim)
                for name, field in fields.items()
            }
        return {name: Column(name, cells[name]) for name in names}

    def _unpacked_size(self, wanted: list[str]) -> int:
        groups = map(self._about.row_group, range(self._about.num_row_groups))
        chunks = (group.column(n) for group in groups for n in range(group.num_columns))
        stated = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in wanted)
        return int(max(stated, 8 * self._about.num_rows * len(wanted)))
