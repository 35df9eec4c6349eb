"""Adjacency matrices, in text or a sheet. The entry in row i and column j is an edge i → j."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sctorch.errors import InputError, warn
from sctorch.readers.cells import fold, is_blank
from sctorch.readers.networks.graph import Network, node_ids
from sctorch.readers.networks.options import Options, setting
from sctorch.readers.networks.rows import Rows, is_numeral
from sctorch.readers.networks.vocabulary import as_word, named_ends

_WIDEST_PLAIN_LIST = 3  # source, target and weight
_WIDEST_LIKELY_LIST = 6  # a wider square of numbers is a matrix, whatever they are
_TRUTH = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class _Square:
    """One way to see rows as a matrix: its cells `[n, n]`, and the labels of its rows and of its columns."""

    cells: pd.DataFrame
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None

    @property
    def labels(self) -> list[str] | None:
        return self.row_labels or self.column_labels

    @property
    def labels_prove_it(self) -> bool:
        """The same names along both sides do. The numbers 0, 1, 2 are on any table that pandas writes."""
        if self.row_labels is None or self.column_labels is None or self.order_of_columns() is None:
            return False
        return self.column_labels != _counting(len(self.cells))

    def order_of_columns(self) -> list[int] | None:
        """Which column belongs to each row, or None if they name different nodes."""
        if self.row_labels is None or self.column_labels is None:
            return list(range(len(self.cells)))
        rows = node_ids(self.row_labels).tolist()
        place_of = {node: place for place, node in enumerate(node_ids(self.column_labels).tolist())}
        if place_of.keys() == set(rows):
            return [place_of[node] for node in rows]

        # R rewrites the names of columns: 7 as X7 or V7, and Ann Lee as Ann.Lee.
        for row, column in zip(self.row_labels, self.column_labels, strict=True):
            if as_word(column) not in (as_word(row), "x" + as_word(row), "v" + as_word(row)):
                return None
        return list(range(len(self.cells)))


def read_matrix(rows: Rows, options: Options) -> Network | None:
    """The entries that are not zero, as edges; or None if the rows are a list of edges."""
    is_asked_for = options.names_axes and not {"rows", "columns"} <= set(rows.top[0])
    if rows.ends_with_weights or (options.chooses_columns and not is_asked_for):
        return None
    square = _as_square(rows, options.header, is_asked_for)
    if is_asked_for:
        options.allow_only("source", "target", "header", "encoding", "sheet", name=rows.name, kind="a matrix")
        if square is None:
            raise InputError(
                f"{rows.name} is not a square matrix: it has {len(rows):,} rows of {rows.width:,} cells. "
                "Give it one row and one column for each node."
            )
    elif square is None or not _seems_a_matrix(square, rows):
        return None

    nodes, matrix = _nodes_and_entries(square, rows)
    if options.header is None and _labels_may_be_entries(square, nodes):
        warn(
            f"The first row and column of the matrix in {rows.name} are taken for labels. If they are "
            f"entries, give {setting(header=False)}. If not, give {setting(header=True)}."
        )
    if options.source == "columns":
        matrix = matrix.T
    source, target = np.nonzero(matrix)
    weight = matrix[source, target]
    if options.is_unweighted:
        matrix = matrix != 0
    if np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
        return Network(nodes, source, target, weight, False, basis="as the matrix is symmetric")

    if options.directed is None and not is_asked_for:
        warn(
            f"The matrix in {rows.name} is not symmetric. It is taken as directed, with rows influencing "
            f"columns. For the reverse, give {setting(source='columns', target='rows')}. If it is half of "
            f"a symmetric one, give {setting(directed=False)}."
        )
    basis = f"from the matrix's {options.source or 'rows'} to its {options.target or 'columns'}"
    return Network(nodes, source, target, weight, True, basis=basis)


def _labels_may_be_entries(square: _Square, nodes: np.ndarray) -> bool:
    """In any symmetric matrix the first row equals the first column. Labels are mostly words, or in order."""
    if square.row_labels is None or not all(map(is_numeral, square.row_labels)):
        return False
    return nodes.dtype == object or bool((np.diff(nodes) < 0).any())


def _counting(n: int) -> list[str]:
    return [str(place) for place in range(n)]


def _as_square(rows: Rows, header: bool | None, is_asked_for: bool) -> _Square | None:
    """The one way, if any, in which labels at the top or the side leave as many rows as columns."""
    if len(rows) > rows.width and not any(map(_is_entry, filter(None, rows.top[0]))):
        rows = rows.after(rows.n_titles)
    if abs(len(rows) - rows.width) > 1:
        return None
    first_row = rows.top[0]
    if not is_asked_for and not any(map(is_numeral, first_row[2:])) and _names_columns_of_edges(first_row):
        return None

    first_column = [cell.strip() for cell in rows.cells.iloc[:, 0]]
    if len(rows) == rows.width:
        has_labels = _has_both_labels(rows) if header is None else header
        return _with_both_labels(rows) if has_labels else _Square(rows.cells)
    if len(rows) == rows.width + 1 and header is not False:
        are_labels = header or is_asked_for or first_row == _counting(rows.width) or _are_words(first_row)
        return _Square(rows.cells.iloc[1:], column_labels=first_row) if are_labels else None
    if len(rows) == rows.width - 1 and header is not True and (is_asked_for or _are_words(first_column)):
        return _Square(rows.cells.iloc[:, 1:], row_labels=first_column)
    return None


def _has_both_labels(rows: Rows) -> bool:
    """Labels may be numbers, and then it takes an empty corner, or one with a word in it, to show them."""
    first_row = rows.top[0]
    if not all(map(_is_entry, first_row)):
        return True
    if first_row.count("") != 1 or not all(rows.top_of(rows.places[0])[1:]):
        return False
    is_corner_alone_empty = not first_row[0] and bool(rows.top[1][1])  # and not the whole diagonal
    return is_corner_alone_empty or _with_both_labels(rows).order_of_columns() is not None


def _with_both_labels(rows: Rows) -> _Square:
    first_row = rows.top[0]
    lacks_corner = bool(first_row[0]) and not first_row[-1]  # as in R's write.table
    column_labels = first_row[:-1] if lacks_corner else first_row[1:]
    row_labels = [cell.strip() for cell in rows.cells.iloc[1:, 0]]
    return _Square(rows.cells.iloc[1:, 1:], row_labels, column_labels)


def _names_columns_of_edges(cells: list[str]) -> bool:
    """Letters do not count, since `i` and `j` may be two of a matrix's nodes, and nor do V1 and V2."""
    words = [as_word(cell) for cell in cells]
    telling = [word if re.fullmatch(r"[a-z]{2,}", word) else "" for word in words]
    return named_ends(telling) is not None or "weight" in words


def _are_words(cells: list[str]) -> bool:
    return not any(map(_is_entry, cells)) and len(set(cells)) == len(cells)


def _is_entry(cell: str) -> bool:
    return is_numeral(cell) or is_blank(fold(cell)) or fold(cell) in _TRUTH


def _seems_a_matrix(square: _Square, rows: Rows) -> bool:
    """If it could as well be a short list of edges, a warning says which it is taken for."""
    n = len(square.cells)
    if n < 2:
        return False
    if square.labels_prove_it:
        return True
    corner = square.cells.iloc[: _WIDEST_LIKELY_LIST + 1, : _WIDEST_LIKELY_LIST + 1].to_numpy()
    if not all(_is_entry(cell.strip()) for cell in corner.ravel()):
        return False
    if n > _WIDEST_LIKELY_LIST:
        return True
    matrix = np.nan_to_num(_parsed(square, rows))
    if n > _WIDEST_PLAIN_LIST:
        is_symmetric = np.array_equal(matrix, matrix.T)
        return bool(is_symmetric or not matrix.diagonal().any() or _cannot_be_edges(matrix))

    if square.order_of_columns() is None or not _is_odd_as_edges(matrix):
        if square.row_labels == square.column_labels == _counting(n):
            warn(
                f"{rows.name} is read as {n} edges, but could be a {n} × {n} matrix. "
                f"If it is, give {setting(source='rows', target='columns')}."
            )
        return False
    first, second = square.cells.columns[:2]
    warn(
        f"{rows.name} is read as a {n} × {n} matrix, but could be a list of {n} edges. "
        f"If it is, give {setting(source=int(first), target=int(second))}. "
        f"If not, give {setting(source='rows', target='columns')}."
    )
    return True


def _cannot_be_edges(matrix: np.ndarray) -> bool:
    """The first two columns would name nodes by fractions, or only the two nodes 0 and 1."""
    has_fractions = (matrix[:, :2] % 1 != 0).any()
    return bool(has_fractions or (len(matrix) > 2 and np.isin(matrix, (0, 1)).all()))


def _is_odd_as_edges(matrix: np.ndarray) -> bool:
    """For 2 × 2 or 3 × 3. Zeros down the diagonal of the larger would give its last edge no weight."""
    if _cannot_be_edges(matrix):
        return True
    if matrix.diagonal().any():
        return False
    if len(matrix) == _WIDEST_PLAIN_LIST:
        return True
    above = matrix[0, 1]
    below = matrix[1, 0]
    # `0 1` and `1 0` are the same tie either way.
    return bool(above == below != 1 or above * below == 0)


def _parsed(square: _Square, rows: Rows) -> np.ndarray:
    """The entries, with NaN for what is no number."""
    entry_of_cell, texts = pd.factorize(square.cells.to_numpy().ravel())
    texts = np.array([_TRUTH.get(text.strip().lower(), text or "0") for text in texts], dtype=object)
    return rows.parse(texts)[entry_of_cell].reshape(square.cells.shape)


def _nodes_and_entries(square: _Square, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Without labels, the nodes are counted from 0."""
    nodes = np.arange(len(square.cells))
    if square.labels is not None:
        nodes = node_ids(square.labels)
    elif (np.diff(square.cells.columns) > 1).any():  # which would shift the numbers of the nodes
        raise InputError(f"The matrix in {rows.name} has an empty column. Fill its empty cells with 0.")
    repeated = pd.Index(nodes).duplicated()
    if repeated.any():
        node = nodes[repeated].tolist()[0]
        raise InputError(f"The matrix in {rows.name} has the label {node!r:.60} twice. Rename one.")
    order = square.order_of_columns()
    if order is None:
        raise InputError(
            f"The rows and the columns of the matrix in {rows.name} name different nodes. Give them the same "
            "labels or, if it has two modes, save it as a list of edges."
        )

    matrix = _parsed(square, rows)[:, order]
    cells = square.cells.to_numpy()[:, order]
    n_missing = 0
    for row, column in np.argwhere(np.isnan(matrix)).tolist():
        cell = cells[row, column].strip()
        if row != column and cell:  # people strike out the diagonal with all manner of signs
            if not is_blank(fold(cell)):
                raise InputError(
                    f"Line {square.cells.index[row]} of {rows.name} holds {cell!r:.60} where a number "
                    "belongs. Correct it, or empty the cell."
                )
            n_missing += 1
    if n_missing:
        warn(f"The matrix in {rows.name} has {n_missing:,} missing entries, which are taken for no edge.")
    return nodes, np.where(np.isnan(matrix), 0.0, matrix)
