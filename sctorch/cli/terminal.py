"""Output in an encoding without Greek letters, as on Windows when it is redirected to a file."""

import codecs
import io
import sys
import unicodedata

_ERROR_HANDLER = "sctorch-spell"
_SIGNS = {
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "∝": "~",
    "→": "->",
    "∞": "inf",
    "∂": "d",
    "×": "x",
    "±": "+/-",
    "°": " deg",
    "…": "...",
    "“": '"',
    "”": '"',
    "λ": "lambda",  # Unicode names it LAMDA
}


def spell_out_what_cannot_be_printed() -> None:
    """From now on, a character that a stream cannot encode is written in ASCII, and raises no error."""
    codecs.register_error(_ERROR_HANDLER, _spelt)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors=_ERROR_HANDLER)


def _spelt(error: UnicodeError) -> tuple[str, int]:
    """The replacement, and the position from which to go on, as `codecs` asks of a handler."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    unprintable = error.object[error.start : error.end]
    return "".join(map(_in_ascii, unprintable)), error.end


def _in_ascii(character: str) -> str:
    """ρ is rho and ₀ is 0. What has no such spelling keeps its code, so that two labels stay distinct."""
    if character in _SIGNS:
        return _SIGNS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):  # as in GREEK SMALL LETTER ALPHA WITH TONOS
        letter = name.partition(" WITH ")[0].split()[-1]
        return letter.title() if character.isupper() else letter.lower()
    plain = unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode()
