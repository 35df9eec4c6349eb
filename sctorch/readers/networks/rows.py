"""The cells of an edge list or a matrix, as text, whether they come from lines or from a sheet."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sctorch.errors import InputError
from sctorch.readers.cells import Column

NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")  # with either decimal mark
SPACES = " "  # as a delimiter, any run of spaces and tabs

FORM_OF_A_LINE = "Each line needs two nodes and perhaps a weight; start any other line with '# '."
SPACES_IN_NAMES = "If names have spaces, put them in double quotes, or split the columns by tabs or commas."

TOP_ROWS = 30  # from which the header and the kind of each column are judged
_DECIMAL_MARK_BY_DELIMITER = {";": ",", ",": "."}


@dataclass(frozen=True)
class Rows:
    """Rows that hold anything.

    Attributes:
        cells: Indexed by the line's number, from 1, and by the column's place in the file, from 0.
        name: What messages call the file.
        delimiter: None if the cells were apart already, as in a workbook.
        comments: Those with which the file opens.
        quotes_first_column: Whether that is in double quotes, as R's row names are.
        ends_with_weights: Whether the last column holds the weights of NetworkX's dictionaries.
    """

    cells: pd.DataFrame
    name: str
    delimiter: str | None = None
    comments: str = ""
    quotes_first_column: bool = False
    ends_with_weights: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def places(self) -> list[int]:
        return list(self.cells.columns)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def top(self) -> list[list[str]]:
        """The first rows, without padding."""
        return [[cell.strip() for cell in row] for row in self.cells.head(TOP_ROWS).to_numpy().tolist()]

    @property
    def n_titles(self) -> int:
        """How many of the first rows hold one cell only."""
        for n, cells in enumerate(self.top):
            if sum(map(bool, cells)) > 1:
                return n
        return 0

    def top_of(self, place: int) -> list[str]:
        """The first cells of a column."""
        return [cell.strip() for cell in self.cells[place].head(TOP_ROWS)]

    def after(self, n_rows: int) -> "Rows":
        return replace(self, cells=self.cells.iloc[n_rows:])

    def without_empty(self) -> "Rows":
        """Without the rows and columns that hold nothing."""
        is_filled = self.cells.to_numpy() != ""
        return replace(self, cells=self.cells.loc[is_filled.any(axis=1), is_filled.any(axis=0)])

    def require_filled(self, places: list[int]) -> None:
        """Refuse the first row that has an empty cell in one of these columns."""
        is_short = (self.cells[places].to_numpy() == "").any(axis=1)
        if is_short.any():
            row = self.cells.iloc[int(is_short.argmax())]
            text = " ".join(row).strip()
            raise InputError(
                f"Line {row.name} of {self.name} has fewer columns than others: {text!r:.60}. "
                "Complete it, or remove it if it is no edge."
            )

    def numbers(self, place: int, fix: str = FORM_OF_A_LINE) -> np.ndarray:
        """The numbers in one column, or an error that names the first line without one."""
        cells = self.cells[place]
        numbers = self.parse(cells.to_numpy())
        wrong = np.isnan(numbers)
        if wrong.any():
            line = cells.index[wrong.argmax()]
            raise InputError(
                f"Line {line} of {self.name} holds {cells[line]!r:.60} where a number belongs. {fix}"
            )
        return numbers

    def parse(self, cells: np.ndarray) -> np.ndarray:
        """The numbers that these cells spell, with NaN for the rest."""
        try:
            return cells.astype(float)
        except ValueError:
            pass  # they may have decimal commas or the like, which are slower to read
        decimal = _DECIMAL_MARK_BY_DELIMITER.get(self.delimiter or "")
        column = Column("weight", pd.Series(cells, dtype=object), decimal)
        index, values = column.distinct
        return column.parse(values)[index]


def is_numeral(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def are_whole(cells: Iterable[str]) -> bool:
    """Whether all are written in digits alone, and few enough of them for 64 bits."""
    return all(cell.isascii() and cell.isdigit() and len(cell) <= 18 for cell in cells)
