"""When two ids or labels are the same."""

import re
import unicodedata
from collections.abc import Iterable

# Soft hyphens, zero-width spaces and joiners, marks of direction, and the byte-order mark.
_INVISIBLE = re.compile("[\u00ad\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u2069\ufeff]")
_OTHER_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")


def plain_spelling(text: str) -> str:
    """An id or a label without padding or invisible characters, and with its accents composed.

    Letter case is kept, and so are signs such as ², since they can tell two names apart.
    """
    if text.isascii():
        return text.strip()
    visible = _OTHER_SPACES.sub(" ", _INVISIBLE.sub("", text))
    return unicodedata.normalize("NFC", visible).strip()


def differing_by_case(names: Iterable[object]) -> tuple[str, str] | None:
    """The first two of these distinct names that differ only in their letters' case, if any do."""
    first_spelling: dict[str, str] = {}
    for name in names:
        if isinstance(name, str):
            first = first_spelling.setdefault(name.casefold(), name)
            if first != name:
                return first, name
    return None
