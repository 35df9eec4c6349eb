"""Refuse work that cannot fit, before anything is allocated."""

from pathlib import Path

import psutil

from sctorch.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def available_memory() -> int:
    """The bytes that this process can still claim, within its container's limit if it has one."""
    free = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdigit():
            free = min(free, int(limit) - psutil.Process().memory_info().rss)
    return free


def require_memory(size: float, what: str, fix: str, available: int | None = None) -> None:
    """Raise unless `size` bytes are free, in main memory or among the `available` of another device."""
    if size < _ALWAYS_FITS:
        return
    free = available_memory() if available is None else available
    if size > free:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {fix}"
        )
