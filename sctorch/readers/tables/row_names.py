"""Say how a header that is one name short was read, where R's row names are not the only explanation."""

from pathlib import Path

from sctorch.errors import warn
from sctorch.readers.cells import is_name_of_id
from sctorch.readers.tables.layout import Layout

_ALSO_WITHIN_CELLS = ", "  # a decimal comma, or a name with a space, adds a cell to every row too


def warn_if_row_names_are_doubtful(layout: Layout, path: Path) -> None:
    """A wrong guess shifts every column by one, so that other questions are analysed."""
    if not layout.named_rows:
        return
    first_name = layout.header_line.cells[0].strip()
    first_cells = [line.cells[0].strip() for line in layout.named_rows]
    counts_rows = first_cells == [str(n) for n in range(1, len(first_cells) + 1)]
    counts_without_a_name = counts_rows and not is_name_of_id(first_name)
    finding = f"The rows of {path} have one cell more than its header."

    if not layout.has_row_names:
        if counts_without_a_name:
            warn(
                f"{finding} The last is empty, and was ignored, so {first_name!r} holds 1, 2, 3 and so on. "
                "If those are R's row names, add a name for them at the start of the header."
            )
        return

    is_quoted_as_by_r = all(line.opens_with_quote for line in [layout.header_line, *layout.named_rows])
    if is_quoted_as_by_r or (counts_without_a_name and layout.delimiter not in _ALSO_WITHIN_CELLS):
        return
    first_value = layout.named_rows[0].cells[1]
    warn(
        f"{finding} The first was taken for a row's name, as R writes it, so {first_name!r} begins with "
        f"{first_value!r:.40}. If that is wrong, name every column, and put quotes round any "
        f"cell that holds {layout.delimiter!r}."
    )
