"""Split lines of edges into cells, for edge lists and Matrix Market. Each row keeps its line's number."""

import ast
import csv
import io
import re

import numpy as np
import pandas as pd

from sctorch.errors import InputError
from sctorch.readers.cells import Column, fold

HEAD_BYTES = 2**16  # how much of a file is searched for signs of its form
_HEAD_LINES = 200  # from which the delimiter and the number of columns are judged

NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")  # with either decimal mark

_SEP_LINE = re.compile(rb"\Asep=.(?=\n)")  # as Excel reads it
_COMMENT = re.compile(rb"(?m)^[ \t]*(?:[#%]|//).*")
# A # that has space on both sides and is not within quotes, so that #tag can be a node's name.
_TRAILING_COMMENT = re.compile(rb"(?m)^((?:[^\"\n]*\"[^\"\n]*\")*[^\"\n]*?)[ \t]+#(?: [^\"\n]*)?$")

# NetworkX ends each line with the edge's attributes, as in `1 2 {'weight': 0.5}`.
_DICTIONARY = re.compile(rb"(?m)(?<=[ \t,;|])\{(?:['\"].*)?\}[ \t]*$")
_PLAIN_DICTIONARY = re.compile(rb"\{'weight': (?P<weight>[-+.\de]+)\}")
_NUMPY_SCALAR = re.compile(r"^np\.\w+\((.*)\)$")  # as in np.float64(0.5)

_SPACED_NUMBERS = re.compile(rf"^\s*\d+[ \t] *\d+([ \t] *{NUMBER.pattern})?\s*$")  # 1 2 0.5
_SPACED_WITH_DECIMAL_COMMA = re.compile(r"^\s*[^\s,]+ +[^\s,]+ +[-−]?\d+,\d+\s*$")  # Ann Bo 0,5
_SPACES = " "  # as a delimiter, any run of spaces and tabs
_DECIMAL_MARK_BY_DELIMITER = {";": ",", ",": "."}

_FORM_OF_A_LINE = "Each line needs two nodes and perhaps a weight; start any other line with #."


def read_rows(data: bytes, name: str) -> tuple[pd.DataFrame, str | None]:
    """The cells as text, indexed by line number, without comments; and the likely decimal mark."""
    data = _cells_only(data, name)
    lines = _first_lines(data)
    if not lines:
        raise InputError(f"{name} holds no edges. {_FORM_OF_A_LINE}")
    delimiter = _delimiter(lines)
    try:
        rows = pd.read_csv(
            io.BytesIO(b"\n" + data),  # so that lines count from 1, and no column is taken for an index
            sep=r"\s+" if delimiter == _SPACES else delimiter,
            header=None,
            names=range(_width(lines, delimiter)),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, csv.Error) as error:
        raise InputError(f"In {name}, {_cause_of(error)}. {_FORM_OF_A_LINE}") from None

    is_filled = rows.to_numpy() != ""
    rows = rows.loc[is_filled.any(axis=1), is_filled.any(axis=0)]
    n_columns = rows.shape[1]
    if n_columns < 2:
        raise InputError(f"{name} is not a network: no line holds two nodes. {_FORM_OF_A_LINE}")
    return rows.set_axis(range(n_columns), axis=1), _DECIMAL_MARK_BY_DELIMITER.get(delimiter)


def require_filled(rows: pd.DataFrame, columns: list[int], name: str) -> None:
    """Refuse the first row that has an empty cell in one of these columns."""
    is_short = (rows[columns].to_numpy() == "").any(axis=1)
    if is_short.any():
        row = rows.iloc[int(is_short.argmax())]
        text = " ".join(row).strip()
        raise InputError(
            f"Line {row.name} of {name} has fewer columns than others: {text!r:.60}. "
            "Complete it. If it is a header, name two columns source and target."
        )


def as_numbers(cells: pd.Series, decimal: str | None, name: str) -> np.ndarray:
    """The numbers in one column of `read_rows`, or an error that names the first line without one."""
    try:
        return cells.to_numpy().astype(float)
    except ValueError:
        pass  # they may have decimal commas or the like, which are slower to read
    column = Column("weight", cells, decimal)
    index, values = column.distinct
    numbers = column.parse(values)[index]
    wrong = np.isnan(numbers)
    if wrong.any():
        line = cells.index[wrong.argmax()]
        raise InputError(
            f"Line {line} of {name} holds {cells[line]!r:.60} where a number belongs. {_FORM_OF_A_LINE}"
        )
    return numbers


def _cells_only(data: bytes, name: str) -> bytes:
    """The text without comments, and with a weight in place of each dictionary. No line end is removed."""
    data = _SEP_LINE.sub(b"", data)
    # The patterns are slow, so each runs only if the text holds its mark.
    if any(mark in data for mark in (b"#", b"%", b"//")):
        data = _COMMENT.sub(b"", data)
    if b"{" in data:
        data = _DICTIONARY.sub(lambda found: _weight_in(found[0], name), data)
    if b"#" in data:
        data = _TRAILING_COMMENT.sub(rb"\1", data)
    return data


def _weight_in(dictionary: bytes, name: str) -> bytes:
    """The weight in one of NetworkX's dictionaries, which is parsed and never run."""
    plain = _PLAIN_DICTIONARY.fullmatch(dictionary)
    if plain:
        return plain["weight"]
    try:
        tree = ast.parse(dictionary, mode="eval").body
        if isinstance(tree, ast.Dict):
            return repr(_weight_in_tree(tree)).encode()
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two, if it is deeply nested
        pass
    raise InputError(
        f"{name} holds {dictionary.decode()!r:.60}, which gives no weight. Write it as {{'weight': 0.5}}."
    )


def _weight_in_tree(dictionary: ast.Dict) -> float:
    for key, value in zip(dictionary.keys, dictionary.values, strict=True):
        if isinstance(key, ast.Constant) and fold(key.value) == "weight":
            text = _NUMPY_SCALAR.sub(r"\1", ast.unparse(value))
            return float(text.strip("'"))
    return 1.0


def _first_lines(data: bytes) -> list[str]:
    """Those that hold anything."""
    head = data[:HEAD_BYTES].decode(errors="replace")
    whole_lines = head.split("\n")[:-1]
    filled_lines = [line for line in whole_lines if line.strip()]
    return filled_lines[:_HEAD_LINES]


def _delimiter(lines: list[str]) -> str:
    """The mark between the columns. Most lines must agree, as a title or a header may differ."""

    def most_lines_match(pattern: str | re.Pattern[str]) -> bool:
        n_matching = sum(1 for line in lines if re.search(pattern, line))
        return n_matching > len(lines) / 2

    if most_lines_match(_SPACED_NUMBERS):  # among numbers, tabs and spaces may be mixed
        return _SPACES
    for mark in "\t;|":
        if most_lines_match(re.escape(mark)):
            return mark
    if most_lines_match(",") and not most_lines_match(_SPACED_WITH_DECIMAL_COMMA):
        return ","
    return _SPACES


def _width(lines: list[str], delimiter: str) -> int:
    """The most cells that any of these lines has."""
    if delimiter == _SPACES:
        lines = [" ".join(line.split()) for line in lines]
    return max(len(cells) for cells in csv.reader(lines, delimiter=delimiter))


def _cause_of(parser_error: Exception) -> str:
    found = re.search(r"in line (\d+)", str(parser_error))
    if found is None:
        return "a quote is not closed"
    line = int(found[1]) - 1  # pandas has counted the empty line that was put first
    return f"line {line} has too many columns"
