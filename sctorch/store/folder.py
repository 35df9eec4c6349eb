"""Changes to a folder of results that survive a kill, a full disk and a second launch.

A result is a set of files, and a JSON index among them that lists them all. It is written aside, and one
rename declares it ready. Every step after that can be repeated, so the next launch can finish the move.
"""

import errno
import hashlib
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
EARLIER, DAMAGED = "earlier", "damaged"
CHECKSUMS = "sha256"  # in the index: each file's digest, by name
# What a file system without locks answers. 524 is Linux's internal ENOTSUPP, which Cray's DVS lets out.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EINVAL, 524)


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
        """The index, if it has this fingerprint and none of its files is missing or damaged."""
        index = self.read()
        whole = index.get("fingerprint") == fingerprint and len(self._own(index)) == len(index["files"])
        return index if whole and not self.damage() else {}

    def damage(self) -> list[str]:
        """The files of the result that are no longer as they were written."""
        if self._has_lost_its_index():
            return [self.index]
        index = self.read()
        recorded = index.get(CHECKSUMS, {})
        return [
            name
            for name in self._own(index)
            if name in recorded and checksum(self.folder / name) != recorded[name]
        ]

    def _has_lost_its_index(self) -> bool:
        """Whether data of ours are here, with an index that is cut short, replaced or gone."""
        data = self.folder / ("sweep.nc" if self.index == "sweep.json" else "data.nc")
        if self.read() or not data.is_file() or self._aside("ready").exists():
            return False
        try:
            json.loads((self.folder / self.index).read_bytes())
        except ValueError:
            return True  # the same accident may have emptied the data
        except OSError:
            pass
        return b"sctorch_version" in data.read_bytes()

    def _set_damage_aside(self) -> None:
        if not (damage := self.damage()):
            return
        place = self._next_place(DAMAGED)
        place.mkdir()
        for name in [*(name for name in self._own(self.read()) if name != self.index), self.index]:
            with suppress(FileNotFoundError):
                (self.folder / name).rename(place / name)
        print(
            f"Warning: {self.folder / damage[0]} is damaged, changed or missing. Its result is now in "
            f"{place}, and is computed again.",
            file=sys.stderr,
        )

    def _numbered(self, kind: str) -> list[Path]:
        numbered = [path for path in (self.folder / kind).glob("*") if path.name.isdecimal()]
        return sorted(numbered, key=lambda path: int(path.name))

    def _next_place(self, kind: str) -> Path:
        (self.folder / kind).mkdir(exist_ok=True)
        return self.folder / kind / str(max((int(path.name) for path in self._numbered(kind)), default=0) + 1)

    def earlier(self) -> list["Shelf"]:
        """Oldest first."""
        return [Shelf(path, self.index) for path in self._numbered(EARLIER)]

    def refuse_to_replace(self, names: Iterable[str]) -> None:
        own = self._own(self.read())
        # A damaged index could not say which files were its own, so they follow it as they get in the way.
        last = self._numbered(DAMAGED)[-1:]
        orphaned = not own and last and not Shelf(last[0], self.index).read()
        for name in names:
            if name in own or not (self.folder / name).exists():
                continue
            if not orphaned or (last[0] / name).exists():
                raise InputError(
                    f"{self.folder / name} is not from a finished run, and would be overwritten. "
                    "Move it, or choose another folder with hydra.run.dir or hydra.sweep.dir."
                )
            (self.folder / name).rename(last[0] / name)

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
            kept = leaving.rename(self._next_place(EARLIER))
        if ready.exists():
            for path in sorted(ready.iterdir(), key=lambda path: path.name == self.index):
                path.rename(self.folder / path.name)
            ready.rmdir()
        return kept

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer. The system frees the lock of a process that dies."""
        with _locked(self._aside("lock")):
            self.settle()
            self._set_damage_aside()
            yield

    def _aside(self, purpose: str) -> Path:
        return self.folder / f".{Path(self.index).stem}-{purpose}"

    def _own(self, index: dict[str, Any]) -> list[str]:
        """The listed files that are here. A name that leads out of the folder is not one."""
        return [path.name for path in self.folder.glob("*") if path.name in index.get("files", ())]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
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
    """What `write_record` wrote, or nothing if the file is not there or is damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    if not (isinstance(record, dict) and "format_version" in record):
        return {}
    require_known_format(record["format_version"], path)
    return record


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or cut short. Run its command again, into the same folder.")


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a later sctorch. Upgrade sctorch to open it.")
