"""What the cells of a column, or of a first row, suggest where no name says what they are.

Each test asks for evidence that a plain list of edges hardly ever gives by chance.
"""

import re

import numpy as np
import pandas as pd

from sctorch.readers.networks.rows import Rows, are_whole, is_numeral

_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?([ T].*)?|\d\d?[./-]\d\d?[./-]\d{2}(\d\d)?( .*)?|\d\d?:\d\d(:\d\d.*)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")  # 20161108
_YEARS = (1800, 2100)
_UNIX_SECONDS = (6e8, 2.6e9)  # from 1989 to 2052
_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_FEWEST_TICKS = 8  # so many whole numbers hardly rise in order by chance

# The share of their values that two columns have in common, above which they seem to name the same nodes.
_SHARED_BY_ENDS = 0.4
_SHARED_BY_CHANCE = 0.1  # as when a few times equal the numbers of nodes
_SAMPLE_ROWS = 2000  # which spare most large files a look at all of their rows
_FEW_ROWS = 20  # in fewer, small weights often match the nodes' numbers by chance


def holds_times(rows: Rows, place: int) -> bool:
    """Whether a column holds dates, years or Unix times."""
    top = rows.top_of(place)
    if all(_DATE.fullmatch(cell) or _COMPACT_DATE.fullmatch(cell) for cell in top):
        return True
    if not all(map(is_numeral, top)) or not _are_times(rows.parse(np.array(top, dtype=object))):
        return False
    return _are_times(rows.parse(rows.cells[place].to_numpy()))


def _are_times(numbers: np.ndarray) -> bool:
    def all_within(low: float, high: float) -> bool:
        return bool(((low <= numbers) & (numbers <= high)).all())

    if all_within(*_YEARS):
        return bool((numbers % 1 == 0).all())
    earliest, latest = _UNIX_SECONDS
    return any(all_within(earliest * ticks, latest * ticks) for ticks in _TICKS_PER_SECOND)


def counts_up_over_contacts(rows: Rows, place: int, ends: list[int]) -> bool:
    """Whether whole numbers rise down a column while pairs meet again, as in a log of contacts."""
    top = rows.top_of(place)
    if not are_whole(top) or sorted(top, key=int) != top:
        return False
    sample = rows.cells.head(_SAMPLE_ROWS)
    if not are_whole(sample[place]) or sample[place].nunique() < _FEWEST_TICKS:
        return False
    numbers = rows.parse(rows.cells[place].to_numpy())
    return bool((np.diff(numbers) >= 0).all() and rows.cells.duplicated(ends).any())


def nodes_seem_to_follow(rows: Rows, places: list[int]) -> bool:
    """Whether of three columns the last two look like the nodes, and the first like a time or an index."""
    first, second, third = places
    if all(_DATE.fullmatch(cell) for cell in rows.top_of(first)) and not holds_times(rows, second):
        return True
    are_names = not any(map(is_numeral, rows.top_of(second) + rows.top_of(third)))
    if are_names and all(map(is_numeral, rows.top_of(first))):
        return True
    return all(_last_two_match(cells[places]) for cells in (rows.cells.head(_SAMPLE_ROWS), rows.cells))


def _last_two_match(cells: pd.DataFrame) -> bool:
    first, second, third = (cells[place] for place in cells)
    if (second == third).any():  # few networks have self-loops, but a weight may well equal a node's number
        return False
    in_common = _shared(second, third)
    if in_common < _SHARED_BY_ENDS:
        return False
    # An index counts through the numbers of the nodes too, but there are more edges than nodes.
    is_index = are_whole(first) and (np.diff(first.to_numpy().astype(np.int64)) == 1).all()
    if _shared(first, second) > (in_common / 2 if is_index else _SHARED_BY_CHANCE):
        return False
    is_star_or_small = first.nunique() == 1 or len(cells) < _FEW_ROWS
    return not (is_star_or_small and _are_numbered_closely({*first, *second}))


def _shared(one: pd.Series, other: pd.Series) -> float:
    """Jaccard's index of their values."""
    own = set(one.unique())
    others = set(other.unique())
    return len(own & others) / len(own | others)


def _are_numbered_closely(ids: set[str]) -> bool:
    """As the nodes of a small graph are, of which some may have no edge."""
    return are_whole(ids) and max(map(int, ids)) < 3 * len(ids)


def is_size_line(rows: Rows) -> bool:
    """Whether the first row gives the number of nodes, or of edges, or both."""
    cells = [cell for cell in rows.top[0] if cell]
    if not are_whole(cells) or len(cells) > 2:
        return False
    n_edges = len(rows) - 1
    if len(cells) == rows.width and n_edges < 3:  # then many a first edge would pass
        return False

    sizes = [int(cell) for cell in cells]
    if sizes == [n_edges]:
        return True
    if len(sizes) == 1 or sizes[1] == n_edges:
        return _has_nodes(rows.after(1), sizes[0])
    # The edges come first in few files, so this must be no node's number.
    return sizes[0] == n_edges > sizes[1] and _has_nodes(rows.after(1), sizes[1])


def _has_nodes(edges: Rows, n_nodes: int) -> bool:
    """If they are numbered, some may have no edge."""
    ids = pd.unique(edges.cells.iloc[:, :2].to_numpy().ravel()).tolist()
    if not are_whole(ids):
        return len(ids) == n_nodes
    return 0 < len(ids) <= n_nodes and max(map(int, ids)) <= n_nodes


def is_pandas_header(rows: Rows) -> bool:
    """Whether a first row 0, 1, 2 numbers the columns, as pandas does, and is no edge from 0 to 1."""
    if rows.top[0] != [str(n) for n in range(rows.width)] or len(rows) < 3 or rows.comments.strip():
        return False
    if rows.width > 3:
        return True
    below = rows.top[1:]
    if rows.width == 3:
        weights = [cells[2] for cells in below]
        are_floats = all("." in weight for weight in weights)
        if are_floats and (len(rows) > _FEW_ROWS or any(weight.endswith(".0") for weight in weights)):
            return True  # pandas would have written a weight of 2 as 2.0

    pairs = [tuple(cells[:2]) for cells in below]
    if pairs[0] == ("0", "1") and len(rows) > _FEW_ROWS:
        return not rows.cells.iloc[1:, :2].duplicated().any()  # then it alone would be repeated
    lowest_ids = {"0", "1", "2", "3", "4"}
    if any(lowest_ids.intersection(pair) for pair in pairs):
        return False
    return not rows.cells.iloc[1:, :2].isin(lowest_ids).to_numpy().any()
