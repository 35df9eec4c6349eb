"""Split lines of text into cells, for edge lists and matrices. Each row keeps its line's number."""

import csv
import io
import re

import pandas as pd

from sctorch.core.memory import require_memory
from sctorch.errors import InputError
from sctorch.readers.files import CELL_BYTES
from sctorch.readers.networks import comments
from sctorch.readers.networks.dictionaries import with_weights_for_dictionaries
from sctorch.readers.networks.options import Options
from sctorch.readers.networks.rows import FORM_OF_A_LINE, NUMBER, SPACES, SPACES_IN_NAMES, Rows

# The delimiter and the number of columns are judged from so many lines, or fewer if they are very long.
_HEAD_LINES = 200
_MOST_HEAD_BYTES = 2**20
_WIDEST_LIST = 20_000  # more columns than Excel has

_SEP_LINE = re.compile(rb'\A"?sep=.(?:"?[,;\t]*)(?=\n)')  # as Excel reads it
_LINE = re.compile(rb"[^\n]+")
_SPACED_NUMBERS = re.compile(rf"^\s*\d+[ \t] *\d+([ \t] *{NUMBER.pattern}){{0,2}}\s*$")  # 1 2 0.5
_SPACED_WITH_DECIMAL_COMMA = re.compile(r"^\s*[^\s,]+ +[^\s,]+ +[-−]?\d+,\d+\s*$")  # Ann Bo 0,5
_QUOTED = re.compile(r'"[^"]*"')


def read_rows(data: bytes, name: str, options: Options) -> Rows:
    """The cells as text, without comments."""
    data = _SEP_LINE.sub(b"", data, count=1)
    opening = comments.opening_comments(data)
    data = comments.without_sure_comments(data)
    data, has_dictionaries = with_weights_for_dictionaries(data, name, options)
    data = comments.without_trailing_comments(data)

    lines = _first_lines(data)
    if not lines:
        raise InputError(f"{name} holds no edges. {FORM_OF_A_LINE}")
    delimiter = _delimiter(lines)
    try:
        widths = [len(_split(line, delimiter)) for line in lines]
        usual_width = max(set(widths), key=widths.count)
        data = comments.without_unfit_comments(data, lambda line: len(_split(line, delimiter)) == usual_width)
        cells = _parse(data, delimiter, max(widths), name)
    except (pd.errors.ParserError, csv.Error) as error:
        fix = SPACES_IN_NAMES if delimiter == SPACES and '"' not in lines[-1] else ""
        raise InputError(f"In {name}, {_cause_of(error)}. {FORM_OF_A_LINE} {fix}".strip()) from None

    quotes_first_column = lines[-1].startswith('"')
    rows = Rows(cells, name, delimiter, opening, quotes_first_column, has_dictionaries).without_empty()
    if comments.has_doubtful_lines(data):
        rows = comments.with_doubtful_lines_judged(rows)
    if not len(rows):
        raise InputError(f"{name} holds no edges. {FORM_OF_A_LINE}")
    if rows.width < 2:
        raise InputError(f"{name} is not a network: no line holds two nodes. {FORM_OF_A_LINE}")
    return rows


def _parse(data: bytes, delimiter: str, width: int, name: str) -> pd.DataFrame:
    n_lines = data.count(b"\n")
    if width > max(_WIDEST_LIST, n_lines + 1):  # pandas would take minutes over a million columns
        raise InputError(
            f"{name} has a line of {width:,} cells, but too few lines for a matrix. {FORM_OF_A_LINE}"
        )
    # Short lines are filled up, so that one long line can make much of a small file.
    n_cells = width * n_lines
    require_memory(3 * CELL_BYTES * n_cells, f"Reading {name}", "Use a smaller network, as a list of edges.")
    return pd.read_csv(
        io.BytesIO(b"\n" + data),  # so that lines count from 1, and no column is taken for an index
        sep=r"\s+" if delimiter == SPACES else delimiter,
        header=None,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )


def _first_lines(data: bytes) -> list[str]:
    """Those that hold anything. Lines that may be comments count only if there are no others."""
    sure: list[str] = []
    doubtful: list[str] = []
    size = 0
    for found in _LINE.finditer(data):
        line = found[0].decode()
        if comments.is_doubtful(line):
            doubtful.append(line)
        elif line.strip():
            sure.append(line)
        size += len(line)
        if len(sure) == _HEAD_LINES or (size > _MOST_HEAD_BYTES and len(sure) + len(doubtful) > 2):
            break
    return sure or doubtful[:_HEAD_LINES]


def _delimiter(lines: list[str]) -> str:
    """The mark between the columns. Most lines must agree, as a title or a header may differ."""
    lines = [_QUOTED.sub('""', line) for line in lines]

    def most_lines_match(pattern: str | re.Pattern[str]) -> bool:
        n_matching = sum(1 for line in lines if re.search(pattern, line))
        return n_matching > len(lines) / 2

    has_empty_corner = lines[0].startswith("\t") and not lines[-1].startswith("\t")
    if most_lines_match(_SPACED_NUMBERS) and not has_empty_corner:  # tabs and spaces may be mixed there
        return SPACES
    for mark in "\t;|":
        if most_lines_match(re.escape(mark)):
            return mark
    if most_lines_match(",") and not most_lines_match(_SPACED_WITH_DECIMAL_COMMA):
        return ","
    return SPACES


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = re.sub(r"[ \t]+", " ", line).strip(" ")
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _cause_of(parser_error: Exception) -> str:
    found = re.search(r"in line (\d+)", str(parser_error))
    if found is None:
        return "a quote is not closed"
    line = int(found[1]) - 1  # pandas has counted the empty line that was put first
    return f"line {line} has too many columns"
