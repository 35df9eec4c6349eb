"""Single files that survive a kill or a full disk: written whole, checked by their digests, and locked."""

import errno
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sctorch.errors import InputError

FORMAT_VERSION = 1

# What a file system without locks answers. 524 is Linux's internal ENOTSUPP, which Cray's DVS lets out.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EINVAL, 524)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """Write a file that appears complete or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write a small JSON file, whole and with the version of its format."""
    text = json.dumps({"format_version": FORMAT_VERSION, **record})
    with whole_file(path) as file:
        file.write(text.encode())


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` wrote, or nothing if the file is not there or is damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    if not isinstance(record, dict) or "format_version" not in record:
        return {}
    require_known_format(record["format_version"], path)
    return record


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later sctorch. Upgrade sctorch to open it.")


def damage_error(path: Path) -> InputError:
    return InputError(f"{path} is damaged or cut short. Run its command again, into the same folder.")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock on `path`, and wait for it if need be. The system frees the lock of a process that dies."""
    from filelock import FileLock, Timeout

    # A soft lock is a file that stays if its process is killed, and would hold up every later launch.
    lock = FileLock(path, fallback_to_soft=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            print(f"Waiting for another launch that is writing into {path.parent}.", file=sys.stderr)
            lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        print(
            f"Warning: {path.parent} cannot be locked, so launch into it only once at a time.",
            file=sys.stderr,
        )

    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file, and there the lock removes its own
            path.unlink()
        lock.release()
