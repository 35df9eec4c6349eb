"""Bring a text file, however it was saved, to UTF-8 with plain line ends."""

import codecs
import re
from pathlib import Path

from sctorch.errors import InputError, warn
from sctorch.readers.files import ZIP_START, NotTextError, read_bytes

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_STARTS = (
    ZIP_START,  # an office document
    b"\xd0\xcf\x11\xe0",  # an old one
    b"$FL2",  # SPSS
    b"<stata_dta>",
    b"%PDF-",
)
_DOS_END_OF_FILE = b"\x1a"
_SAMPLE_BYTES = 400  # in which UTF-16 is looked for, if it has no mark

# Other encodings, when read as Windows-1252, give what no western European language writes.
_GARBLED = re.compile(
    r"\ufffd"  # a byte that stands for nothing
    r"|[¡-ÿ]{4}|\b[À-ÿ]{2,}\b"  # another alphabet, in which every letter seems to have an accent
    r"|[a-z][À-ÖØ-ÞŠŒŽŸ]"  # a capital within a word
    r"|[^\W\d][¡-¬¯-³µ¶¸¹¼-¿×÷ƒ†‡ˆ‰˜][a-z]"  # a sign within a word
)
_GARBLED_SAMPLE_BYTES = 2**16
_SHOWN_AROUND = 8  # characters on each side of what looks garbled


def read_text(path: Path, *, encoding: str | None = None) -> bytes:
    """The file, unpacked, as UTF-8 with every line ending in a line feed. pandas parses bytes fastest."""
    data = as_text(read_bytes(path), path, encoding=encoding)
    if not data.endswith(b"\n"):
        data += b"\n"
    return data


def as_text(data: bytes, path: Path, *, encoding: str | None = None) -> bytes:
    """A file's bytes as UTF-8, with line feeds between the lines. By default its encoding is worked out."""
    if data.startswith(_BINARY_STARTS):
        raise _not_text(path)
    data = _to_utf8(data, path) if encoding is None else _from_encoding(data, path, encoding)
    if b"\0" in data:  # only now does that prove it, since UTF-16 is full of zeros
        raise _not_text(path)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(_DOS_END_OF_FILE)
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Check that it was saved or downloaded in full.")
    return data


def check_encoding(encoding: str) -> None:
    """Refuse what is not the name of an encoding of text."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding={encoding!r:.60} is not known. Give a name such as utf-8, cp1250 (central Europe), "
            "cp1251 (Cyrillic), gbk or shift_jis."
        ) from None


def wrong_encoding(path: Path, encoding: str) -> InputError:
    return InputError(f"{path} is not written in {encoding}. Give another encoding, or leave it out.")


def warn_if_garbled(text: str, path: Path) -> None:
    """For text that was taken for Windows-1252 only because it is not UTF-8."""
    found = _GARBLED.search(text)
    if found is None:
        return
    before = re.split(r"[\n\r\t,;]", text[: found.start()])[-1]
    after = re.split(r"[\n\r\t,;]", text[found.start() :], maxsplit=1)[0]
    shown = before[-_SHOWN_AROUND:] + after[: 2 * _SHOWN_AROUND]
    warn(
        f"{path} is not UTF-8, so it was read as Windows-1252, which gives text such as {shown!r}. "
        "If that is garbled, give its encoding, such as cp1250 (central Europe) or cp1251 (Cyrillic)."
    )


def _not_text(path: Path) -> NotTextError:
    return NotTextError(f"{path} is not a text file, or is damaged.", "Save it as plain text, such as CSV.")


def _from_encoding(data: bytes, path: Path, encoding: str) -> bytes:
    check_encoding(encoding)
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
        recoded = text.encode()
    except UnicodeError:
        raise wrong_encoding(path, encoding) from None

    # Many encodings take any bytes at all, so a wrong one has to be known by its results.
    loses_line_ends = b"\n" in data and "\n" not in text
    keeps_zeros = "\0" in text and _wide_encoding(data) is not None
    garbles_mark = data.startswith(codecs.BOM_UTF8) and recoded != data.removeprefix(codecs.BOM_UTF8)
    if loses_line_ends or keeps_zeros or garbles_mark:
        raise wrong_encoding(path, encoding)
    if not data.isascii() and recoded != data.removeprefix(codecs.BOM_UTF8) and _first_not_utf8(data) is None:
        warn(
            f"{path} was read as {encoding}, but looks like UTF-8. If names are garbled, leave encoding out."
        )
    return recoded


def _first_not_utf8(data: bytes) -> int | None:
    """The place of the first byte that UTF-8 does not allow, if there is one."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _to_utf8(data: bytes, path: Path) -> bytes:
    encoding = _wide_encoding(data)
    if encoding is not None:
        try:
            return data.decode(encoding).encode()
        except UnicodeError:
            raise NotTextError(
                f"{path} is cut short, or is not a text file.", "Save it again as CSV."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.isascii():  # which is quicker to check than UTF-8
        return data
    place = _first_not_utf8(data)
    if place is None:  # text in another encoding is hardly ever valid UTF-8
        return data

    text = data.decode("cp1252", errors="replace")  # which is what Excel saves in western Europe
    if "\0" not in text:  # or else it is no text at all
        start = max(place - _SHOWN_AROUND, 0)
        warn_if_garbled(text[start : start + _GARBLED_SAMPLE_BYTES], path)
    return text.encode()


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by a zero in most second bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even = data[0:_SAMPLE_BYTES:2]
    odd = data[1:_SAMPLE_BYTES:2]
    if _is_mostly_latin(high_bytes=odd, low_bytes=even):
        return "utf-16-le"
    if _is_mostly_latin(high_bytes=even, low_bytes=odd):
        return "utf-16-be"
    return None


def _is_mostly_latin(high_bytes: bytes, low_bytes: bytes) -> bool:
    """In UTF-16, a Latin letter or a digit has a high byte of zero, and a low byte that is not."""
    return high_bytes.count(0) > len(high_bytes) / 2 and 0 not in low_bytes
