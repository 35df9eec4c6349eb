"""Changes to a folder of results that survive a kill, a full disk and a second launch.

A result is a set of files, and a JSON index among them that lists them all. It is written aside, and one
rename declares it ready. Every step after that can be repeated, so the next launch can finish the move.
"""

import errno
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from sctorch.errors import InputError

FORMAT_VERSION = 1
EARLIER = "earlier"


@dataclass(frozen=True)
class Shelf:
    """The place of one result in `folder`. Those before it are in earlier/1, earlier/2 and so on."""

    folder: Path
    index: str

    def read(self) -> dict[str, Any]:
        """The index, or nothing if no result of ours is here."""
        try:
            index = json.loads((self.folder / self.index).read_text(encoding="utf-8"))
            return index if "format_version" in index and isinstance(index["files"], list) else {}
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return {}

    def holding(self, fingerprint: str) -> dict[str, Any]:
        """The index, if it has this fingerprint and none of its files is missing."""
        index = self.read()
        whole = index.get("fingerprint") == fingerprint and len(self._own(index)) == len(index["files"])
        return index if whole else {}

    def earlier(self) -> list["Shelf"]:
        """Oldest first."""
        numbered = [path for path in (self.folder / EARLIER).glob("*") if path.name.isdecimal()]
        return [Shelf(path, self.index) for path in sorted(numbered, key=lambda path: int(path.name))]

    def refuse_to_replace(self, names: Iterable[str]) -> None:
        own = self._own(self.read())
        for name in names:
            if (self.folder / name).exists() and name not in own:
                raise InputError(
                    f"{self.folder / name} is not from a finished run, and would be overwritten. "
                    "Move it, or choose another folder with hydra.run.dir or hydra.sweep.dir."
                )

    def put(self, write: Callable[[Path], object]) -> Path | None:
        """Have `write` fill an empty folder, and move its files in. Return where the result before went."""
        staging = self._aside("writing")
        staging.mkdir()
        try:
            write(staging)
            for path in staging.iterdir():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            return self.adopt(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def adopt(self, source: Path) -> Path | None:
        """Move in the whole result that is in `source`."""
        self.refuse_to_replace(path.name for path in source.iterdir())
        source.rename(self._aside("ready"))
        return self.settle()

    def settle(self) -> Path | None:
        """Finish a move that has begun, and drop what was half written."""
        ready, leaving, kept = self._aside("ready"), self._aside("leaving"), None
        shutil.rmtree(self._aside("writing"), ignore_errors=True)
        if (ready / self.index).exists() and (self.folder / self.index).exists():
            leaving.mkdir(exist_ok=True)
            (self.folder / self.index).rename(leaving / self.index)
        if leaving.exists():
            for name in self._own(Shelf(leaving, self.index).read()):
                (self.folder / name).rename(leaving / name)
            last = max((int(shelf.folder.name) for shelf in self.earlier()), default=0)
            (self.folder / EARLIER).mkdir(exist_ok=True)
            kept = leaving.rename(self.folder / EARLIER / str(last + 1))
        if ready.exists():
            for path in sorted(ready.iterdir(), key=lambda path: path.name == self.index):
                path.rename(self.folder / path.name)
            ready.rmdir()
        return kept

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer. The system frees the lock of a process that dies."""
        path = self._aside("lock")
        while True:
            self.folder.mkdir(parents=True, exist_ok=True)
            with path.open("a") as file:
                _lock(file, self.folder)
                if not _is_at(file, path):  # its last holder removed it
                    continue
                try:
                    self.settle()
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return

    def _aside(self, purpose: str) -> Path:
        return self.folder / f".{Path(self.index).stem}-{purpose}"

    def _own(self, index: dict[str, Any]) -> list[str]:
        """The listed files that are here. A name that leads out of the folder is not one."""
        return [path.name for path in self.folder.glob("*") if path.name in index.get("files", ())]


def _lock(file: IO[str], folder: Path) -> None:
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        print(f"Waiting for another launch that is writing into {folder}.", file=sys.stderr)
        fcntl.flock(file, fcntl.LOCK_EX)
    except (ImportError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
            raise
        print(f"Warning: {folder} cannot be locked, so launch into it only once at a time.", file=sys.stderr)


def _is_at(file: IO[str], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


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
    with whole_file(path) as file:
        file.write(json.dumps({"format_version": FORMAT_VERSION, **record}).encode())


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` wrote, or nothing if the file is not there."""
    try:
        record = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    require_known_format(record["format_version"], path)
    return record


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later sctorch. Upgrade sctorch to open it.")
