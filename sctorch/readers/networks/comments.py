"""Comments, and how they are told from names such as #tax. No line end is ever removed.

A line that starts with # or %, and then at once with a word, is doubtful. It is marked, and split into cells
with the rest. Then the other rows show whether it is an edge.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from sctorch.errors import warn
from sctorch.readers.networks.rows import SPACES, Rows, is_numeral
from sctorch.readers.networks.vocabulary import as_word, named_ends

HEAD_BYTES = 2**16  # how much of a file is searched for signs of its form

_MARK = "\x01"  # a control character, with which no name begins

_OPENING_COMMENTS = re.compile(rb"(?:[ \t]*(?:[#%].*)?\n)*")
_COMMENT = re.compile(rb"(?m)^[ \t]*(?:(?P<doubtful>[#%][\w\x80-\xff].*)|(?:[#%]|//).*)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!)")  # a node that a formula failed to find
_MARKED_LINE = re.compile(rb"(?m)^\x01.*")
# A # that has space on both sides and is not within quotes, so that #tag can be a node's name.
_TRAILING_COMMENT = re.compile(rb"(?m)^((?:[^\"\n]*\"[^\"\n]*\")*[^\"\n]*?)[ \t]+#(?: [^\"\n]*)?$")


def opening_comments(data: bytes) -> str:
    found = _OPENING_COMMENTS.match(data[:HEAD_BYTES])
    return found[0].decode(errors="replace") if found else ""


def without_sure_comments(data: bytes) -> bytes:
    """With a mark before each doubtful line."""

    def marked_or_removed(comment: re.Match[bytes]) -> bytes:
        line = comment["doubtful"]
        if line is None or line.count(b'"') % 2:
            return b""
        return _MARK.encode() + line

    # The patterns are slow, so each runs only if the text holds its sign.
    if any(sign in data for sign in (b"#", b"%", b"//")):
        return _COMMENT.sub(marked_or_removed, data)
    return data


def without_trailing_comments(data: bytes) -> bytes:
    if b"# " in data or b"#\n" in data:
        return _TRAILING_COMMENT.sub(rb"\1", data)
    return data


def is_doubtful(line: str) -> bool:
    return line.startswith(_MARK)


def has_doubtful_lines(data: bytes) -> bool:
    return _MARK.encode() in data


def without_unfit_comments(data: bytes, fits: Callable[[str], bool]) -> bytes:
    """Without the doubtful lines that do not have the form of the others."""
    if not has_doubtful_lines(data):
        return data
    return _MARKED_LINE.sub(lambda line: line[0] if fits(line[0].decode()) else b"", data)


def with_doubtful_lines_judged(rows: Rows) -> Rows:
    """Each is kept as an edge, or left out as a comment."""
    cells = rows.cells.copy()
    first = rows.places[0]
    is_marked = cells[first].str.startswith(_MARK).astype(bool)
    cells[first] = cells[first].str.removeprefix(_MARK)
    sure = replace(rows, cells=cells[~is_marked])
    doubtful = cells[is_marked]
    if rows.width < 2:
        return sure

    known = set(sure.cells.iloc[:, :2].to_numpy().ravel().tolist())
    doubtful = doubtful[_could_be_edges(doubtful, sure, known)]
    names = doubtful[first]
    seen_elsewhere = known | set(doubtful.iloc[:, 1])
    is_struck_out = names.str[1:].isin(known) & ~names.isin(seen_elsewhere)
    if is_struck_out.any():
        line = is_struck_out.idxmax()
        warn(
            f"Lines of {rows.name} such as line {line} look like edges that were struck out, and are skipped "
            f"as comments. If {names[line]!r:.40} is a node, put such names in double quotes."
        )

    names = names[~is_struck_out]
    # Such names are plainly in use if one is a target, or if there are several and no edge was struck out.
    is_target = any(name.startswith(("#", "%")) for name in seen_elsewhere)
    are_several = names.nunique() > 1 and not is_struck_out.any() and sure.delimiter != SPACES
    if len(names) and not (is_target or are_several):
        warn(
            f"Lines of {rows.name} such as line {names.index[0]} are read as edges, with a node "
            f"{names.iloc[0]!r:.40}. If they are comments, put a space after the {names.iloc[0][0]}."
        )
    is_kept = ~is_marked | cells.index.isin(names.index)
    return replace(rows, cells=cells[is_kept]).without_empty()


def _could_be_edges(doubtful: pd.DataFrame, sure: Rows, known: set[str]) -> pd.Series:
    """Whether each row has numbers where the others have, and is neither a header nor a remark."""
    below_header = sure.top[1:] or sure.top
    has_numbers = [all(map(is_numeral, column)) for column in zip(*below_header, strict=True)]
    numeric_columns = [column for column, is_numeric in enumerate(has_numbers) if is_numeric]
    # Between commas, or before a weight, two words are hardly a remark.
    may_be_remark = sure.delimiter == SPACES and not numeric_columns and len(sure) > 1

    verdicts = []
    for line, cells in enumerate(doubtful.to_numpy().tolist()):
        name, other = cells[:2]
        fits = all(is_numeral(cells[column].strip()) for column in numeric_columns)
        is_header = line == 0 and named_ends([as_word(cell) for cell in cells]) is not None
        is_remark = may_be_remark and not (name in known or other in known)
        has_bad_weight = other in known and 0 not in numeric_columns and sure.delimiter != SPACES
        is_edge = fits or has_bad_weight or _SPREADSHEET_ERROR.fullmatch(name) is not None
        verdicts.append(is_edge and not is_header and not is_remark)
    return pd.Series(verdicts, index=doubtful.index, dtype=bool)
