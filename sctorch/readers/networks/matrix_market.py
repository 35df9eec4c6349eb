"""Matrix Market files, with or without their banner. The entry in row i and column j is an edge i → j."""

import io
import re
from dataclasses import dataclass

import numpy as np
import scipy.io

from sctorch.errors import InputError
from sctorch.readers.networks.graph import Network, require_size
from sctorch.readers.networks.lines import read_rows
from sctorch.readers.networks.options import Options

_BANNER = re.compile(rb"(?i)\s*%+ *MatrixMarket[ \t]+matrix[ \t]+(\w+)[ \t]+(\w+)[ \t]+([\w-]+)")
_SIZE_LINE = re.compile(
    rb"(?:[ \t]*(?:[%#].*)?\n)*+"  # the banner, comments and empty lines before it
    rb"[ \t]*(?P<rows>\d{1,30})[ \t]+(?P<columns>\d{1,30})(?:[ \t]+(?P<entries>\d{1,30}))?[ \t]*\n"
)
_ENTRY_START = re.compile(rb"(?m)^[ \t]*[^%#\s]")
_ENTRY_WITHOUT_VALUE = re.compile(rb"\s*\d+[ \t]+\d+[ \t]*\n")

_Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # source, target and weight


@dataclass(frozen=True)
class _Banner:
    """The three words of a line such as `%%MatrixMarket matrix coordinate real symmetric`, or none."""

    storage: str = ""
    field: str = ""
    symmetry: str = ""

    @classmethod
    def of(cls, data: bytes) -> "_Banner":
        found = _BANNER.match(data)
        if found is None:
            return cls()
        storage, field, symmetry = (word.decode().lower() for word in found.groups())
        return cls(storage, field, symmetry)

    @property
    def is_dense(self) -> bool:
        return self.storage == "array"

    @property
    def promises_values(self) -> bool:
        return self.field not in ("", "pattern")

    @property
    def directed(self) -> bool | None:
        if not self.symmetry:
            return None
        return self.symmetry not in ("symmetric", "hermitian")


def is_matrix_market(data: bytes, options: Options) -> bool:
    """Without a banner, a first line `n n m` gives it away, if m lines follow or they are narrower."""
    if _BANNER.match(data):
        return True
    if options.chooses_columns or options.header is not None:  # the user knows it for something else
        return False
    size = _SIZE_LINE.match(data)
    if size is None or size["entries"] is None or size["rows"] != size["columns"]:
        return False
    if _ENTRY_WITHOUT_VALUE.match(data, size.end()):
        return True
    if int(size["rows"]) <= 1:  # `0 0 1` or `1 1 1` is more likely a self-loop, in an edge list
        return False
    return _count_entries(data, size.end()) == int(size["entries"])


def read_matrix_market(data: bytes, name: str, options: Options) -> Network:
    """The entries as edges. The nodes are 1 to n, with any that have no edge."""
    options.allow_only("encoding", name=name, kind="a file of Matrix Market")
    banner = _Banner.of(data)
    size = _SIZE_LINE.match(data)
    # A sparse matrix states its number of entries, and a dense one does not.
    if size is None or (size["entries"] is None) != banner.is_dense:
        raise InputError(
            f"{name} lacks Matrix Market's line of rows, columns and entries. Add it, or if the file is "
            "an edge list, end its name with .txt."
        )
    n_nodes = int(size["rows"])
    if n_nodes != int(size["columns"]) or banner.field == "complex":
        raise InputError(f"{name} is not a real, square matrix. Give one row and one column for each node.")
    require_size(n_nodes, 0, name)

    n_found = _count_entries(data, size.end())
    if banner.is_dense:
        _check_count(n_found, _dense_entries(n_nodes, banner.symmetry), name)
        source, target, weight = _read_dense(data[size.end() :], n_nodes, banner, name)
    else:
        _check_count(n_found, int(size["entries"]), name)
        # Empty lines take the place of those above the entries, so that errors keep the file's line numbers.
        body = b"\n" * size[0].count(b"\n") + data[size.end() :]
        source, target, weight = _read_sparse(body, n_nodes, banner, name)
    return Network(np.arange(1, n_nodes + 1), source, target, weight, banner.directed)


def _count_entries(data: bytes, start: int) -> int:
    return sum(1 for _ in _ENTRY_START.finditer(data, start))


def _dense_entries(n: int, symmetry: str) -> int:
    """How many entries a dense n × n matrix lists: with a symmetry, only one triangle."""
    if symmetry == "symmetric":
        return n * (n + 1) // 2
    if symmetry == "skew-symmetric":  # whose diagonal is zero
        return n * (n - 1) // 2
    return n * n


def _check_count(n_found: int, n_promised: int, name: str) -> None:
    if n_found != n_promised:
        raise InputError(
            f"{name} promises {n_promised:,} entries and holds {n_found:,}. Check that it was saved in full."
        )
    if not n_found:
        raise InputError(f"{name} holds no edges. Check that it was saved in full.")


def _read_sparse(body: bytes, n_nodes: int, banner: _Banner, name: str) -> _Edges:
    """Read as an edge list, whose errors name the line. SciPy would read a weight of 0,5 as 0."""
    rows = read_rows(body, name, Options())
    width = rows.width
    allowed_widths = (3,) if banner.promises_values else (2, 3)
    if width not in allowed_widths:
        raise InputError(f"{name} has {width} columns. Each entry needs a row, a column and a value.")
    rows.require_filled(rows.places)

    ends = np.array([rows.numbers(place) for place in rows.places[:2]])
    is_node = (ends >= 1) & (ends <= n_nodes) & (ends == ends.round())
    is_outside = ~is_node.all(axis=0)
    if is_outside.any():
        raise InputError(
            f"Line {rows.cells.index[is_outside.argmax()]} of {name} lies outside the matrix. "
            f"Number the nodes from 1 to {n_nodes}, or save the file as an edge list."
        )
    source, target = ends.astype(np.int64) - 1
    weight = rows.numbers(rows.places[2]) if width == 3 else np.ones(len(rows))

    if banner.symmetry == "skew-symmetric":  # the other triangle is left out, and has the opposite sign
        return (
            np.concatenate([source, target]),
            np.concatenate([target, source]),
            np.concatenate([weight, -weight]),
        )
    return source, target, weight


def _read_dense(body: bytes, n_nodes: int, banner: _Banner, name: str) -> _Edges:
    """Each entry that is not zero is an edge."""
    head = f"%%MatrixMarket matrix array real {banner.symmetry}\n{n_nodes} {n_nodes}\n".encode()
    try:
        np.array(body.split(), dtype=float)  # only a check: SciPy ignores whatever follows a number
        matrix = scipy.io.mmread(io.BytesIO(head + body))
    except ValueError as error:
        raise InputError(f"{name} cannot be read: {error!s:.100}. Give one number on each line.") from None
    source, target = np.nonzero(matrix)
    return source, target, matrix[source, target]
