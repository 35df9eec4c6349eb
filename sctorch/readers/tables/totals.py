"""A row of totals under a table, which would pass for one more respondent."""

import re
from collections.abc import Sequence

from sctorch.errors import warn
from sctorch.readers.tables.headers import Row, bare

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def warn_of_totals(first_rows: Sequence[Row], last_row: Row, source: object) -> None:
    """If the last row begins with such a word. Where other rows do too, it is an answer or a group."""
    word = bare(last_row[0])
    if not _SUMMARY.fullmatch(word):
        return
    if not any(bare(row[0]) == word for row in first_rows if row != last_row):
        warn(
            f"The last row of {source} begins with {word!r}, and was read as data. If it is none, delete it."
        )
