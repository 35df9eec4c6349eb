"""The bytes of a file, unpacked if it is compressed, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from sctorch.errors import InputError, optional_module

MAX_BYTES = 2**31

_CHUNK = 2**22
_HELD_ON_TRUST = 2**28
_MOST_LAYERS = 3


def read_bytes(path: Path) -> bytes:
    """What the file holds. Compression is known by content, and nothing is written to disk."""
    try:
        check_size(path.stat().st_size, path)
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if path.is_file() else b"".join(_chunks(stream, path))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a file that you can open.") from None
    for _ in range(_MOST_LAYERS + 1):
        with reporting_damage(path, "a compressed file"):
            opener = _opener(data, path)
            if opener is None:
                return data
            data = _unpack(opener, path)
    raise InputError(f"{path} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def check_size(size: int, path: Path, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} {'unpacks to at least' if unpacked else 'is'} {size / 2**30:.1f} GiB, and the limit is "
            f"{MAX_BYTES / 2**30:.0f} GiB. Save a copy with only the rows and columns that you need."
        )


@contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Libraries meet a broken file with all manner of exceptions. Each becomes the same advice."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} looks like {kind}, but is damaged or cut short ({cause}). Download or save it again."
        ) from error


def _opener(data: bytes, path: Path) -> Callable[[], Any] | None:
    """How to open the next layer as a stream, if there is one."""
    if data.startswith(b"\x1f\x8b"):
        return lambda: gzip.open(io.BytesIO(data))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", data):
        return lambda: bz2.open(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ\0"):
        return lambda: lzma.open(io.BytesIO(data))
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        arrow = optional_module("pyarrow", "surveys", "Reading a Zstandard file")
        return lambda: arrow.CompressedInputStream(arrow.BufferReader(data), "zstd")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_opener(zipfile.ZipFile(io.BytesIO(data)), path)
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        name = _only_file([member.name for member in tar if member.isfile()], path)
        return lambda: tar.extractfile(name)
    return None


def _zip_opener(archive: zipfile.ZipFile, path: Path) -> Callable[[], Any] | None:
    check_size(sum(member.file_size for member in archive.infolist()), path, unpacked=True)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return None  # An office document, which is read as the archive that it is.
    name = _only_file([member.filename for member in archive.infolist() if not member.is_dir()], path)
    if archive.getinfo(name).flag_bits & 1:
        raise InputError(f"{path} is locked with a password. Unpack it first.")
    return lambda: archive.open(name)


def _only_file(names: list[str], path: Path) -> str:
    """An archive's one file, leaving aside hidden files and, if there is more, its documentation."""
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    notes = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|html?|md|docx?)$", re.IGNORECASE)
    names = [name for name in names if not notes.search(name)] or names
    if not names:
        raise InputError(f"{path} is an empty archive. Download or save it again.")
    if len(names) > 1:
        shown = ", ".join(repr(name) for name in names[:5]) + (", …" if len(names) > 5 else "")
        raise InputError(f"{path} holds {len(names)} files ({shown}). Unpack it, and name the one to read.")
    return names[0]


def _unpack(opener: Callable[[], Any], path: Path) -> bytes:
    """A large stream is measured before it is held, so that one beyond the limit cannot fill the memory."""
    held, size = [], 0
    with opener() as stream:
        for chunk in _chunks(stream, path):
            size += len(chunk)
            if size <= _HELD_ON_TRUST:
                held.append(chunk)
        if size <= _HELD_ON_TRUST:
            return b"".join(held)
    held.clear()
    with opener() as stream:
        return bytes(stream.read(size))


def _chunks(stream: Any, path: Path) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_size(size, path, unpacked=True)
        yield chunk
