"""Edge lists: two nodes on each line, and perhaps a weight. Which column is which, and in what direction."""

import re

import numpy as np
import pandas as pd

from sctorch.errors import InputError, warn
from sctorch.readers.cells import fold
from sctorch.readers.networks.graph import Network, node_ids
from sctorch.readers.networks.lines import HEAD_BYTES, NUMBER, as_numbers, read_rows, require_filled
from sctorch.readers.networks.options import Options
from sctorch.readers.tables.headers import Header

# The names of columns, in the form that `_as_header` gives them.
_SOURCE = re.compile(r"(source|from|src|sender|ego)(node)?(id)?|(node|id|vertex|v)[1a]|u|i")
_TARGET = re.compile(
    r"(target|to|dst|dest|destination|receiver|alter)(node)?(id)?|(node|id|vertex|v)[2b]|v|j"
)
_WEIGHTS = ("weight", "weights", "edgeweight", "w", "value", "strength", "count", "sign")  # the best first
_NEVER_WEIGHTS = frozenset(["", "id", "type", "label"])  # an unnamed index, and Gephi's own columns

_OPENING_COMMENTS = re.compile(rb"(?:[ \t]*(?:[#%].*)?\n)*")
_KONECT_START = re.compile(r"% *a?sym\b")
_STATED_DIRECTION = re.compile(r"(?im)^[#%] *(a?sym\b|(?:un)?directed(?= graph| network| *$))")

_HEADER_ROWS = 30  # in which a header is looked for
_MOST_STRAY_WORDS = 4  # among numbered nodes, so few names are more likely a note than nodes


def read_edge_list(data: bytes, name: str, options: Options) -> Network:
    """The edges as they are listed. The nodes are those that they name, sorted."""
    comments = _opening_comments(data)
    rows, decimal = read_rows(data, name)
    names = Header(rows.iloc[0])
    if options.header or options.column_names:
        header = _as_header(names.names)
        rows = rows.iloc[1:]
    elif options.header is None:
        rows, header = _split_header(rows, comments, name)
    else:
        header = []
    width = rows.shape[1]
    if options.names_ends:
        source_column = _place_of(options.source, names, name)
        target_column = _place_of(options.target, names, name)
        weight_column = None
    elif header:
        source_column, target_column, weight_column = _columns_by_name(header, width, name)
    else:
        source_column, target_column, weight_column = _columns_by_place(width, comments, name)
    if options.weight is not None:
        weight_column = None if options.is_unweighted else _place_of(options.weight, names, name)
    used_columns = [column for column in (source_column, target_column, weight_column) if column is not None]
    require_filled(rows, used_columns, name)

    nodes, source, target = _number_nodes(rows[source_column], rows[target_column])
    if nodes.dtype == object:
        _warn_of_doubtful_names(nodes.tolist(), name)
    weight = np.ones(len(rows))
    if weight_column is not None:
        weight = as_numbers(rows[weight_column], decimal, name)

    directed = _directed_by_type_column(rows, header, name)
    if directed is None:
        directed = _directed_by_comments(comments)
    return Network(nodes, source, target, weight, directed)


def _place_of(column: str | int | None, names: Header, name: str) -> int:
    if isinstance(column, str):
        return names.places([column], name)[column]
    if column not in range(len(names.names)):
        raise InputError(f"{name} has no column {column}. Count its {len(names.names)} columns from 0.")
    return int(column or 0)


def _opening_comments(data: bytes) -> str:
    found = _OPENING_COMMENTS.match(data[:HEAD_BYTES])
    return found[0].decode(errors="replace") if found else ""


def _split_header(rows: pd.DataFrame, comments: str, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The rows of edges, and the header, which is empty if there is none. Titles above it are left out."""
    top = rows.head(_HEADER_ROWS).to_numpy().tolist()
    for place, cells in enumerate(top):
        edges = _edges_under_header(rows, place, cells)
        if edges is not None:
            return edges, _as_header(cells)

    header = _header_in_comments(comments, width=rows.shape[1])
    if header:
        return rows, header
    if _has_words_above_numbers(top):
        return rows.iloc[1:], _as_header(top[0])
    _warn_if_first_edge_may_be_a_header(rows, top, name)
    return rows, []


def _as_header(cells: list[str]) -> list[str]:
    """Names with nothing but their letters and digits, so that `Source_ID` is `sourceid`."""
    return [re.sub(r"[\W_]", "", fold(cell)) for cell in cells]


def _named_ends(header: list[str]) -> tuple[int, int] | None:
    """The columns of source and target. The longest name wins, so that `source` beats `i`."""
    sources = [column for column, word in enumerate(header) if _SOURCE.fullmatch(word)]
    targets = [column for column, word in enumerate(header) if _TARGET.fullmatch(word)]
    if not (sources and targets):
        return None
    source = max(sources, key=lambda column: len(header[column]))
    target = max(targets, key=lambda column: len(header[column]))
    return source, target


def _edges_under_header(rows: pd.DataFrame, place: int, cells: list[str]) -> pd.DataFrame | None:
    """The rows under the one at `place`, if its `cells` are a header that names source and target."""
    ends = _named_ends(_as_header(cells))
    if ends is None:
        return None
    names = [cells[column] for column in ends]
    below = rows.iloc[place + 1 :]
    if all(len(name) > 1 for name in names):  # joined files repeat their header, but `u v` may be an edge
        below = below[(below != cells).any(axis=1)]
    other_ends = pd.concat([rows.iloc[:place], below])[list(ends)]
    names_are_nodes = other_ends.isin(names).to_numpy().any()
    return None if names_are_nodes else below


def _header_in_comments(comments: str, width: int) -> list[str]:
    """The last opening comment that names the columns, as SNAP's `# FromNodeId ToNodeId` does."""
    for line in reversed(comments.splitlines()):
        header = _as_header(re.findall(r"[^\s,;#%]+", line))
        if len(header) != width:
            continue
        ends = _named_ends(header)
        if ends is None:
            continue
        # A sentence such as "links from to" has neither of these marks of a header.
        ends_come_first = max(ends) == 1
        names_a_weight = any(word in _WEIGHTS for word in header)
        if ends_come_first or names_a_weight:
            return header
    return []


def _are_numbers(cells: list[str]) -> list[bool]:
    return [NUMBER.fullmatch(cell.strip()) is not None for cell in cells]


def _has_words_above_numbers(top: list[list[str]]) -> bool:
    """Whether the first row is all words, where the rest have numbers for nodes or in some later column."""
    if len(top) < 2 or not all(top[0]) or any(_are_numbers(top[0])):
        return False
    is_number = np.array([_are_numbers(cells) for cells in top[1:]])
    nodes_are_numbers = is_number[:, :2].all()
    has_later_column_of_numbers = is_number[:, 2:].all(axis=0).any()
    return bool(nodes_are_numbers or has_later_column_of_numbers)


def _warn_if_first_edge_may_be_a_header(rows: pd.DataFrame, top: list[list[str]], name: str) -> None:
    """Among named nodes, nothing else tells `person,friend` from an edge."""
    if len(top) <= 2 or any(_are_numbers(top[0])):
        return
    source, target = top[0][:2]
    occur_again = rows.iloc[1:, :2].isin([source, target]).to_numpy().any()
    if not occur_again:
        warn(
            f"The first line of {name} is read as an edge, though {source!r:.40} and {target!r:.40} "
            "occur nowhere else. If it is a header, name its columns source and target."
        )


def _columns_by_place(width: int, comments: str, name: str) -> tuple[int, int, int | None]:
    """The columns of source, target and weight, in a file without a header."""
    if width > 3 and not _KONECT_START.match(comments):  # KONECT adds a time
        raise InputError(
            f"{name} has {width} columns, so it may be a matrix and not a list of edges. Add a "
            "header that names source, target and any weight, or save a matrix as Matrix Market."
        )
    weight = 2 if width > 2 else None
    return 0, 1, weight


def _columns_by_name(header: list[str], width: int, name: str) -> tuple[int, int, int | None]:
    """The columns of source, target and weight. The first two are the nodes, unless others are named so."""
    ends = _named_ends(header)
    if ends is None and width > 3:
        raise InputError(f"{name} has {width} columns. Name two of them source and target, and any weight.")
    source, target = ends or (0, 1)
    weight = next((header.index(word) for word in _WEIGHTS if word in header), None)
    if weight in (source, target):
        raise InputError(f"{name} lacks a column of nodes. Name two columns source and target.")

    used_names = [header[column] for column in (source, target, weight) if column is not None]
    for word in used_names:
        if header.count(word) > 1:
            raise InputError(f"{name} has more than one column named {word!r}. Rename or remove the others.")
    other_names = {word for column, word in enumerate(header) if column not in (source, target)}
    if weight is None and other_names - _NEVER_WEIGHTS:
        warn(f"Every edge of {name} gets weight 1. If another column holds weights, name it weight.")
    return source, target, weight


def _number_nodes(sources: pd.Series, targets: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted ids of the nodes, and the place among them of each edge's source and target."""
    name_of_end, names = pd.factorize(pd.concat([sources, targets], ignore_index=True))
    nodes, node_of_name = np.unique(node_ids(names), return_inverse=True)  # "7" and "7.0" are one node
    source, target = node_of_name[name_of_end].reshape(2, -1)
    return nodes, source, target


def _warn_of_doubtful_names(nodes: list[str], name: str) -> None:
    like_comments = [node for node in nodes if node.startswith(("#", "%"))]
    if like_comments:
        node = like_comments[0]
        warn(
            f"{name} has a node {node!r:.40}, but lines that start with {node[0]} are skipped as "
            "comments. Put such names in double quotes."
        )
    words = [node for node in nodes if not node.isdigit()]
    if 0 < len(words) <= min(_MOST_STRAY_WORDS, len(nodes) / 2):
        warn(
            f"The nodes of {name} are numbers, apart from {words!r:.80}. If that is a note or a missing "
            "value, start its line with #."
        )


def _directed_by_type_column(rows: pd.DataFrame, header: list[str], name: str) -> bool | None:
    """What Gephi's Type column says, if there is one."""
    if "type" not in header:
        return None
    kinds = {fold(cell) for cell in rows[header.index("type")].unique()}
    if "directed" in kinds and "undirected" in kinds:
        raise InputError(f"{name} mixes directed and undirected edges. List them all as directed.")
    if kinds == {"directed"}:
        return True
    if kinds == {"undirected"}:
        return False
    return None


def _directed_by_comments(comments: str) -> bool | None:
    """What the opening comments say, as in SNAP's `# Directed graph` and KONECT's `% asym`."""
    stated = _STATED_DIRECTION.search(comments)
    if stated is None:
        return None
    return stated[1].lower() in ("asym", "directed")
