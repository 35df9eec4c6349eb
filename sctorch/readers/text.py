"""Bring a text file, however it was saved, to UTF-8 with plain line ends."""

import codecs
from pathlib import Path

from sctorch.errors import InputError
from sctorch.readers.packing import read_bytes

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"$FL2", b"<stata_dta>", b"%PDF-")


def read_text(path: Path) -> bytes:
    """The file, unpacked, as UTF-8 with every line ending in a line feed. pandas parses bytes fastest."""
    data = as_text(read_bytes(path), path)
    return data if data.endswith(b"\n") else data + b"\n"


def as_text(data: bytes, path: Path) -> bytes:
    """A file's bytes as UTF-8, with line feeds between the lines."""
    if data.startswith(_BINARY_FORMATS) or b"\0" in (data := _to_utf8(data, path)):
        raise InputError(f"{path} is not a text file, or is damaged. Save it as plain text, such as CSV.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Check that it was saved or downloaded in full.")
    return data


def _to_utf8(data: bytes, path: Path) -> bytes:
    if wide := _wide_encoding(data):
        try:
            return data.decode(wide).encode()
        except UnicodeError:
            raise InputError(f"{path} is cut short, or is not a text file. Save it again as CSV.") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeError:
        return data.decode("cp1252", errors="replace").encode()
    return data


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by a zero in most second bytes."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None
