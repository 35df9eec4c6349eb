"""Refuse work that cannot fit, before anything is allocated."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from sctorch.errors import InputError

_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ALWAYS_FITS = 2**26


def available_memory() -> int:
    """The bytes that this process can still claim, within the limits of its container or its Slurm job."""
    held = psutil.Process().memory_info().rss
    room = [psutil.virtual_memory().available]
    room += [limit - max(held, used) for limit, used in _cgroup_limits()]
    room += [limit - held for limit in _slurm_limits()]
    return max(0, min(room))


def _cgroup_limits() -> Iterator[tuple[int, int]]:
    """The limit of this process's cgroup and of each above it, and what their processes cannot give back."""
    for line in _lines_of(_OWN_CGROUPS) or ["0::/"]:
        _, controllers, own = line.split(":", 2)
        if not controllers:
            root, limit_file, used_key = _CGROUP_ROOT, "memory.max", "anon"
        elif "memory" in controllers.split(","):  # the first version of cgroups
            root, limit_file, used_key = _CGROUP_ROOT / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        relative = Path(own.lstrip("/"))
        for folder in (root / each for each in [relative, *relative.parents]):
            limit = "".join(_lines_of(folder / limit_file))
            if limit.isdecimal():
                counts = dict(entry.split()[:2] for entry in _lines_of(folder / "memory.stat"))
                yield int(limit), int(counts.get(used_key, 0))


def _slurm_limits() -> Iterator[int]:
    """What the job asked for. A Slurm without cgroups enforces that by watching it."""

    def number(name: str) -> int:
        text = os.environ.get(name, "")
        return int(text) if text.isdecimal() else 0

    megabytes = number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")
    if megabytes:
        yield megabytes * 2**20


def _lines_of(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []


def require_memory(size: float, what: str, fix: str, available: int | None = None) -> None:
    """Raise unless `size` bytes are free, in main memory or among the `available` of another device."""
    if size < _ALWAYS_FITS:
        return
    free = available_memory() if available is None else available
    if size > free:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {fix}"
        )
