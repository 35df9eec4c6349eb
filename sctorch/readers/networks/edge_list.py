"""Edge lists: two nodes on each line, and perhaps a weight."""

import ast
import csv
import io
import re

import numpy as np
import pandas as pd

from sctorch.errors import InputError, warn
from sctorch.readers.cells import Column, fold
from sctorch.readers.networks.graph import Network, node_ids

_SOURCE = re.compile(r"(source|from|src|sender|ego)(node)?(id)?|(node|id|vertex|v)[1a]|u|i")
_TARGET = re.compile(
    r"(target|to|dst|dest|destination|receiver|alter)(node)?(id)?|(node|id|vertex|v)[2b]|v|j"
)
_WEIGHTS = ("weight", "weights", "edgeweight", "w", "value", "strength", "count", "sign")
_NUMBER = r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"
_COMMENT = re.compile(rb"(?m)^[ \t]*(?:[#%]|//).*")
_TRAILING_COMMENT = re.compile(rb"(?m)^((?:[^\"\n]*\"[^\"\n]*\")*[^\"\n]*?)[ \t]+#(?: [^\"\n]*)?$")
_DICTIONARY = re.compile(rb"(?m)(?<=[ \t,;|])\{(?:['\"].*)?\}[ \t]*$")
_PLAIN_DICTIONARY = re.compile(rb"\{'weight': ([-+.\de]+)\}")
_SHAPE = "Each line needs two nodes and perhaps a weight; start any other line with #."
_TOP = 30  # the lines in which a header is looked for


def read_edge_list(data: bytes, name: str) -> Network:
    preamble = re.match(rb"(?:[ \t]*(?:[#%].*)?\n)*", data[:65536])
    comments = preamble[0].decode(errors="replace") if preamble else ""
    rows, decimal = read_rows(data, name)
    rows, header = _split_header(rows, comments, name)
    if not header and rows.shape[1] > 3 and not re.match(r"% *a?sym\b", comments):  # KONECT adds a time
        raise InputError(
            f"{name} has {rows.shape[1]} columns, so it may be a matrix and not a list of edges. Add a "
            "header that names source, target and any weight, or save a matrix as Matrix Market."
        )
    source, target, weight = _roles(header, rows.shape[1], name)
    require_filled(rows, [source, target] if weight is None else [source, target, weight], name)
    index, names = pd.factorize(pd.concat([rows[source], rows[target]], ignore_index=True))
    nodes, merged = np.unique(node_ids(names), return_inverse=True)
    if nodes.dtype == object:
        _question_names(nodes.tolist(), name)
    sources, targets = merged[index].reshape(2, -1)
    weights = np.ones(len(rows)) if weight is None else numbers(rows[weight], decimal, name)
    return Network(nodes, sources, targets, weights, _declared(comments, rows, header, name))


def _question_names(nodes: list[str], name: str) -> None:
    if marked := [node for node in nodes if node.startswith(("#", "%"))]:
        warn(
            f"{name} has a node {marked[0]!r:.40}, but lines that start with {marked[0][0]} are skipped as "
            "comments. Put such names in double quotes."
        )
    words = [node for node in nodes if not node.isdigit()]
    if 0 < len(words) <= min(4, len(nodes) / 2):
        warn(
            f"The nodes of {name} are numbers, apart from {words!r:.80}. If that is a note or a missing "
            "value, start its line with #."
        )


def read_rows(data: bytes, name: str) -> tuple[pd.DataFrame, str | None]:
    """The cells as text, indexed by line number, without comments; and the likely decimal mark."""
    data = re.sub(rb"\Asep=.(?=\n)", b"", data)
    if any(mark in data for mark in (b"#", b"%", b"//")):
        data = _COMMENT.sub(b"", data)
    if b"{" in data:
        data = _DICTIONARY.sub(lambda found: _weight_in(found[0], name), data)
    if b"#" in data:
        data = _TRAILING_COMMENT.sub(rb"\1", data)
    lines = [line for line in data[:65536].decode(errors="replace").split("\n")[:-1] if line.strip()][:200]
    if not lines:
        raise InputError(f"{name} holds no edges. {_SHAPE}")
    separator = _separator(lines)
    try:
        spaced = lines if separator else [" ".join(line.split()) for line in lines]
        width = max(map(len, csv.reader(spaced, delimiter=separator or " ")))
        rows = pd.read_csv(
            io.BytesIO(b"\n" + data),  # so that lines count from 1, and no column is taken for an index
            sep=separator or r"\s+",
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, csv.Error) as error:
        line = re.search(r"in line (\d+)", str(error))
        cause = f"line {int(line[1]) - 1} has too many columns" if line else "a quote is not closed"
        raise InputError(f"In {name}, {cause}. {_SHAPE}") from None
    filled = rows.to_numpy() != ""
    rows = rows.loc[filled.any(1), filled.any(0)]
    if rows.shape[1] < 2:
        raise InputError(f"{name} is not a network: no line holds two nodes. {_SHAPE}")
    return rows.set_axis(range(rows.shape[1]), axis=1), {";": ",", ",": "."}.get(separator or "")


def require_filled(rows: pd.DataFrame, columns: list[int], name: str) -> None:
    if (short := (rows[columns].to_numpy() == "").any(1)).any():
        row = rows.iloc[int(short.argmax())]
        raise InputError(
            f"Line {row.name} of {name} has fewer columns than others: {' '.join(row).strip()!r:.60}. "
            "Complete it. If it is a header, name two columns source and target."
        )


def numbers(cells: pd.Series, decimal: str | None, name: str) -> np.ndarray:
    try:
        return cells.to_numpy().astype(float)
    except ValueError:
        column = Column("weight", cells, decimal)
    index, values = column.distinct()
    parsed = column.parse(values)[index]
    if (wrong := np.isnan(parsed)).any():
        line = cells.index[wrong.argmax()]
        raise InputError(f"Line {line} of {name} holds {cells[line]!r:.60} where a number belongs. {_SHAPE}")
    return parsed


def _weight_in(dictionary: bytes, name: str) -> bytes:
    """The weight in one of NetworkX's dictionaries, which is parsed and never run."""
    if plain := _PLAIN_DICTIONARY.fullmatch(dictionary):
        return plain[1]
    try:
        tree = ast.parse(dictionary, mode="eval").body
        if isinstance(tree, ast.Dict):
            keys = [fold(key.value) if isinstance(key, ast.Constant) else "" for key in tree.keys]
            weight = ast.unparse(tree.values[keys.index("weight")]) if "weight" in keys else "1"
            return repr(float(re.sub(r"^np\.\w+\((.*)\)$", r"\1", weight).strip("'"))).encode()
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"{name} holds {dictionary.decode()!r:.60}, which gives no weight. Write it as {{'weight': 0.5}}."
    )


def _separator(lines: list[str]) -> str | None:
    """The mark between columns, or None for any run of spaces and tabs."""

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines)

    if most(rf"^\s*\d+[ \t] *\d+([ \t] *{_NUMBER})?\s*$"):
        return None
    for mark in "\t;|":
        if most(re.escape(mark)):
            return mark
    return "," if most(",") and not most(r"^\s*[^\s,]+ +[^\s,]+ +[-−]?\d+,\d+\s*$") else None


def _words(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", fold(cell)) for cell in cells]


def _named_ends(header: list[str]) -> tuple[int, int] | None:
    """The columns of source and target. The longest name wins, so that `source` beats `i`."""
    sources, targets = (
        [n for n, word in enumerate(header) if end.fullmatch(word)] for end in (_SOURCE, _TARGET)
    )
    if not (sources and targets):
        return None
    return max(sources, key=lambda n: len(header[n])), max(targets, key=lambda n: len(header[n]))


def _split_header(rows: pd.DataFrame, comments: str, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The rows of edges, and the header's words if there is one. Titles above a header are left out."""
    top = rows.head(_TOP).to_numpy().tolist()
    for place, cells in enumerate(top):
        if ends := _named_ends(_words(cells)):
            below, names = rows.iloc[place + 1 :], [cells[end] for end in ends]
            if min(map(len, names)) > 1:  # joined files repeat their header
                below = below[(below != cells).any(axis=1)]
            others = pd.concat([rows.iloc[:place], below])[list(ends)]
            if not others.isin(names).to_numpy().any():  # u and v may be nodes
                return below, _words(cells)
    for line in reversed(comments.splitlines()):
        words = _words(re.findall(r"[^\s,;#%]+", line))
        ends = _named_ends(words) if len(words) == rows.shape[1] else None
        if ends and (max(ends) == 1 or set(words) & set(_WEIGHTS)):  # and not a sentence
            return rows, words
    numeric = np.array([[bool(re.fullmatch(_NUMBER, cell.strip())) for cell in cells] for cells in top])
    counted = numeric[1:, :2].all() or numeric[1:, 2:].all(0).any()
    if len(top) > 1 and all(top[0]) and not numeric[0].any() and counted:
        return rows.iloc[1:], _words(top[0])
    if len(top) > 2 and not numeric[0].any() and not rows.iloc[1:, :2].isin(top[0][:2]).to_numpy().any():
        warn(
            f"The first line of {name} is read as an edge, though {top[0][0]!r:.40} and {top[0][1]!r:.40} "
            "occur nowhere else. If it is a header, name its columns source and target."
        )
    return rows, []


def _roles(header: list[str], width: int, name: str) -> tuple[int, int, int | None]:
    """The columns of source, target and weight."""
    if not header:
        return 0, 1, 2 if width > 2 else None
    ends = _named_ends(header)
    if ends is None and width > 3:
        raise InputError(f"{name} has {width} columns. Name two of them source and target, and any weight.")
    source, target = ends or (0, 1)
    weight = next((header.index(word) for word in _WEIGHTS if word in header), None)
    if weight in (source, target):
        raise InputError(f"{name} lacks a column of nodes. Name two columns source and target.")
    for word in (header[column] for column in (source, target, weight) if column is not None):
        if header.count(word) > 1:
            raise InputError(f"{name} has more than one column named {word!r}. Rename or remove the others.")
    others = [word for n, word in enumerate(header) if n not in (source, target)]
    if weight is None and set(others) - {"", "id", "type", "label"}:
        warn(f"Every edge of {name} gets weight 1. If another column holds weights, name it weight.")
    return source, target, weight


def _declared(comments: str, rows: pd.DataFrame, header: list[str], name: str) -> bool | None:
    """The direction as Gephi's Type column gives it, or the opening comments of SNAP and KONECT."""
    kinds = set(map(fold, rows[header.index("type")].unique())) if "type" in header else set()
    if {"directed", "undirected"} <= kinds:
        raise InputError(f"{name} mixes directed and undirected edges. List them all as directed.")
    if kinds in ({"directed"}, {"undirected"}):
        return kinds == {"directed"}
    said = re.search(r"(?im)^[#%] *(a?sym\b|(?:un)?directed(?= graph| network| *$))", comments)
    return said[1].lower() in ("asym", "directed") if said else None
