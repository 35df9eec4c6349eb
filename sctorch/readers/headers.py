"""Match the column names that a user types to those in a table."""

from collections.abc import Sequence

from sctorch.errors import InputError, suggestion
from sctorch.readers.cells import fold


def bare(name: object) -> str:
    """A header without its padding and quotes."""
    text = str(name).strip()
    if len(text) > 1 and text[0] in "'\"‘“" and text[-1] in "'\"’”":
        return text[1:-1].strip()
    return text


def matches(name: str, header: Sequence[object]) -> list[int]:
    """Where `name` stands in `header`: as it is spelt or, failing that, in any letter case."""
    names = [bare(cell) for cell in header]
    exact = [n for n, cell in enumerate(names) if cell == bare(name)]
    folded = fold(bare(name))
    return exact or [n for n, cell in enumerate(names) if fold(cell) == folded]


def position(name: str, header: Sequence[object], source: str) -> int:
    """The one place of `name` in `header`."""
    found = matches(name, header)
    if not found:
        known = [bare(cell)[:60] for cell in header if bare(cell)]
        raise InputError(f"{source} has no column {name!r}. {suggestion(name, known)}")
    if len(found) > 1:
        places = " and ".join(str(n + 1) for n in found)
        raise InputError(
            f"{source} has more than one column {name!r} (columns {places}). Rename all but one."
        )
    return found[0]
