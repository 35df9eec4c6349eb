"""Find a file and read its bytes, unpacked if it is compressed, within the limit on size."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from sctorch.errors import InputError, optional_module, suggestion

_GIB = 2**30
MAX_BYTES = 2 * _GIB
CELL_BYTES = 8  # the least that a cell takes once it is read, however well its file packs it

_CHUNK_BYTES = 2**22
_HELD_ON_TRUST = 2**28  # a stream of up to this many bytes is unpacked in one pass
_MOST_LAYERS = 3  # enough for a .tar.gz in a .zip, and an end to an archive that holds itself
_MOST_NAMES_SHOWN = 5

# How each format begins.
ZIP_START = b"PK\x03\x04"
_EMPTY_ZIP_START = b"PK\x05\x06"
_GZIP_START = b"\x1f\x8b"
_BZIP2_START = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)")  # "BZh" alone could be text
_XZ_START = b"\xfd7zXZ\0"
_ZSTANDARD_START = b"\x28\xb5\x2f\xfd"

_OFFICE_MEMBERS = frozenset(["[Content_Types].xml", "mimetype"])  # of Microsoft Office, and of OpenDocument
_ZIP_ENCRYPTED = 1  # a bit in a member's flags
_DOCUMENTATION = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|html?|md|docx?)$", re.IGNORECASE)

_Opener = Callable[[], Any]  # each call gives a new stream of the unpacked bytes


class FileError(InputError):
    """A file that cannot be read. Its advice is meant for a table, so other readers may give their own.

    Attributes:
        cause: What is wrong, as a whole sentence.
        advice: What to do about it, likewise.
    """

    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(cause, advice)
        self.cause = cause
        self.advice = advice

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}"


class TooLargeError(FileError):
    """It is beyond the limit on size."""


class NotTextError(FileError):
    """It was to be read as text, and is something else."""


def existing_file(name: str | os.PathLike[str]) -> Path:
    """The path of a file that exists, or an error that offers the nearest names in its folder."""
    path = Path(os.path.expanduser(name))
    if os.path.exists(path):
        return path
    try:
        neighbours = sorted(
            entry.name
            for entry in path.parent.iterdir()
            if entry.suffix == path.suffix or entry.stem == path.stem
        )
    except OSError:
        neighbours = []
    if neighbours:
        raise InputError(f"There is no file {path}. {suggestion(path.name, neighbours)}")
    raise InputError(f"There is no file {path}. Check the folder {path.parent.absolute()}.")


def read_bytes(path: Path) -> bytes:
    """What the file holds. Compression is known by content, and nothing is written to disk."""
    data = _stored_bytes(path)
    for _ in range(_MOST_LAYERS + 1):  # the last round finds that no layer is left
        with reporting_damage(path, "a compressed file"):
            opener = _opener(data, path)
            if opener is None:
                return data
            data = _unpack(opener, path)
    raise InputError(f"{path} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def check_size(size: int, path: Path, *, unpacked: bool = False) -> None:
    """Refuse a file of `size` bytes, as stored or `unpacked`, if that is beyond the limit."""
    if size > MAX_BYTES:
        verb = "unpacks to at least" if unpacked else "is"
        raise TooLargeError(
            f"{path} {verb} {size / _GIB:.1f} GiB, and the limit is {MAX_BYTES / _GIB:.0f} GiB.",
            "Save a copy with only the rows and columns that you need.",
        )


@contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Libraries meet a broken file with all manner of exceptions. Each becomes the same advice."""
    try:
        yield
    except (InputError, MemoryError, Warning):  # none of which means that the file is damaged
        raise
    except Exception as error:
        one_line = " ".join(str(error).split())
        cause = one_line[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} looks like {kind}, but is damaged or cut short ({cause}). Download or save it again."
        ) from error


def _stored_bytes(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, path)
        with path.open("rb") as stream:
            if path.is_file():
                return stream.read()
            return b"".join(_chunks(stream, path))  # a pipe has no size to check beforehand
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a file that you can open.") from None


def _opener(data: bytes, path: Path) -> _Opener | None:
    """How to open the next layer as a stream, if there is one."""
    if data.startswith(_GZIP_START):
        return lambda: gzip.open(io.BytesIO(data))
    if _BZIP2_START.match(data):
        return lambda: bz2.open(io.BytesIO(data))
    if data.startswith(_XZ_START):
        return lambda: lzma.open(io.BytesIO(data))
    if data.startswith(_ZSTANDARD_START):
        arrow = optional_module("pyarrow", "surveys", "Reading a Zstandard file")
        return lambda: arrow.CompressedInputStream(arrow.BufferReader(data), "zstd")
    if data.startswith((ZIP_START, _EMPTY_ZIP_START)):
        return _zip_opener(data, path)
    if _is_tar(data):
        return _tar_opener(data, path)
    return None


def _zip_opener(data: bytes, path: Path) -> _Opener | None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    check_size(sum(member.file_size for member in members), path, unpacked=True)
    if _OFFICE_MEMBERS.intersection(archive.namelist()):
        return None  # an office document, which is read as the archive that it is
    name = _only_file([member.filename for member in members if not member.is_dir()], path)
    if archive.getinfo(name).flag_bits & _ZIP_ENCRYPTED:
        raise InputError(f"{path} is locked with a password. Unpack it first.")
    return lambda: archive.open(name)


def _is_tar(data: bytes) -> bool:
    """Its mark stands at byte 257. Text could have that word there too, but no zero byte before it."""
    return data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]


def _tar_opener(data: bytes, path: Path) -> _Opener:
    archive = tarfile.TarFile(fileobj=io.BytesIO(data))
    name = _only_file([member.name for member in archive if member.isfile()], path)
    return lambda: archive.extractfile(name)


def _only_file(names: list[str], path: Path) -> str:
    """An archive's one file, leaving aside hidden files and, if there is more, its documentation."""
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if not visible:
        raise InputError(f"{path} is an empty archive. Download or save it again.")
    files = [name for name in visible if not _DOCUMENTATION.search(name)] or visible
    if len(files) > 1:
        shown = ", ".join(repr(name) for name in files[:_MOST_NAMES_SHOWN])
        if len(files) > _MOST_NAMES_SHOWN:
            shown += ", …"
        raise InputError(f"{path} holds {len(files)} files ({shown}). Unpack it, and name the one to read.")
    return files[0]


def _unpack(opener: _Opener, path: Path) -> bytes:
    """A large stream is measured before it is held, so that one beyond the limit cannot fill the memory."""
    held = []
    size = 0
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
    """The stream piece by piece, with an error as soon as it passes the limit."""
    size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        check_size(size, path, unpacked=True)
        yield chunk
