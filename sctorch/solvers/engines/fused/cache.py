"""Compiled kernels on disk. A cache that is missing, damaged or full costs time, and nothing else."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import FunctionCache

from sctorch.solvers.engines.fused.intrinsics import OPTIONS

_announcement: ContextVar[str] = ContextVar("announcement", default="")


class _ForgivingCache(FunctionCache):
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
    try:  # NUMBA_CACHE_DIR, beside the source, or in the user's home
        kernel._cache = _ForgivingCache(function)
    except RuntimeError:
        with suppress(RuntimeError, OSError, AttributeError):
            folder = Path(tempfile.gettempdir(), f"sctorch-{os.getuid()}")
            folder.mkdir(0o700, exist_ok=True)
            if (folder.lstat().st_uid, folder.lstat().st_mode & 0o077) == (os.getuid(), 0):  # a cache is code
                config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
                kernel._cache = _ForgivingCache(function)
    return kernel


@contextmanager
def announcing(words: str) -> Iterator[None]:
    """Say `words` if a kernel that is called in this block is not in the cache."""
    token = _announcement.set(words)
    try:
        yield
    finally:
        _announcement.reset(token)
