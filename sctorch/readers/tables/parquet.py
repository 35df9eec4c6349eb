"""Parquet files, of which only the columns that are needed are unpacked."""

from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from sctorch.errors import optional_module
from sctorch.readers.cells import Column
from sctorch.readers.files import CELL_BYTES, check_size, reporting_damage
from sctorch.readers.tables.buffers import arrow_buffer
from sctorch.readers.tables.headers import Header

_KIND = "a Parquet file"


class Parquet:
    """A Parquet file, as a `Table`."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._arrow = optional_module("pyarrow", "surveys", f"Reading {_KIND}")
        self._parquet = optional_module("pyarrow.parquet", "surveys", f"Reading {_KIND}")
        self._data = arrow_buffer(data)
        self._path = path
        with reporting_damage(path, _KIND):
            file = self._parquet.ParquetFile(self._arrow.BufferReader(self._data))
            self._metadata = file.metadata
            self._schema = file.schema_arrow
            self._ranges = self._named_ranges()
        self.header = Header([*self._schema.names, *self._ranges])
        self.name = str(path)

    def read(self, places: Mapping[str, int], verbatim: Collection[str]) -> dict[str, Column]:
        n_stored = len(self._schema)
        fields = {name: self._schema.field(place) for name, place in places.items() if place < n_stored}
        nested = [name for name, field in fields.items() if self._arrow.types.is_nested(field.type)]
        wanted = list({field.name for name, field in fields.items() if name not in nested})

        columns = {}
        with reporting_damage(self._path, _KIND):
            check_size(self._unpacked_size(wanted), self._path, unpacked=True)
            # As a dictionary, a long answer that many people gave is held once.
            file = self._parquet.ParquetFile(self._arrow.BufferReader(self._data), read_dictionary=wanted)
            table = file.read(wanted)
            for name, field in fields.items():
                if name in nested:  # whoever uses it will refuse it, so it is not worth unpacking
                    columns[name] = Column(name, pd.Series([[]] * table.num_rows))
                    continue
                # Whole numbers with gaps would otherwise become floats, which round a long id.
                cells = table[field.name].to_pandas(integer_object_nulls=name in verbatim)
                columns[name] = Column(name, cells)
        for name, place in places.items():
            if name not in fields:
                check_size(CELL_BYTES * self._metadata.num_rows, self._path, unpacked=True)
                columns[name] = Column(name, pd.Series(list(self._ranges.values())[place - n_stored]))
        return {name: columns[name] for name in places}

    def _named_ranges(self) -> dict[str, range]:
        """pandas saves an index of evenly spaced numbers in the metadata alone."""
        indices = (self._schema.pandas_metadata or {}).get("index_columns", [])
        ranges = {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in indices
            if isinstance(index, dict) and index["name"] not in (None, *self._schema.names)
        }
        # A program that drops rows may pass the metadata on unchanged.
        return {name: numbers for name, numbers in ranges.items() if len(numbers) == self._metadata.num_rows}

    def _unpacked_size(self, wanted: list[str]) -> int:
        stated = 0
        for n in range(self._metadata.num_row_groups):
            row_group = self._metadata.row_group(n)
            for place in range(row_group.num_columns):
                chunk = row_group.column(place)
                if chunk.path_in_schema in wanted:
                    stated += chunk.total_uncompressed_size
        # The stated size is that of the encoded cells, in which a run of equal ones takes almost nothing.
        n_cells = self._metadata.num_rows * len(wanted)
        return max(stated, CELL_BYTES * n_cells)
