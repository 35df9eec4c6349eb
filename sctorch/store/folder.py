"""Changes to a folder of results that survive a kill, a full disk and a second launch.

A result is a set of files, and a JSON index among them that lists them all. It is written aside, and one
rename declares it ready. Every step after that can be repeated, so the next launch can finish the move.

    .summary-writing/   the new result, while it is written; dropped if that is cut short
    .summary-ready/     the new result, whole, until its files have moved in
    .summary-leaving/   the old result, while its files move out
    earlier/1, 2, …     the results that were replaced
    damaged/1, 2, …     the results that were no longer as they were written
"""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from sctorch.errors import InputError
from sctorch.store.files import checksum, locked

CHECKSUMS = "sha256"  # in the index: each file's digest, by name
_EARLIER = "earlier"
_DAMAGED = "damaged"


@dataclass(frozen=True)
class ResultFolder:
    """The place of one result. Any other files in the folder are the user's, and are left alone."""

    path: Path
    index_name: str
    data_stem: str  # the result's Dataset is STEM.nc, and its table STEM.csv

    @classmethod
    def of_run(cls, path: Path) -> Self:
        return cls(path, "summary.json", "data")

    @classmethod
    def of_multirun(cls, path: Path) -> Self:
        return cls(path, "sweep.json", "sweep")

    @property
    def index_file(self) -> Path:
        return self.path / self.index_name

    @property
    def data_file(self) -> Path:
        return self.path / f"{self.data_stem}.nc"

    @property
    def table_file(self) -> Path:
        return self.path / f"{self.data_stem}.csv"

    def at(self, path: Path) -> Self:
        """The same kind of result, in another folder."""
        return replace(self, path=path)

    # Reading.

    def read_index(self) -> dict[str, Any]:
        """The index, or nothing if no result of ours is here."""
        try:
            index = json.loads(self.index_file.read_text(encoding="utf-8"))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return {}
        is_ours = isinstance(index, dict) and "format_version" in index
        if is_ours and isinstance(index.get("files"), list):
            return index
        return {}

    def holding(self, fingerprint: str) -> dict[str, Any]:
        """The index, if it has this fingerprint and none of its files is missing or damaged."""
        index = self.read_index()
        if index.get("fingerprint") != fingerprint:
            return {}
        if len(self._files_present(index)) != len(index["files"]) or self.damaged_files():
            return {}
        return index

    def earlier(self) -> list[Self]:
        """The results that this folder held before, the oldest first."""
        return [self.at(path) for path in self._numbered(_EARLIER)]

    def damaged_files(self) -> list[str]:
        """The files of the result that are no longer as they were written."""
        if self._has_lost_its_index():
            return [self.index_name]
        index = self.read_index()
        recorded = index.get(CHECKSUMS, {})
        return [
            name
            for name in self._files_present(index)
            if name in recorded and checksum(self.path / name) != recorded[name]
        ]

    def _has_lost_its_index(self) -> bool:
        """Whether data of ours are here, with an index that is cut short, replaced or gone."""
        if self.read_index() or not self.data_file.is_file():
            return False
        if self._aside("ready").exists():  # a result is moving in, and its index comes last
            return False
        try:
            json.loads(self.index_file.read_bytes())
        except ValueError:
            return True  # the same accident may have emptied the data
        except OSError:
            pass
        # A user's own file may have the same name, but not this attribute.
        return b"sctorch_version" in self.data_file.read_bytes()

    def _files_present(self, index: dict[str, Any]) -> list[str]:
        """The listed files that are here. A name that leads out of the folder is not one."""
        listed = index.get("files", ())
        return [path.name for path in self.path.glob("*") if path.name in listed]

    # Writing.

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only writer, and first put right whatever an accident has left."""
        with locked(self._aside("lock")):
            self._finish_moving()
            self._set_damage_aside()
            yield

    def put(self, write: Callable[[Path], object]) -> Path | None:
        """Have `write` fill an empty folder, and move its files in. Return where the result before went."""
        staging = self._aside("writing")
        staging.mkdir()
        try:
            write(staging)
            # The files must be on the disk before a rename declares them ready.
            for path in staging.iterdir():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            return self.adopt(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def adopt(self, source: Path) -> Path | None:
        """Move in the whole result that is in `source`. Return where the result before went."""
        self.refuse_to_replace(path.name for path in source.iterdir())
        source.rename(self._aside("ready"))
        return self._finish_moving()

    def refuse_to_replace(self, names: Iterable[str]) -> None:
        """Raise if one of these names is taken by a file that belongs to no result."""
        own = self._files_present(self.read_index())
        # A damaged index could not say which files were its own, so they follow it as they get in the way.
        lost = None if own else self._place_of_lost_index()
        for name in names:
            in_the_way = self.path / name
            if name in own or not in_the_way.exists():
                continue
            if lost is None or (lost / name).exists():
                raise InputError(
                    f"{in_the_way} is not from a finished run, and would be overwritten. "
                    "Move it, or choose another folder with hydra.run.dir or hydra.sweep.dir."
                )
            in_the_way.rename(lost / name)

    def discard(self) -> None:
        """Delete an earlier result, and its folder and `earlier/` too if nothing else is in them."""
        for name in self._files_present(self.read_index()):
            (self.path / name).unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()
            self.path.parent.rmdir()

    def _finish_moving(self) -> Path | None:
        """Finish a move that has begun, and drop what was half written. Return where the old result went.

        The old index leaves first and the new one comes last, so no index ever lists a mixture of the two.
        """
        ready = self.at(self._aside("ready"))
        leaving = self.at(self._aside("leaving"))
        shutil.rmtree(self._aside("writing"), ignore_errors=True)

        if ready.index_file.exists() and self.index_file.exists():
            leaving.path.mkdir(exist_ok=True)
            self.index_file.rename(leaving.index_file)

        earlier = None
        if leaving.path.exists():
            for name in self._files_present(leaving.read_index()):
                (self.path / name).rename(leaving.path / name)
            earlier = leaving.path.rename(self._next_place(_EARLIER))

        if ready.path.exists():
            index_last = sorted(ready.path.iterdir(), key=lambda path: path == ready.index_file)
            for path in index_last:
                path.rename(self.path / path.name)
            ready.path.rmdir()
        return earlier

    def _set_damage_aside(self) -> None:
        damaged = self.damaged_files()
        if not damaged:
            return
        place = self._next_place(_DAMAGED)
        place.mkdir()
        # The index goes last, so that it still names the rest if this is cut short.
        others = [name for name in self._files_present(self.read_index()) if name != self.index_name]
        for name in [*others, self.index_name]:
            with suppress(FileNotFoundError):
                (self.path / name).rename(place / name)
        print(
            f"Warning: {self.path / damaged[0]} is damaged, changed or missing. Its result is now in "
            f"{place}, and is computed again.",
            file=sys.stderr,
        )

    # The folders within.

    def _aside(self, purpose: str) -> Path:
        return self.path / f".{self.index_file.stem}-{purpose}"

    def _numbered(self, kind: str) -> list[Path]:
        numbered = [path for path in (self.path / kind).glob("*") if path.name.isdecimal()]
        return sorted(numbered, key=lambda path: int(path.name))

    def _next_place(self, kind: str) -> Path:
        (self.path / kind).mkdir(exist_ok=True)
        last = max((int(path.name) for path in self._numbered(kind)), default=0)
        return self.path / kind / str(last + 1)

    def _place_of_lost_index(self) -> Path | None:
        """Where the last damaged result went, if its index cannot be read."""
        places = self._numbered(_DAMAGED)
        if places and not self.at(places[-1]).read_index():
            return places[-1]
        return None
