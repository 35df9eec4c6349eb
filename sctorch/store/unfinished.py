"""Where a run keeps its chunks until it has finished. The runner names the place, and a grid asks for it."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

GRID_FILE = "grid.json"  # beside the chunks: the axes, and how they are cut
_UNFINISHED = "unfinished"


@dataclass(frozen=True)
class ChunkFolder:
    path: Path
    is_current: Callable[[], bool]  # whether the run's inputs are still those of its fingerprint


_chunk_folder: ContextVar[ChunkFolder | None] = ContextVar("chunk_folder", default=None)


def place_of_chunks(folder: Path, fingerprint: str) -> Path:
    """Runs with different fingerprints can be unfinished in one folder, and never share a chunk."""
    return folder / _UNFINISHED / fingerprint


def latest_place_of_chunks(folder: Path) -> Path | None:
    """That of the unfinished run that was last launched into `folder`, if there is one."""
    grid_files = sorted(folder.glob(f"{_UNFINISHED}/*/{GRID_FILE}"), key=lambda path: path.stat().st_mtime)
    if not grid_files:
        return None
    return grid_files[-1].parent


@contextmanager
def keeping_chunks(place: Path, is_current: Callable[[], bool]) -> Iterator[None]:
    """Chunks go into `place` while the run's inputs are current. It is removed if the block ends well."""
    token = _chunk_folder.set(ChunkFolder(place, is_current))
    try:
        yield
    finally:
        _chunk_folder.reset(token)
    shutil.rmtree(place, ignore_errors=True)
    with suppress(OSError):  # another run is unfinished too
        place.parent.rmdir()


def chunk_folder() -> ChunkFolder | None:
    """That of the run in progress. Outside `keeping_chunks`, chunks are not kept."""
    return _chunk_folder.get()
