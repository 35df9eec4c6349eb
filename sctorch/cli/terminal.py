"""Output in an encoding without Greek letters, as on Windows when it is redirected to a file."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"−": "-", "≤": "<=", "≥": ">=", "→": "->", "∞": "inf", "∝": "~", "∂": "d", "≈": "~", "…": "..."}
_SIGNS |= {"λ": "lambda", "–": "-", "×": "x", "±": "+/-", "“": '"', "”": '"', "°": " deg"}


def spell_out_what_cannot_be_printed() -> None:
    codecs.register_error("sctorch-spell", _spelt)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="sctorch-spell")


def _spelt(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    """ρ is rho and ₀ is 0. What has no such spelling keeps its code, so that two labels stay distinct."""
    if character in _SIGNS:
        return _SIGNS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.partition(" WITH ")[0].split()[-1]
        return letter.title() if character.isupper() else letter.lower()
    plain = unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode()
