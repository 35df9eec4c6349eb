"""Compiled kernels on disk. A cache that is missing, damaged or full costs time, and nothing else."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import FunctionCache

from sctorch.solvers.engines.fused.intrinsics import OPTIONS

_announcement: ContextVar[str] = ContextVar("announcement", default="")


class _ForgivingCache(FunctionCache):
    """numba's cache, except that a failure to read or write it is not an error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None and _announcement.get():
            print(_announcement.get(), file=sys.stderr)
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def cached(function: Any) -> Any:
    """Compile an entry point that releases the GIL, and keep it on disk if there is anywhere to write."""
    kernel: Any = njit(function, nogil=True, **OPTIONS)
    cache = _cache_for(function)
    if cache is not None:
        kernel._cache = cache  # noqa: SLF001 (numba has no public way to choose the class of a cache)
    return kernel


def edition_of(sources: Iterable[Path]) -> int:
    """A number that changes with any of these files, and fits in an int64."""
    digest = hashlib.sha256()
    for path in sorted(sources):
        digest.update(path.read_bytes())
    return int.from_bytes(digest.digest()[:6])


def _cache_for(function: Any) -> _ForgivingCache | None:
    # numba tries NUMBA_CACHE_DIR, then beside the source, and then the user's home.
    with suppress(RuntimeError):
        return _ForgivingCache(function)
    with suppress(RuntimeError, OSError, AttributeError):  # Windows has no `getuid`
        folder = Path(tempfile.gettempdir(), f"sctorch-{os.getuid()}")
        folder.mkdir(stat.S_IRWXU, exist_ok=True)
        if _is_private(folder):
            config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            return _ForgivingCache(function)
    return None


def _is_private(folder: Path) -> bool:
    """A cache is code, so it must lie where nobody else can change it."""
    status = folder.lstat()
    open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return status.st_uid == os.getuid() and not open_to_others


@contextmanager
def announcing(words: str) -> Iterator[None]:
    """Say `words` if a kernel that is called in this block is not in the cache."""
    token = _announcement.set(words)
    try:
        yield
    finally:
        _announcement.reset(token)
