"""Find the row that names an edge list's columns, and leave out what stands above the edges."""

import re
from dataclasses import replace

from sctorch.errors import InputError, warn
from sctorch.readers.networks.clues import is_pandas_header, is_size_line
from sctorch.readers.networks.konect import Konect
from sctorch.readers.networks.options import Options, setting
from sctorch.readers.networks.rows import SPACES, SPACES_IN_NAMES, Rows, are_whole, is_numeral
from sctorch.readers.networks.vocabulary import TIME, WEIGHTS, as_word, named_ends
from sctorch.readers.tables.headers import Header

Names = dict[int, str]  # of the columns, by their places; empty if there is no header

_NUMBERED_NODE = re.compile(r"(?i)(node|vertex|id|v)_?\d+")


def split_header(rows: Rows, options: Options) -> tuple[Rows, Names]:
    """The rows of edges, and the names of their columns."""
    if options.header is False:
        return rows, {}
    row = _row_of_names(rows, options)
    if row is not None:
        return _under_header(rows, row, options)

    names = _names_in_comments(rows, options)
    if names and not options.header:
        return rows, names
    if options.header or options.column_names or _is_header_by_its_look(rows.after(rows.n_titles)):
        return _under_header(rows, rows.n_titles, options)
    return _without_false_edge(rows), {}


def _row_of_names(rows: Rows, options: Options) -> int | None:
    """The first row that has the names that the user gave, or else the usual ones for source and target."""
    if options.column_names:
        for row, cells in enumerate(rows.top):
            if Header(cells).holds_all(options.column_names):
                return row
    for row, cells in enumerate(rows.top):
        ends = named_ends([as_word(cell) for cell in cells])
        if ends is not None and not _is_an_edge(rows, row, ends):
            return row
    return None


def _is_an_edge(rows: Rows, row: int, ends: tuple[int, int]) -> bool:
    """Whether names such as `u v` or `node1 node2` are those of nodes, and not of columns."""
    cells = rows.top[row]
    names = [cells[end] for end in ends]
    neighbours = [other[end] for other in rows.top if other != cells for end in ends]
    are_letters = all(len(name) == 1 for name in names + neighbours)
    if are_letters and (row > 0 or any(map(is_numeral, cells))):
        return True
    if neighbours and all(_NUMBERED_NODE.fullmatch(name) for name in names + neighbours):
        return True

    others = rows.cells.drop(index=rows.cells.index[row])
    has_those_names = others.iloc[:, list(ends)].isin(names).to_numpy().any(axis=1)
    if all(len(name) > 1 for name in names):  # joined files repeat their header, but `u v` may be an edge
        return bool((others[has_those_names] != rows.cells.iloc[row]).to_numpy().any())
    return bool(has_those_names.any())


def _under_header(rows: Rows, row: int, options: Options) -> tuple[Rows, Names]:
    if row > 0:
        rows = rows.after(row).without_empty()  # a title may have had more cells than the table
    header = rows.cells.iloc[0]
    names = rows.top[0]
    edges = rows.after(1)
    if not any(map(is_numeral, names)):  # joined files repeat their header
        starts_alike = edges.cells[edges.cells.iloc[:, 0].to_numpy() == header.iloc[0]]
        repeats = starts_alike.index[(starts_alike == header).all(axis=1)]
        if len(repeats):
            edges = replace(edges, cells=edges.cells.drop(index=repeats))
    if not len(edges):
        raise InputError(f"{rows.name} holds no edges under its header. Check that it was saved in full.")

    if _has_row_names(names, edges):
        names = ["", *names[:-1]]
        if not (edges.quotes_first_column or options.names_ends):
            warn(
                f"The header of {rows.name} is one name short, so the first column is taken for R's row "
                f"names. If it holds nodes, give {setting(source=rows.places[0], target=rows.places[1])}."
            )
    elif not names[-1] and not rows.ends_with_weights:
        _check_cells_beyond_header(edges)
    return edges, dict(zip(rows.places, names, strict=True))


def _has_row_names(names: list[str], edges: Rows) -> bool:
    """R's `write.table` begins each row with its name, and puts nothing above those."""
    is_one_short = len(names) > 2 and all(names[:-1]) and not names[-1]
    if not is_one_short or edges.ends_with_weights or are_whole(names[:-1]):
        return False
    if not all(edges.top_of(edges.places[-1])):
        return False
    row_names = edges.top_of(edges.places[0])
    if not edges.quotes_first_column:
        rise = are_whole(row_names) and sorted(row_names, key=int) == row_names
        third = edges.top_of(edges.places[2])
        has_fractions = any(is_numeral(cell) and not cell.isdigit() for cell in third)  # as no node has
        if not rise or has_fractions:
            return False
    return bool(edges.cells.iloc[:, 0].is_unique)


def _check_cells_beyond_header(edges: Rows) -> None:
    """A name that holds the delimiter pushes the cells after it along."""
    last = edges.cells[edges.places[-1]]
    is_filled = last != ""
    if not is_filled.any() or (is_filled.all() and all(map(is_numeral, edges.top_of(edges.places[-1])))):
        return
    cause = f"Line {is_filled.idxmax()} of {edges.name} has more cells than the header has names."
    if edges.delimiter == SPACES:
        raise InputError(f"{cause} {SPACES_IN_NAMES}")
    if edges.delimiter is not None:
        warn(f"{cause} The last is ignored. If a cell holds {edges.delimiter!r}, put it in double quotes.")


def _names_in_comments(rows: Rows, options: Options) -> Names:
    """The last opening comment that names the columns, as SNAP's `# FromNodeId ToNodeId` does."""
    for line in reversed(rows.comments.splitlines()):
        names = re.findall(r"[^\s,;|#%]+", line)
        if len(names) == rows.width and _are_names_of_columns(names, options):
            return dict(zip(rows.places, names, strict=True))
    return {}


def _are_names_of_columns(names: list[str], options: Options) -> bool:
    if options.column_names:
        return Header(names).holds_all(options.column_names)
    words = [as_word(name) for name in names]
    ends = named_ends(words)
    if ends is None:
        return False
    # A sentence such as "links from to" has none of these marks of a header.
    ends_come_first = max(ends) == 1
    return ends_come_first or any(word in WEIGHTS or TIME.fullmatch(word) for word in words)


def _is_header_by_its_look(rows: Rows) -> bool:
    """Whether the first row has words where the rest have numbers, or is set off as R and pandas do it."""
    if len(rows) < 2:
        return False
    names, *below = rows.top
    if rows.width > 2 and not names[0] and all(names[1:]) and all(cells[0] for cells in below):
        numbers_the_columns = names[1:] == [str(n) for n in range(rows.width - 1)]
        return numbers_the_columns or not any(map(is_numeral, names))
    if any(map(is_numeral, names)):
        return False
    if not all(names):
        return _has_row_names(names, rows.after(1)) and not _names_recur(rows)

    has_numbers = [all(map(is_numeral, column)) for column in zip(*below, strict=True)]
    stand_above_numbers = all(has_numbers) if rows.width == 2 else any(has_numbers)
    has_usual_name = any(as_word(name) in ("source", "target", "weight") for name in names)
    return (stand_above_numbers or has_usual_name) and not _names_recur(rows)


def _names_recur(rows: Rows) -> bool:
    """Whether either of the first row's two nodes is a node of another row."""
    names = rows.top[0][:2]
    if any(cell in names for cells in rows.top[1:] for cell in cells[:2]):
        return True
    ends = rows.cells.iloc[1:, :2]
    return bool(ends.isin(names).to_numpy().any())


def _may_be_header_of_names(rows: Rows) -> bool:
    """Among named nodes, nothing tells `person,friend` from an edge, but that they occur nowhere else."""
    if len(rows) < 3 or not all(rows.top[0]) or any(map(is_numeral, rows.top[0])):
        return False
    first, second = ([re.sub(r"\d+", "0", cell) for cell in cells[:2]] for cells in rows.top[:2])
    return first != second and not _names_recur(rows)  # p14 above p25 is no header


def _without_false_edge(rows: Rows) -> Rows:
    """Without a first row of numbers that is no edge. If one may or may not be, a warning says so."""
    first = rows.top[0]
    where = f"Line {rows.cells.index[0]} of {rows.name}"
    if Konect.of(rows.comments):  # whose sizes are in a comment
        return rows
    if is_size_line(rows):
        if all(first):
            warn(
                f"{where} looks like a size, the numbers of nodes and of edges, and is skipped. "
                f"If it is an edge, give {setting(header=False)}."
            )
        return rows.after(1)
    if is_pandas_header(rows):
        warn(
            f"{where} looks like the header that pandas writes, and is skipped. "
            f"If it is an edge, give {setting(header=False)}."
        )
        return rows.after(1)

    if _may_be_header_of_names(rows):
        warn(
            f"{where} is read as an edge, though {first[0]!r:.40} and {first[1]!r:.40} occur nowhere else. "
            f"If it is a header, give {setting(header=True)}."
        )
    return rows
