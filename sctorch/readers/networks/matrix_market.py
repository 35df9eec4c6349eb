"""Matrix Market files, with or without their banner. The entry in row i and column j is an edge i → j."""

import io
import re

import numpy as np
import scipy.io

from sctorch.errors import InputError
from sctorch.readers.networks.edge_list import numbers, read_rows, require_filled
from sctorch.readers.networks.graph import Network, require_size

_BANNER = re.compile(rb"(?i)\s*%+ *MatrixMarket[ \t]+matrix[ \t]+(\w+)[ \t]+(\w+)[ \t]+([\w-]+)")
_SIZE = re.compile(rb"(?:[ \t]*(?:[%#].*)?\n)*+[ \t]*(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+(\d{1,30}))?[ \t]*\n")
_ENTRY = re.compile(rb"(?m)^[ \t]*[^%#\s]")


def is_matrix_market(data: bytes) -> bool:
    """Without a banner, a first line `n n m` gives it away, if m lines follow or they are narrower."""
    if _BANNER.match(data):
        return True
    size = _SIZE.match(data)
    if not (size and size[3] and size[1] == size[2]):
        return False
    narrower = re.compile(rb"\s*\d+[ \t]+\d+[ \t]*\n").match(data, size.end())
    return bool(narrower) or (int(size[1]) > 1 and _entries(data, size.end()) == int(size[3]))


def read_matrix_market(data: bytes, name: str) -> Network:
    banner, size = _BANNER.match(data), _SIZE.match(data)
    layout, field, symmetry = (word.decode().lower() for word in banner.groups()) if banner else ("", "", "")
    if not size or (size[3] is None) != (layout == "array"):
        raise InputError(
            f"{name} lacks Matrix Market's line of rows, columns and entries. Add it, or if the file is "
            "an edge list, end its name with .txt."
        )
    n = int(size[1])
    if n != int(size[2]) or field == "complex":
        raise InputError(f"{name} is not a real, square matrix. Give one row and one column for each node.")
    require_size(n, 0, name)
    triangle = {"symmetric": n * (n + 1) // 2, "skew-symmetric": n * (n - 1) // 2}
    promised = triangle.get(symmetry, n * n) if layout == "array" else int(size[3])
    if (found := _entries(data, size.end())) != promised:
        raise InputError(
            f"{name} promises {promised:,} entries and holds {found:,}. Check that it was saved in full."
        )
    if not found:
        raise InputError(f"{name} holds no edges. Check that it was saved in full.")
    if layout == "array":
        source, target, weight = _dense(n, symmetry, data[size.end() :], name)
    else:
        body = b"\n" * size[0].count(b"\n") + data[size.end() :]  # errors keep the file's line numbers
        source, target, weight = _sparse(n, body, field not in ("", "pattern"), name)
        if symmetry == "skew-symmetric":
            source, target, weight = np.r_[source, target], np.r_[target, source], np.r_[weight, -weight]
    directed = symmetry not in ("symmetric", "hermitian") if banner else None
    return Network(np.arange(1, n + 1), source, target, weight, directed)


def _entries(data: bytes, start: int) -> int:
    return sum(1 for _ in _ENTRY.finditer(data, start))


def _sparse(n: int, body: bytes, weighted: bool, name: str) -> tuple[np.ndarray, ...]:
    """Read as an edge list, whose errors name the line. SciPy would read a weight of 0,5 as 0."""
    rows, decimal = read_rows(body, name)
    if not 2 + weighted <= rows.shape[1] <= 3:
        raise InputError(f"{name} has {rows.shape[1]} columns. Each entry needs a row, a column and a value.")
    require_filled(rows, list(rows.columns), name)
    ends = np.array([numbers(rows[column], decimal, name) for column in (0, 1)])
    if (wrong := ~((ends >= 1) & (ends <= n) & (ends == ends.round())).all(0)).any():
        raise InputError(
            f"Line {rows.index[wrong.argmax()]} of {name} lies outside the matrix. "
            f"Number the nodes from 1 to {n}, or save the file as an edge list."
        )
    weight = numbers(rows[2], decimal, name) if rows.shape[1] == 3 else np.ones(len(rows))
    return *(ends.astype(np.int64) - 1), weight


def _dense(n: int, symmetry: str, body: bytes, name: str) -> tuple[np.ndarray, ...]:
    try:
        np.array(body.split(), dtype=float)  # SciPy ignores whatever follows a number
        head = f"%%MatrixMarket matrix array real {symmetry}\n{n} {n}\n".encode()
        matrix = scipy.io.mmread(io.BytesIO(head + body))
    except ValueError as error:
        raise InputError(f"{name} cannot be read: {error!s:.100}. Give one number on each line.") from None
    source, target = np.nonzero(matrix)
    return source, target, matrix[source, target]
