"""Bring a text file, however it was saved, to UTF-8 with plain line ends."""

import codecs
from pathlib import Path

from sctorch.errors import InputError
from sctorch.readers.files import ZIP_START, read_bytes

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


def read_text(path: Path) -> bytes:
    """The file, unpacked, as UTF-8 with every line ending in a line feed. pandas parses bytes fastest."""
    data = as_text(read_bytes(path), path)
    if not data.endswith(b"\n"):
        data += b"\n"
    return data


def as_text(data: bytes, path: Path) -> bytes:
    """A file's bytes as UTF-8, with line feeds between the lines."""
    if data.startswith(_BINARY_STARTS):
        raise _not_text(path)
    data = _to_utf8(data, path)
    if b"\0" in data:  # only now does that prove it, since UTF-16 is full of zeros
        raise _not_text(path)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(_DOS_END_OF_FILE)
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Check that it was saved or downloaded in full.")
    return data


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not a text file, or is damaged. Save it as plain text, such as CSV.")


def _to_utf8(data: bytes, path: Path) -> bytes:
    encoding = _wide_encoding(data)
    if encoding is not None:
        try:
            return data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{path} is cut short, or is not a text file. Save it again as CSV.") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.isascii():  # which is quicker to check than UTF-8
        return data
    try:
        data.decode()
    except UnicodeError:
        # Text in another encoding is hardly ever valid UTF-8. This one is what Excel saves on Windows.
        return data.decode("cp1252", errors="replace").encode()
    return data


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
