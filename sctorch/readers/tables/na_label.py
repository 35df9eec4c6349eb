"""In a column of labels, NA may be R's word for "no value", or stand for Namibia or North America."""

import re
from dataclasses import replace

import numpy as np

from sctorch.errors import warn
from sctorch.readers.cells import NA, Column, fold, is_blank, is_number

_TWO_LETTER_CODE = re.compile("[A-Z]{2}")  # as countries, states and continents have


def with_na_settled(column: Column) -> Column:
    """The column, knowing what its NA means. Unless the file leaves no doubt, a warning says which."""
    if column.is_numeric:
        return column
    index, values = column.distinct
    if NA not in values:
        return column
    others = [str(value).strip() for value in values if not is_blank(fold(value))]
    is_among_codes = bool(others) and all(map(_TWO_LETTER_CODE.fullmatch, others))
    count = np.count_nonzero(index == values.index(NA))
    finding = f"Column {column.name!r} has NA in {count:,} of its {len(index):,} rows."

    is_declared = column.na_is_label or NA in column.value_labels
    if is_declared or (column.na_is_label is None and is_among_codes):
        reason = "the file marks it as text" if is_declared else "the others are codes of two letters too"
        warn(f"{finding} It was kept as a label, since {reason}. If it means no value, exclude it.")
        return replace(column, na_is_label=True)

    is_beyond_doubt = all(map(is_number, others)) or (column.na_is_label is False and not is_among_codes)
    if not is_beyond_doubt:
        warn(
            f"{finding} It counts as an empty cell, unless merge gives it a name. To keep it as a label, "
            "list it there, or spell it out in the file."
        )
    return column
